"""Where is the passband? Recorders decimate and filter, and their stopbands are not air.

The statistic is the slope of the spectrum outwards. A filter falls steeply on both sides at once,
and what lies beyond stays down. A signal on the centre does that too, so it may be in doubt.
A DC blocker cuts a notch out of the middle, and that is no floor either.
"""

from typing import NamedTuple

import numpy as np

from ccs_hw.scan.floor.level import LOWEST, running_median
from ccs_hw.scan.floor.profile import FINEST, Profile
from ccs_hw.scan.floor.shape import STEEPEST

SHOULDER_DB = 1.5
"""A passband ends where it has fallen by this much."""
DEPTH_DB = 10.0
"""A floor may fall by less than this without any stopband."""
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
    edge: float
    """The offset of the shoulder, as a share of the rate."""
    depth_db: float
    beyond_db: float
    """The level outside."""
    is_level: bool
    is_sharp: bool

    def is_stopband(self, rounding_db: float) -> bool | None:
        """By its spectrum alone. None if it may be the floor beside a signal just as well."""
        if self.edge < NARROWEST:
            return None if self.edge > LINE and self.depth_db > SIGNAL_DB + STOPBAND_DB else False
        if self.beyond_db < rounding_db or self.depth_db > STOPBAND_DB:
            return True
        if self.is_sharp:
            return None if self.depth_db > SIGNAL_DB or not self.is_level else False
        return True if self.edge > WIDE or self.depth_db > SIGNAL_DB or not self.is_level else None


def falls(profile: Profile) -> list[Fall]:
    """Outermost first."""
    offsets, found, limit = profile.offsets, [], RIM
    # The lower side, and the least so far: a signal adds to one side, and ends.
    lower = running_median(profile.levels.min(axis=0), 3)
    lower[offsets < 2 * FINEST] = lower[offsets < 2 * FINEST].max(initial=-np.inf)  # a notch at DC
    least = np.minimum.accumulate(lower)
    steps = least[:-2] - least[2:]
    steep = steps > STEEPEST * (offsets[2:] - offsets[:-2]) + 2 * profile.errors[2:]
    runs = np.flatnonzero(np.diff(steep, prepend=False, append=False)).reshape(-1, 2)
    for first, end in runs[::-1].tolist():
        top, beyond = least[first], (offsets >= offsets[end + 1]) & (offsets < limit)
        if top - least[end + 1] < LEVEL_DB or offsets[first] > RIM:
            continue
        beyond[end + 1 : end + 1 + LEVEL_PIECES] = True
        # A filter that is off the centre falls later on one side, but as far.
        far = beyond & np.logical_or.accumulate(profile.levels < top - STOPBAND_DB, axis=1).all(0)
        beyond = far if far.sum() >= LEVEL_PIECES else beyond
        beyond_db = float(np.percentile(profile.levels[:, beyond], SPURS))
        is_level = beyond.sum() >= LEVEL_PIECES and np.ptp(lower[beyond]) < LEVEL_DB
        is_sharp = steps[first:end].max() > SHARP * (top - least[end + 1])
        is_sharp &= offsets[end + 1] < RIM
        if top - beyond_db > (LEVEL_DB if is_level and is_sharp else DEPTH_DB):
            drops = lower[first] - np.minimum.accumulate(lower[first:])
            edge = float(np.interp(SHOULDER_DB, drops, offsets[first:]))
            found.append(Fall(edge, top - beyond_db, beyond_db, bool(is_level), bool(is_sharp)))
            limit = offsets[first]
    return found


def notch(profile: Profile) -> float:
    """The edge of a dip on the centre that lies under all else, and is no level gap; or 0."""
    if not (outer := profile.offsets > NARROWEST).any():
        return 0.0
    upper, top = profile.levels.max(axis=0), np.quantile(profile.levels[:, outer], LOWEST)
    lowest = int(upper[~outer].argmin())
    edge = profile.offsets[lowest + (upper[lowest:] > top - SHOULDER_DB).argmax()]
    halfway = upper[max(lowest, int(profile.offsets.searchsorted(edge / 2)))]
    is_notch = upper[lowest] < np.clip(halfway - SHOULDER_DB, top - SIGNAL_DB, top - LEVEL_DB)
    return float(edge) if is_notch and edge < NARROWEST else 0.0
