"""Where is the passband? Recorders decimate and filter, and their stopbands are not air.

The statistic is the slope of the spectrum, outwards on each side. A filter falls steeply, and what
lies beyond stays down. A signal on the centre does that too, so it may be in doubt.
A DC blocker cuts a notch out of the middle, and that is no floor either.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Mask, running_median
from ccs_dsp.cfar import LOWEST
from ccs_dsp.floor.edges import STEEPEST, corners
from ccs_dsp.floor.profile import FINEST, CoarseSpectrum
from ccs_dsp.floor.shape import DEPTH_DB

SHOULDER_DB = 1.5
"""A passband ends where it has fallen by this much."""
SHARP = 0.7
"""The edge of a signal of many carriers falls by this share within two pieces. No filter does."""
LEVEL_DB, LEVEL_PIECES = 4.0, 3
"""Noise beside a signal is level to within this. A stopband goes on falling, or has lobes."""
RIM = 0.47
"""Every receiver's own filter falls from about this offset on."""
NARROWEST, WIDE = 0.1, 1 / 3
"""A recorder keeps the rate out to the first offset at least, and most keep it to the second."""
LINE = 1 / 128
"""What is narrower than this is a carrier."""
SIGNAL_DB, STOPBAND_DB = 25.0, 40.0
"""Level noise beside a plateau is the floor up to the first depth, and a stopband from the second.
Between them it may be either, as it may beside a narrow plateau as deep as both together."""
SPURS = 80
"""This percentile of a stopband passes over the spurs in it."""


class Fall(NamedTuple):
    """On one side of the centre."""

    edge: float
    """How far the shoulder is from the centre, as a share of the rate."""
    top_db: float
    beyond_db: float
    """The levels inside and outside."""
    is_level: bool
    is_sharp: bool
    has_corner: bool


class Plateau(NamedTuple):
    """A stretch round the centre that ends in a fall on each side, or on one."""

    low: float
    high: float
    falls: tuple[Fall, ...]

    @property
    def depth_db(self) -> float:
        return min(fall.top_db for fall in self.falls) - self.beyond_db

    @property
    def is_even(self) -> bool:
        """Edges that mirror each other are a filter's, which a signal may pass on one side."""
        return abs(self.low + self.high) < 2 * FINEST

    @property
    def edges(self) -> tuple[float, float]:
        """A signal on a filter's slope moves that edge outwards, so the nearer one holds."""
        half = min(-self.low, self.high)
        return (-half, half) if self.is_even else (self.low, self.high)

    @property
    def beyond_db(self) -> float:
        return (min if self.is_even else max)(fall.beyond_db for fall in self.falls)

    @property
    def most_under_db(self) -> float:
        """A floor that differs between a signal's two sides may rise by as much again under it."""
        sides_db = [fall.beyond_db for fall in self.falls]
        return 2 * max(sides_db) - min(sides_db)

    @property
    def is_level(self) -> bool:
        return any(fall.is_level for fall in self.falls)

    @property
    def is_centred(self) -> bool:
        """As recorders' passbands are, more or less."""
        return len(self.falls) == 2 and max(-self.low, self.high) < 4 * min(-self.low, self.high)

    @property
    def is_wide(self) -> bool:
        return min(-self.low, self.high) > WIDE

    def is_deep(self, rounding_db: float) -> bool:
        """Whether what lies beside it is too low to be the receiver's noise."""
        return self.beyond_db < rounding_db or self.depth_db > STOPBAND_DB

    def is_passband(self, rounding_db: float) -> bool | None:
        """By its spectrum alone. None if it may be a signal on the floor just as well."""
        half, depth_db = (self.high - self.low) / 2, self.depth_db
        if half < NARROWEST:
            is_deep = depth_db > SIGNAL_DB + STOPBAND_DB
            return None if self.is_centred and half > LINE and is_deep else False
        is_deep = self.is_deep(rounding_db)
        if not self.is_centred:  # with no corner it is a roll-off, which the floor's shape follows
            return None if is_deep and any(fall.has_corner for fall in self.falls) else False
        if is_deep:
            return True
        if any(fall.is_sharp for fall in self.falls):
            return None if depth_db > SIGNAL_DB or not self.is_level else False
        return True if self.is_wide or depth_db > SIGNAL_DB or not self.is_level else None


def plateaus(profile: CoarseSpectrum, matters: float) -> list[Plateau]:
    """Narrowest first."""
    line, is_central = running_median(profile.levels, 3), np.abs(profile.offsets) < 2 * FINEST
    sharp = corners(profile, line, matters)
    line[is_central] = line[is_central].max(initial=-np.inf)  # a notch at DC
    half = len(line) // 2
    sides = slice(half - 1, None, -1), slice(half, None)
    below, above = (_falls(profile.only(side), line[side], sharp[side]) for side in sides)
    found = [
        Plateau(-low.edge, high.edge, (low, high))
        for low, high in itertools.product(below, above)
        if min(low.top_db, high.top_db) - max(low.beyond_db, high.beyond_db) > LEVEL_DB
    ]
    lowest_below, lowest_above = (line[side][: int(2 * RIM * half)].min() for side in sides)
    found += [Plateau(-f.edge, 1, (f,)) for f in below if lowest_above > f.beyond_db + SIGNAL_DB]
    found += [Plateau(-1, f.edge, (f,)) for f in above if lowest_below > f.beyond_db + SIGNAL_DB]
    return sorted(found, key=lambda plateau: plateau.high - plateau.low)


def _falls(side: CoarseSpectrum, line: Floats, sharp: Mask) -> list[Fall]:
    """Of one side, given from the centre outwards."""
    offsets, found, limit = np.abs(side.offsets), [], RIM
    least = np.minimum.accumulate(line)  # a signal adds to the level, and ends
    steps = least[:-2] - least[2:]
    steep = steps > STEEPEST * (offsets[2:] - offsets[:-2]) + 2 * side.errors[2:]
    runs = np.flatnonzero(np.diff(steep, prepend=False, append=False)).reshape(-1, 2)
    for first, end in runs[::-1].tolist():
        top, beyond = least[first], (offsets >= offsets[end + 1]) & (offsets < limit)
        if top - least[end + 1] < LEVEL_DB or offsets[first] > RIM:
            continue
        beyond[end + 1 : end + 1 + LEVEL_PIECES] = True
        beyond_db = float(np.percentile(side.levels[beyond], SPURS))
        spread_db = 2 * (np.median(line[beyond]) - line[beyond].min())
        is_level = bool(beyond.sum() >= LEVEL_PIECES and spread_db < LEVEL_DB)
        is_sharp = steps[first:end].max() > SHARP * (top - least[end + 1])
        is_own = line[first : end + 1].max() < top + LEVEL_DB  # not the edge of a signal on it
        is_sharp = bool(is_sharp and is_own and offsets[end + 1] < RIM)
        if top - beyond_db > (LEVEL_DB if is_level and is_sharp else DEPTH_DB):
            drops = line[first] - np.minimum.accumulate(line[first:])
            edge = float(np.interp(SHOULDER_DB, drops, offsets[first:]))
            has_corner = bool(sharp[first : end + 1].any())
            found.append(Fall(edge, float(top), beyond_db, is_level, is_sharp, has_corner))
            limit = offsets[first]
    return found


def notch(profile: CoarseSpectrum) -> float:
    """The edge of a dip on the centre that lies under all else, and is no level gap; or 0."""
    offsets = profile.offsets[profile.offsets > 0]
    if not (outer := offsets > NARROWEST).any():
        return 0.0
    mirrored = np.interp(-offsets, profile.offsets, profile.levels)
    upper = np.maximum(profile.levels[profile.offsets > 0], mirrored)
    top = np.quantile(profile.levels[np.abs(profile.offsets) > NARROWEST], LOWEST)
    lowest = int(upper[~outer].argmin())
    edge = offsets[lowest + (upper[lowest:] > top - SHOULDER_DB).argmax()]
    halfway = upper[max(lowest, int(offsets.searchsorted(edge / 2)))]
    is_notch = upper[lowest] < np.clip(halfway - SHOULDER_DB, top - SIGNAL_DB, top - LEVEL_DB)
    return float(edge) if is_notch and edge < NARROWEST else 0.0
