"""A frequency range that gets a verdict."""

from typing import Literal

from msgspec import Struct

Verdict = Literal["busy", "idle", "unknown"]


class Channel(Struct, frozen=True, gc=False):
    center_hz: float
    width_hz: float
    name: str | None = None
    prior: float | None = None
    """How likely it is to be a target, relative to the others. Likelier ones are heard first."""
    threshold_db: float | None = None
    threshold_unit: Literal["dB", "dBFS", "dBm"] = "dB"
    """What is weaker does not count as busy here: as an SNR, or as a level."""

    @property
    def low_hz(self) -> float:
        return self.center_hz - self.width_hz / 2

    @property
    def high_hz(self) -> float:
        return self.center_hz + self.width_hz / 2
