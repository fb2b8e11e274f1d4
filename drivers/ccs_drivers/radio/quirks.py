"""The facts needed to drive a radio that the radio does not report itself."""

import math
from dataclasses import dataclass
from typing import Annotated

from ccs_drivers.errors import InputError
from ccs_drivers.yaml_record import one_of, within

MAX_STAGES = 16


@dataclass(frozen=True)
class GainStage:
    """One segment of an amplifier's gain range. An amplifier may have several segments.

    The levels are in the units of the amplifier's own setting, which for most radios are dB.
    """

    name: str
    from_db: Annotated[float, within(-200, 200)] | None = None
    to_db: Annotated[float, within(-200, 200)] | None = None
    """The settings for minimum and maximum gain. With neither, the stage gets the whole gain."""
    step_db: Annotated[float, within(0.01, 100)] = 1.0
    worth_db: Annotated[float, within(0.01, 100)] = 1.0
    """The gain for each unit of the setting."""

    def __post_init__(self) -> None:
        if (self.from_db is None) != (self.to_db is None):
            raise InputError("write each as {name: LNA, from: 0, to: 40, step: 8}")

    @property
    def start_db(self) -> float:
        return self.from_db or 0.0

    @property
    def steps(self) -> int:
        return int(abs((self.to_db or 0.0) - self.start_db) / self.step_db + 1e-9)


def _max_gain(stages: tuple[GainStage, ...]) -> float:
    return sum(stage.steps * stage.step_db * stage.worth_db for stage in stages)


def _check_stages(stages: tuple[GainStage, ...]) -> tuple[GainStage, ...]:
    if len(stages) > MAX_STAGES or _max_gain(stages) > 200:
        raise InputError(f"give at most {MAX_STAGES} stages, of 200 dB in all")
    reached: dict[str, float | None] = {}
    for stage in stages:
        if reached.get(stage.name, stage.start_db) != stage.start_db:
            raise InputError(f"{stage.name} must go on from where its last stretch ended")
        reached[stage.name] = stage.to_db
    return stages


@dataclass(frozen=True)
class Quirks:
    """The fields are profile keys, which docs/radios.md explains."""

    full_scale: Annotated[float, within(1e-3, 1e6)] = 0.99
    overload_db: Annotated[float, within(-40, 0)] = 0.0
    filter: Annotated[float, within(0.2, 1)] = 1.0
    alias_db: Annotated[float, within(-120, 0)] | None = None
    gain_stages: Annotated[tuple[GainStage, ...], _check_stages] = ()
    gain_unit_db: Annotated[float, within(0.1, 20)] = 1.0
    retune: Annotated[str, one_of("restart", "drain", "running")] = ""
    """How a SoapySDR stream is cleared of the samples from before a retune. If empty, the value
    in the driver's built-in profile is used."""
    settle_s: Annotated[float, within(0, 1)] = 0.02
    stale_samples: Annotated[int, within(0, 1 << 22)] = 2048
    stop_resets: bool = False
    skips_buffers: bool = False
    stream_args: str = ""
    bias_tee: str = ""

    def stage_values(self, gain: float) -> dict[str, float]:
        """Returns each amplifier's setting. The stages are filled in order, in whole steps."""
        return self._distribute(gain)[0]

    def gains(self) -> tuple[float, ...]:
        """Returns the gains that the stages can produce, or nothing if any gain is possible."""
        max_gain = _max_gain(self.gain_stages)
        wanted = range(math.ceil(max_gain) + 1) if max_gain else ()
        return tuple(sorted({gain - self._distribute(gain)[1] for gain in wanted}))

    def _distribute(self, gain: float) -> tuple[dict[str, float], float]:
        """Returns the settings, and the gain that is left over."""
        values: dict[str, float] = {}
        for stage in self.gain_stages:
            if stage.to_db is None:
                change, gain = gain, 0.0
            else:
                step_gain = stage.step_db * stage.worth_db
                steps = min(stage.steps, int(max(gain, 0) / step_gain + 1e-9))
                change = math.copysign(steps * stage.step_db, stage.to_db - stage.start_db)
                gain -= abs(change) * stage.worth_db
            values[stage.name] = values.get(stage.name, stage.start_db) + change
        return values, gain


CAUTIOUS = Quirks(overload_db=-7.0, filter=0.75, alias_db=-10.0, retune="drain")
"""Defaults for an unknown radio. It may overload at half of SoapySDR's full scale like an Airspy,
have a filter that rolls off as slowly as a HackRF's, and keep queued samples through a stop like
SoapyRemote and SoapyUHD."""
