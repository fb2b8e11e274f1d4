"""A strand: one hump of spectrum, followed through time. A transmission is one or more of them."""

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from ccs_dsp.arrays import Indexes
from ccs_hw.scan.emitters.spectrum import EmitterSpectrum, OccupiedBand

PAUSE_S = 0.025
"""A shorter silence does not end a transmission: it is the keying of one message."""
RANGE = 30.0
"""A level this many times under a strand's own is silence to it."""


class EdgeShape(Enum):
    SHARP = "it was keyed: the level steps"
    SOFT = "it faded, or is too weak to tell"
    HIDDEN = "it went on, moved, or went under a stronger one"
    UNSEEN = "the listening began or ended there"


class Edge(NamedTuple):
    at_s: float
    shape: EdgeShape
    slack_s: float
    """How far off that time may be, from the length of a block and from noise."""
    gap_s: float = 0.0
    """For how long the window was not heard, just outside."""


@dataclass(eq=False)
class Track:
    window: int
    receiver: int
    parts: set[int]
    spectrum: EmitterSpectrum
    start: Edge
    end: Edge
    peak: float
    """Its highest power, as in `OccupiedBand`."""
    core: Indexes
    """The columns that hold most of it."""
    level: float
    """The excess of the strongest column."""
    place: OccupiedBand
    spared: Indexes
    """The columns beside it that did not rise with it. These four follow it as it goes."""
    top: float = 0.0
    """The highest that `level` has surely been."""
    alive_s: float = 0.0
    """When its core was last not silent."""
    is_over: bool = False
    is_claimed: bool = False
    """A transmission that has ended owned it, so it is none of its own while it stays faint."""
    related: set["Track"] = field(default_factory=set)
    """Those whose envelopes depend on its own."""
    trials: int = 0
    """How often its envelope has been compared."""

    @property
    def band(self) -> OccupiedBand:
        return self.spectrum.band

    @property
    def span_s(self) -> float:
        return self.end.at_s - self.start.at_s

    def shared_s(self, other: "Track") -> float:
        """For how long both were on; under 0, the time between them."""
        return min(self.end.at_s, other.end.at_s) - max(self.start.at_s, other.start.at_s)

    def peak_in(self, spectrum: EmitterSpectrum) -> float:
        """In the units of another spectrum, which may have had another floor."""
        ratio = self.spectrum.density / spectrum.density
        return self.peak * (ratio if ratio > 0 else 1)

    def add(self, other: "Track") -> None:
        """Takes in its power, its parts and its time."""
        shared = max(self.shared_s(other), 0) / max(other.span_s, 1e-12)
        both = self.spectrum.plus(other.spectrum, shared * other.spectrum.seconds)
        self.peak = max(self.peak_in(both), other.peak_in(both), both.band.power)
        self.spectrum = both
        self.top = max(self.top, other.top)
        self.parts |= other.parts
        self.start = min(self.start, other.start, key=lambda edge: edge.at_s)
        self.end = max(self.end, other.end, key=lambda edge: edge.at_s)
