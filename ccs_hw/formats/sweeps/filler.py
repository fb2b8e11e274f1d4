"""Finds the filler values that a program writes where it has measured nothing.

Noise does not repeat one level over many bins. A floor that the instrument clamps does repeat, as
does a clipped or synthetic signal, and those are kept.
"""

import math

import numpy as np

from ccs_dsp.arrays import Mask
from ccs_hw.formats.sweeps.table import Counts
from ccs_hw.survey import Levels

_MIN_RUN_BINS, _RUN_CHANCE = 8, 1e-9
"""A run of equal levels is this long, and this unlikely to result from the file's rounding."""
_MIN_OUTLIER_DB, _MAX_OUTLIER_SHARE = 20.0, 1 / 3
"""A repeated level this far under all others is filler. Above this share, it is the floor."""
_MEDIAN_MARGIN_DB = 3.0  # a run this close to the median is neither a signal nor a clamped floor
_MIN_FILLED_SHARE = 0.9  # a sweep with this share of its levels in runs is all filler
_MAX_MEDIAN_SAMPLES = 1 << 16


def find_filler(level_db: Levels, hop_starts: Counts) -> Mask:
    """Return a mask by sweep and bin. `hop_starts` are the bins at which a sweep's rows begin."""
    is_filler = _low_outliers(level_db)
    repeats = level_db[:, 1:] == level_db[:, :-1]
    rows, firsts, ends = _runs(repeats, _MIN_RUN_BINS)
    if not len(rows):
        return is_filler
    is_other = ~_covered(level_db.shape, rows, firsts, ends) & ~np.isnan(level_db) & ~is_filler
    valid = np.count_nonzero(level_db == level_db, axis=1)
    if not (np.count_nonzero(is_other, axis=1) > valid / 2).any():
        return is_filler  # no sweep shows noise, so these runs are all that was measured
    others_db = level_db[is_other]
    rate = min(float(repeats[is_other[:, 1:]].mean()), 0.99)
    values_db = level_db[rows, firsts]
    is_run = ends - firsts > math.log(_RUN_CHANCE) / math.log(max(rate, _RUN_CHANCE))
    is_run &= values_db != others_db.min()  # a clamped floor occurs singly too
    rows, firsts, ends, values_db = rows[is_run], firsts[is_run], ends[is_run], values_db[is_run]
    is_filled = np.bincount(rows, ends - firsts, len(level_db)) > _MIN_FILLED_SHARE * valid

    # Any one of these signs may be seen in a signal or a flat floor, but hardly two.
    over_db = values_db - np.median(others_db[:: len(others_db) // _MAX_MEDIAN_SAMPLES + 1])
    is_low = over_db < 0
    borders = [0, *hop_starts[np.diff(hop_starts, append=level_db.shape[1]) >= _MIN_RUN_BINS]]
    is_at_border = np.isin(firsts, borders) | np.isin(ends, [*borders, level_db.shape[1]])
    measured = np.append(0, is_other.any(axis=0).cumsum())
    is_measured_elsewhere = measured[ends] - measured[firsts] > (ends - firsts) / 2
    signs = np.sum([is_low, is_at_border, is_measured_elsewhere], axis=0)
    which = (signs >= 2) | (values_db == 0) | (np.abs(over_db) < _MEDIAN_MARGIN_DB)
    is_filler |= _covered(level_db.shape, rows[which], firsts[which], ends[which])
    is_filler[is_filled] = True
    return is_filler


def _low_outliers(level_db: Levels) -> Mask:
    """Find a filler such as −140 or −200, which need not come in runs."""
    min_db = np.fmin.reduce(level_db, axis=None)
    is_min: Mask = level_db == min_db
    count, valid = np.count_nonzero(is_min), np.count_nonzero(level_db == level_db)
    is_apart = np.count_nonzero(level_db <= min_db + _MIN_OUTLIER_DB) == count
    return is_min & (is_apart and 1 < count < _MAX_OUTLIER_SHARE * valid)


def _runs(repeats: Mask, shortest: int) -> tuple[Counts, Counts, Counts]:
    """Return the sweep, first bin and end bin of each run of at least `shortest` equal levels."""
    is_long = repeats[:, : max(repeats.shape[1] - shortest + 2, 0)].copy()
    for shift in range(1, shortest - 1):
        is_long &= repeats[:, shift : shift + is_long.shape[1]]
    some = np.flatnonzero(is_long.any(axis=1))
    rows, columns = np.nonzero(np.diff(is_long[some], prepend=False, append=False))
    return some[rows[::2]], columns[::2], columns[1::2] + shortest - 1


def _covered(shape: tuple[int, ...], rows: Counts, firsts: Counts, ends: Counts) -> Mask:
    changes = np.zeros((shape[0], shape[1] + 1), np.int8)
    changes[rows, firsts] += 1
    changes[rows, ends] -= 1
    is_covered: Mask = changes.cumsum(axis=1, dtype=np.int8)[:, :-1] > 0
    return is_covered
