"""Finds a recorder's passband and a DC blocker's notch, since a stopband is not the noise floor.

The statistic is the slope of the spectrum, outwards on each side. A filter falls steeply and stays
down. So does a signal on the centre, so the depth, width and sharpness of the plateau decide.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Mask, running_median, runs
from ccs_dsp.cfar import START_QUANTILE
from ccs_dsp.floor.coarse_spectrum import MIN_SUBBAND, CoarseSpectrum
from ccs_dsp.floor.edges import MAX_FLOOR_SLOPE, corners
from ccs_dsp.floor.shape import MAX_SHELF_DB

SHOULDER_DB = 1.5  # a passband ends where it has fallen by this much
SHARP_SHARE = 0.7  # of its fall, a multicarrier signal makes this in two sub-bands; no filter does
LEVEL_DB = 4.0  # noise beside a signal is this flat; a stopband goes on falling, or has lobes
LEVEL_SUBBANDS = 3  # fewer cannot show that a spectrum is flat
ROLL_OFF = 0.47  # every receiver's own filter falls from about this offset
MIN_PASSBAND = 0.1  # every recorder's filter passes offsets up to this
USUAL_PASSBAND = 1 / 3  # and most pass offsets up to this
MIN_GAP = 2 * MIN_SUBBAND  # a digital DC blocker's notch may be flat up to this offset
CARRIER_WIDTH = 1 / 128  # anything narrower is a carrier
MAX_FLOOR_DEPTH_DB, MIN_STOPBAND_DB = 25.0, 40.0
"""Flat noise beside a plateau is the floor up to the first depth, and a stopband from the second.
Between them it may be either, as it may beside a narrow plateau that is as deep as their sum."""
STOPBAND_PERCENTILE = 80  # the level of a stopband without its spurs


class Fall(NamedTuple):
    edge: float  # the distance of its shoulder from the centre
    top_db: float
    beyond_db: float
    is_level: bool  # the spectrum beyond it is flat
    is_sharp: bool
    has_corner: bool


class Plateau:
    """A range of offsets round the centre that ends in a fall on one side or on both."""

    def __init__(self, low: float, high: float, *falls: Fall) -> None:
        self.low, self.high, self.falls = low, high, falls
        near, far = sorted((-low, high))
        sides_db = [fall.beyond_db for fall in falls]
        # Mirrored edges are a filter's. A signal on its slope moves one outwards, and adds power.
        is_symmetric = abs(low + high) < 2 * MIN_SUBBAND
        self.edges = (-near, near) if is_symmetric else (low, high)
        self.beyond_db = min(sides_db) if is_symmetric else max(sides_db)
        self.depth_db = min(fall.top_db for fall in falls) - self.beyond_db
        # A floor that differs between a signal's two sides may rise by as much again under it.
        self.max_floor_db = 2 * max(sides_db) - min(sides_db)
        self.is_level = any(fall.is_level for fall in falls)
        self.is_centred = len(falls) == 2 and far < 4 * near  # as recorders' passbands roughly are
        self.is_wide = near > USUAL_PASSBAND

    def is_deep(self, rounding_db: float) -> bool:
        """Whether the level beside it is too low to be the receiver's noise."""
        return self.beyond_db < rounding_db or self.depth_db > MIN_STOPBAND_DB

    def is_passband(self, rounding_db: float) -> bool | None:
        """Decides from the spectrum alone. None if it may equally be a signal on the floor."""
        half, is_deep = (self.high - self.low) / 2, self.is_deep(rounding_db)
        if half < MIN_PASSBAND:
            is_deep = self.depth_db > MAX_FLOOR_DEPTH_DB + MIN_STOPBAND_DB
            return None if self.is_centred and half > CARRIER_WIDTH and is_deep else False
        if not self.is_centred:  # with no corner it is a roll-off, which the floor's shape follows
            return None if is_deep and any(fall.has_corner for fall in self.falls) else False
        if is_deep:
            return True
        is_floor_beside = self.is_level and self.depth_db <= MAX_FLOOR_DEPTH_DB
        if any(fall.is_sharp for fall in self.falls):
            return False if is_floor_beside else None
        return None if is_floor_beside and not self.is_wide else True


def plateaus(spectrum: CoarseSpectrum, busy_db: float) -> list[Plateau]:
    """The candidates for the passband, narrowest first."""
    line, central = running_median(spectrum.levels, 3), np.abs(spectrum.offsets) < 2 * MIN_SUBBAND
    sharp = corners(spectrum, line, busy_db)
    line[central] = line[central].max(initial=-np.inf)  # fills a notch at DC
    half = len(line) // 2
    sides = slice(half - 1, None, -1), slice(half, None)
    below, above = (_falls(spectrum.only(side), line[side], sharp[side]) for side in sides)
    found = [
        Plateau(-low.edge, high.edge, low, high)
        for low, high in itertools.product(below, above)
        if min(low.top_db, high.top_db) - max(low.beyond_db, high.beyond_db) > LEVEL_DB
    ]
    min_below, min_above = (line[side][: int(2 * ROLL_OFF * half)].min() for side in sides)
    found += [Plateau(-f.edge, 1, f) for f in below if min_above > f.beyond_db + MAX_FLOOR_DEPTH_DB]
    found += [Plateau(-1, f.edge, f) for f in above if min_below > f.beyond_db + MAX_FLOOR_DEPTH_DB]
    return sorted(found, key=lambda plateau: plateau.high - plateau.low)


def _falls(side: CoarseSpectrum, line: Floats, sharp: Mask) -> list[Fall]:
    """The steep falls on one side, which is given from the centre outwards."""
    offsets, found, limit = np.abs(side.offsets), [], ROLL_OFF
    lowest = np.minimum.accumulate(line)  # this passes over signals, which only add to the level
    steps = lowest[:-2] - lowest[2:]
    steep = steps > MAX_FLOOR_SLOPE * (offsets[2:] - offsets[:-2]) + 2 * side.errors[2:]
    for run in reversed(runs(steep)):
        first, foot = run.start, run.stop + 1
        top, beyond = lowest[first], (offsets >= offsets[foot]) & (offsets < limit)
        if top - lowest[foot] < LEVEL_DB or offsets[first] > ROLL_OFF:
            continue
        beyond[foot : foot + LEVEL_SUBBANDS] = True
        beyond_db = float(np.percentile(side.levels[beyond], STOPBAND_PERCENTILE))
        spread_db = 2 * (np.median(line[beyond]) - line[beyond].min())
        is_level = bool(beyond.sum() >= LEVEL_SUBBANDS and spread_db < LEVEL_DB)
        is_sharp = steps[run].max() > SHARP_SHARE * (top - lowest[foot])
        is_bare = line[first:foot].max() < top + LEVEL_DB  # no signal stands on the slope
        is_sharp = bool(is_sharp and is_bare and offsets[foot] < ROLL_OFF)
        if top - beyond_db > (LEVEL_DB if is_level and is_sharp else MAX_SHELF_DB):
            drops = line[first] - np.minimum.accumulate(line[first:])
            edge = float(np.interp(SHOULDER_DB, drops, offsets[first:]))
            has_corner = bool(sharp[first:foot].any())
            found.append(Fall(edge, float(top), beyond_db, is_level, is_sharp, has_corner))
            limit = offsets[first]
    return found


def notch_edge(spectrum: CoarseSpectrum, min_gap: float = MIN_GAP) -> float:
    """The edge of a central dip that lies below everything else and is no gap, or 0.

    A gap has a flat bottom, out to half of its width and to the offset `min_gap`.
    """
    offsets, levels = spectrum.offsets[spectrum.offsets > 0], spectrum.levels
    if not (outer := offsets > MIN_PASSBAND).any():
        return 0.0
    upper = np.maximum(levels[spectrum.offsets > 0], np.interp(-offsets, spectrum.offsets, levels))
    top = np.quantile(levels[np.abs(spectrum.offsets) > MIN_PASSBAND], START_QUANTILE)
    lowest = int(upper[~outer].argmin())
    edge = offsets[lowest + (upper[lowest:] > top - SHOULDER_DB).argmax()]
    halfway = upper[max(lowest, int(offsets.searchsorted(max(edge / 2, min_gap))))]
    threshold = np.clip(halfway - SHOULDER_DB, top - MAX_FLOOR_DEPTH_DB, top - LEVEL_DB)
    return float(edge) if upper[lowest] < threshold and edge < MIN_PASSBAND else 0.0
