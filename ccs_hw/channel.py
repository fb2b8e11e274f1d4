"""A frequency range that gets a verdict."""

from typing import Literal

from msgspec import Struct

Verdict = Literal["busy", "idle", "unknown"]


class Channel(Struct, frozen=True, gc=False):
    center_hz: float
    width_hz: float
    name: str | None = None
    prior: float | None = None
    """Its relative likelihood of being a target. Likelier channels are measured first."""
    threshold_db: float | None = None
    threshold_unit: Literal["dB", "dBFS", "dBm"] = "dB"
    """A signal under the threshold is not busy. In dB it is an SNR, and otherwise a level."""

    @property
    def low_hz(self) -> float:
        return self.center_hz - self.width_hz / 2

    @property
    def high_hz(self) -> float:
        return self.center_hz + self.width_hz / 2
