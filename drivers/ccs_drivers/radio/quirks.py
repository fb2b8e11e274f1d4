"""The facts needed to drive a radio that the radio does not report itself."""

import math
from dataclasses import dataclass

RETUNES = ("restart", "drain", "running")
"""The ways to clear a SoapySDR stream of the samples from before a retune."""


@dataclass(frozen=True)
class GainStage:
    """One segment of an amplifier's gain range. An amplifier may have several segments."""

    name: str
    first: float = 0.0
    last: float | None = None
    """The settings for minimum and maximum gain. With no `last`, the stage gets the whole gain."""
    step: float = 1.0
    worth: float = 1.0
    """The gain for each unit of the setting."""

    @property
    def steps(self) -> int:
        return 0 if self.last is None else int(abs(self.last - self.first) / self.step + 1e-9)


@dataclass(frozen=True)
class Quirks:
    """The fields are profile keys, which docs/radios.md explains."""

    full_scale: float = 0.99
    overload_db: float = 0.0
    filter: float = 1.0
    alias_db: float | None = None
    gain_stages: tuple[GainStage, ...] = ()
    gain_unit_db: float = 1.0
    retune: str = ""
    """One of `RETUNES`, or empty to use the value in the driver's built-in profile."""
    settle_s: float = 0.02
    stale_samples: int = 2048
    stop_resets: bool = False
    skips_buffers: bool = False
    stream_args: str = ""
    bias_tee: str = ""

    def stage_values(self, gain: float) -> dict[str, float]:
        """Returns each amplifier's setting. The stages are filled in order, in whole steps."""
        return self._distribute(gain)[0]

    def gains(self) -> tuple[float, ...]:
        """Returns the gains that the stages can produce, or nothing if any gain is possible."""
        max_gain = sum(stage.steps * stage.step * stage.worth for stage in self.gain_stages)
        wanted = range(math.ceil(max_gain) + 1) if max_gain else ()
        return tuple(sorted({gain - self._distribute(gain)[1] for gain in wanted}))

    def _distribute(self, gain: float) -> tuple[dict[str, float], float]:
        """Returns the settings, and the gain that is left over."""
        values: dict[str, float] = {}
        for stage in self.gain_stages:
            if stage.last is None:
                change, gain = gain, 0.0
            else:
                steps = min(stage.steps, int(max(gain, 0) / (stage.step * stage.worth) + 1e-9))
                change = math.copysign(steps * stage.step, stage.last - stage.first)
                gain -= abs(change) * stage.worth
            values[stage.name] = values.get(stage.name, stage.first) + change
        return values, gain


CAUTIOUS = Quirks(overload_db=-7.0, filter=0.75, alias_db=-10.0, retune="drain")
"""Defaults for an unknown radio. It may overload at half of SoapySDR's full scale like an Airspy,
have a filter that rolls off as slowly as a HackRF's, and keep queued samples through a stop like
SoapyRemote and SoapyUHD."""
