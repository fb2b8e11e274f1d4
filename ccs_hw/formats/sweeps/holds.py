"""Distinguishes repeated sweeps from traces of different kinds, such as max hold and average.

Each kind has its own noise floor and variance, so it must be analysed separately.
"""

import numpy as np

from ccs_dsp.arrays import Mask
from ccs_hw.survey import Levels

_MAX_TRACES = 6  # no analyser shows more at once
_MAX_OFFSET_DB, _MAX_SCATTER_RATIO = 1.5, 1.5
"""Two sweeps of one kind differ by less than this in their median level, and in their scatter."""


def find_holds(level_db: Levels) -> Mask:
    """Return, for each row of levels, whether it is of a different kind from the rest."""
    if len(level_db) <= _MAX_TRACES:
        return np.full(len(level_db), any(_differ(level_db[0], other) for other in level_db[1:]))
    # The hold of many sweeps has the highest or the lowest level of nearly every bin.
    is_hold = np.zeros(len(level_db), bool)
    for extreme in np.fmax, np.fmin:
        has_extreme = level_db == extreme.reduce(level_db)
        is_shared = np.count_nonzero(has_extreme, axis=0) > 1
        is_hold |= (has_extreme & is_shared).mean(axis=1) > 0.9
    is_hold &= is_hold.sum() <= _MAX_TRACES  # more are sweeps that merely repeat
    return is_hold


def _differ(one_db: Levels, other_db: Levels) -> bool:
    both = ~np.isnan(one_db + other_db)
    if both.sum() < max(len(both) / 2, 2):  # they are parts of one band
        return False
    one_db, other_db = one_db[both], other_db[both]
    less, more = sorted(np.quantile(np.abs(np.diff(db)), 0.6) for db in (one_db, other_db))
    offset_db = abs(np.median(one_db - other_db))
    return bool(offset_db > _MAX_OFFSET_DB or more > _MAX_SCATTER_RATIO * less)
