"""How a radio must be driven, where what it reports of itself does not say."""

import math
from dataclasses import dataclass

RETUNES = ("restart", "drain", "running")
"""How a SoapySDR stream is rid of the samples from before a retune."""


@dataclass(frozen=True)
class Stage:
    """One stretch of one amplifier's range. The same amplifier may have several."""

    name: str
    first: float = 0.0
    last: float | None = None
    """Its values for the least and the most gain. With no `last`, it takes the whole gain."""
    step: float = 1.0
    worth: float = 1.0
    """The gain that one unit of its value gives."""

    @property
    def steps(self) -> int:
        return 0 if self.last is None else int(abs(self.last - self.first) / self.step + 1e-9)


@dataclass(frozen=True)
class Handling:
    """The keys are those of a profile, and docs/radios.md explains them."""

    full_scale: float = 0.99
    overload_db: float = 0.0
    filter: float = 1.0
    alias_db: float | None = None
    gain_stages: tuple[Stage, ...] = ()
    gain_unit_db: float = 1.0
    retune: str = ""
    """One of `RETUNES`. Empty in a profile that leaves it to its driver's."""
    settle_s: float = 0.02
    stale_samples: int = 2048
    stop_resets: bool = False
    skips_buffers: bool = False
    stream_args: str = ""
    bias_tee: str = ""

    def stage_values(self, gain: float) -> dict[str, float]:
        """Each stage in turn takes as many whole steps as the rest of the gain allows."""
        return self._share(gain)[0]

    def gains(self) -> tuple[float, ...]:
        """Those that the stages can make; none if they make any."""
        most = sum(stage.steps * stage.step * stage.worth for stage in self.gain_stages)
        wanted = range(math.ceil(most) + 1) if most else ()
        return tuple(sorted({gain - self._share(gain)[1] for gain in wanted}))

    def _share(self, gain: float) -> tuple[dict[str, float], float]:
        values: dict[str, float] = {}
        for stage in self.gain_stages:
            if stage.last is None:
                taken, gain = gain, 0.0
            else:
                steps = min(stage.steps, int(max(gain, 0) / (stage.step * stage.worth) + 1e-9))
                taken = math.copysign(steps * stage.step, stage.last - stage.first)
                gain -= abs(taken) * stage.worth
            values[stage.name] = values.get(stage.name, stage.first) + taken
        return values, gain


CAUTIOUS = Handling(overload_db=-7.0, filter=0.75, alias_db=-10.0, retune="drain")
"""For a radio of which nothing is known: it may overload as early as an Airspy, which does at half
of SoapySDR's full scale, and may have as slow a filter as a HackRF. Its module may keep queued
samples through a stop, as SoapyRemote and SoapyUHD do."""
