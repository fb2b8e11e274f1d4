"""A track: one peak of the spectrum, followed through time. A transmission is one or more."""

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from ccs_dsp.arrays import Indexes
from ccs_hw.scan.emitters.spectrum import EmitterSpectrum, OccupiedBand

PAUSE_S = 0.025  # a shorter silence does not end a transmission: it is the keying of one message
DYNAMIC_RANGE = 30.0
"""A level that is lower than a track's own by this factor counts as silence for that track."""


class EdgeShape(Enum):
    SHARP = "it was keyed: the level steps"
    SOFT = "it faded, or is too weak to classify"
    HIDDEN = "it continued, moved, or was masked by a stronger signal"
    UNSEEN = "the listening began or ended there"


class Edge(NamedTuple):
    """The start or the end of a track."""

    at_s: float
    shape: EdgeShape
    slack_s: float  # the uncertainty of the time, from the length of a block and from noise
    gap_s: float = 0.0  # how long the window went unobserved, just outside the track


@dataclass(eq=False)
class Track:
    """`core`, `level`, `latest_band` and `excluded` are current; the rest is cumulative."""

    window: int
    receiver: int
    parts: set[int]
    spectrum: EmitterSpectrum
    start: Edge
    end: Edge
    peak: float  # its highest power, in the units of `OccupiedBand`
    core: Indexes  # the columns that hold most of its power
    level: float  # the excess of the strongest column
    latest_band: OccupiedBand
    excluded: Indexes  # the neighbouring columns that did not rise with it
    top: float = 0.0  # a lower confidence bound on the highest `level`
    alive_s: float = 0.0  # when its core was last not silent
    is_over: bool = False
    is_claimed: bool = False
    """It belonged to a transmission that has ended, and is not reported while it stays faint."""
    related: set["Track"] = field(default_factory=set)  # those whose envelopes depend on its own
    trials: int = 0  # how often its envelope has been compared

    @property
    def band(self) -> OccupiedBand:
        return self.spectrum.band

    @property
    def span_s(self) -> float:
        return self.end.at_s - self.start.at_s

    def shared_s(self, other: "Track") -> float:
        """Returns how long both were on, or minus the time between them."""
        return min(self.end.at_s, other.end.at_s) - max(self.start.at_s, other.start.at_s)

    def peak_in(self, spectrum: EmitterSpectrum) -> float:
        """Returns its peak in the units of another spectrum, whose noise floor may differ."""
        ratio = self.spectrum.density / spectrum.density
        return self.peak * (ratio if ratio > 0 else 1)

    def add(self, other: "Track") -> None:
        """Merges in the other track's power, parts and time."""
        shared = max(self.shared_s(other), 0) / max(other.span_s, 1e-12)
        both = self.spectrum.plus(other.spectrum, shared * other.spectrum.seconds)
        self.peak = max(self.peak_in(both), other.peak_in(both), both.band.power)
        self.spectrum = both
        self.top = max(self.top, other.top)
        self.parts |= other.parts
        self.start = min(self.start, other.start, key=lambda edge: edge.at_s)
        self.end = max(self.end, other.end, key=lambda edge: edge.at_s)


def plain_track(
    window: int, parts: Indexes, spectrum: EmitterSpectrum, start_s: float, end_s: float
) -> Track:
    """Returns a track for a signal that is known only by its mean levels, and not by its edges."""
    edges = Edge(float(start_s), EdgeShape.UNSEEN, 0.0), Edge(float(end_s), EdgeShape.UNSEEN, 0.0)
    return Track(
        window, 0, set(parts.tolist()), spectrum, *edges, 0, parts, 0, spectrum.band, parts
    )
