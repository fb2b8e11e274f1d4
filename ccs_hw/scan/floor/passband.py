"""Where is the passband? Recorders decimate and filter, and their stopbands are not air.

The statistic is the slope of the spectrum outwards. A filter falls steeply on both sides at once,
and what lies beyond stays down. A signal on the centre does that too, so this only names the falls.
"""

from typing import NamedTuple

import numpy as np

from ccs_drivers.receiver import Floats
from ccs_hw.scan.floor.profile import FINEST, Profile
from ccs_hw.scan.floor.shape import STEEPEST

SHOULDER_DB = 3.0
"""A passband ends where it has fallen by this much."""
LEAST_DEPTH_DB = 10.0
"""A floor may fall by less than this without any stopband."""
LEVEL_DB = 4.0
"""Noise beside a signal is level to within this. A stopband goes on falling, or has lobes."""
RIM = 0.47
"""Every receiver's own filter falls from about this offset on."""
SPURS = 80
"""This percentile of a stopband passes over the spurs in it."""


class Fall(NamedTuple):
    edge: float
    """The offset of the shoulder, as a share of the rate."""
    depth_db: float
    beyond_db: float
    """The level outside."""
    is_level: bool


def falls(profile: Profile) -> list[Fall]:
    """Outermost first."""
    offsets, found, limit = profile.offsets, [], RIM
    # The lower side, and the least so far: a signal adds to one side, and ends.
    lower = _median_of_three(profile.levels.min(axis=0))
    lower[offsets < 2 * FINEST] = lower[offsets < 2 * FINEST].max(initial=-np.inf)  # a notch at DC
    least = np.minimum.accumulate(lower)
    steep = (
        least[:-2] - least[2:] > STEEPEST * (offsets[2:] - offsets[:-2]) + 2 * profile.errors[2:]
    )
    runs = np.flatnonzero(np.diff(steep, prepend=False, append=False)).reshape(-1, 2)
    for first, end in runs[::-1].tolist():
        top, beyond = least[first], (offsets >= offsets[end + 1]) & (offsets < limit)
        if top - least[end + 1] < SHOULDER_DB:
            continue
        outside = profile.levels[:, beyond if beyond.any() else slice(end + 1, end + 2)]
        beyond_db = float(np.percentile(outside, SPURS))
        if top - beyond_db > LEAST_DEPTH_DB:
            edge = float(np.interp(SHOULDER_DB - top, -least[first:], offsets[first:]))
            is_level = beyond.sum() > 2 and np.ptp(lower[beyond]) < LEVEL_DB
            found.append(Fall(edge, top - beyond_db, beyond_db, bool(is_level)))
            limit = offsets[first]
    return found


def _median_of_three(values: Floats) -> Floats:
    padded = np.pad(values, 1, "edge")
    median: Floats = np.sort([padded[:-2], values, padded[2:]], axis=0)[1]
    return median
