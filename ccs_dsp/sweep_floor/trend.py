"""Fits the smooth shape of a sweep's floor: its tilt, its roll-offs and its dips.

Real floors are not flat, so only a narrow peak (found by the top-hat transform) or a sharp edge
shows a signal. The trend is a local linear regression through the levels that have neither: see Fan
and Gijbels, "Local Polynomial Modelling and Its Applications", 1996. Widths are shares of the span,
since a file does not give its instrument's response.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ccs_dsp.arrays import Floats, Indexes, Mask, runs
from ccs_dsp.sweep_floor import filters
from ccs_dsp.sweep_floor.filters import median_filter, median_noise, opened

MAX_PEAK_WIDTH = 1 / 12  # a narrower hump is a signal; the ripple of a filter is wider
TALL_PEAK_DB, TALL_PEAK_WIDTH = 12.0, 1 / 4  # a hump this high within this width is a signal too
MAX_HUMP_WIDTH = 1 / 2  # a smooth rise may be a signal or the floor, unless it is wider
MAX_EDGE_WIDTH = 1 / 25  # a step within this width is a signal's edge
MAX_TILT_DB = 40.0  # across the span; a steeper smooth rise may be a signal's flank
MIN_RISE_DB = 2.0  # a smaller step or hump is floor; the weakest signal sought is about 4 dB
RISE_SIGMAS = 3.0  # a rise must also exceed the smoothed noise by this many standard deviations
FLANK_RATIO, FLANK_WIDTHS = 1.5, 2
"""An edge is 1.5 times as high as the range of either flank, which is twice as wide. The wall of a
rounded dip is not, since the flank at its foot includes the opposite wall."""
HIDDEN_CHANGE = 2.0  # under a signal, the floor may change this many times as much as beside it
TREND_NOISE_DB = 0.4  # levels are smoothed to this scatter, as far as the width of a peak allows
MIN_TREND_BINS = 12  # fewer show no shape
MAX_TREND_CELLS = 1024  # for speed, more bins than this are merged into cells
MAX_FIT_POINTS = 96  # and for the regression, cells are merged into points
BANDWIDTHS = (0.008, 0.016, 0.032, 0.064, 0.128, 1.0)  # the kernels that the regression tries


class Trend(NamedTuple):
    db: Floats  # by bin: the highest floor that the smooth levels allow
    doubt_db: Floats  # how much of that may be a signal with no sharp edge


def find_trend(
    level_db: Floats, noise_db: float, correlated: int, limits: tuple[float, float] | None = None
) -> Trend:
    """Fits the levels, which may hold NaN. The trend is zero if they show no shape.

    `noise_db` is their scatter, and levels `correlated` bins apart are independent. `limits` are,
    in bins, the narrowest gap in which the floor must be found, and the widest signal.
    """
    bins, flat = np.arange(len(level_db)), np.zeros(len(level_db))
    min_gap, max_signal = limits or (len(bins), len(bins))
    if len(measured := np.flatnonzero(~np.isnan(level_db))) < MIN_TREND_BINS:
        return Trend(flat, flat)
    size = -(-len(measured) // MAX_TREND_CELLS)
    centers, cells_db = _merged(measured, size), _merged(level_db[measured], size)
    count = len(cells_db)
    peak = max(round(MAX_PEAK_WIDTH * count), 3) | 1

    # Light smoothing keeps the gaps of a crowded band. Heavy smoothing shows weak edges.
    heavy = min(round(filters.median_size(noise_db, TREND_NOISE_DB, correlated) / size), peak) | 1
    light = min(max(round(min_gap / size), 3), heavy // 4 + 2, heavy) | 1
    is_floor, is_doubtful = np.ones(count, bool), np.zeros(count, bool)
    for width in sorted({light, heavy}):
        min_db = MIN_RISE_DB + RISE_SIGMAS * median_noise(noise_db, width * size, correlated)
        smooth_db = median_filter(cells_db, width, keep_slopes=True)
        lower_db = opened(smooth_db, peak, 1)
        is_edge = _edges(lower_db, min_db)
        is_low = _lowest_segments(lower_db, is_edge, min_db, HIDDEN_CHANGE)
        is_doubtful |= is_low & ~_lowest_segments(lower_db, is_edge, min_db, 0)
        is_tall = _tall_humps(np.interp(centers, centers[is_low], lower_db[is_low]))
        is_low &= is_floor & (smooth_db < lower_db + min_db) & ~is_tall
        is_floor = is_low if is_low.sum() >= MIN_TREND_BINS // 2 else is_floor
    used = np.flatnonzero(is_floor)
    # The median removes narrow carriers. At an end it would also flatten a roll-off.
    floor_db = median_filter(cells_db[used], 3)
    floor_db[[0, -1]] = np.minimum(cells_db[used[[0, -1]]], floor_db[[0, -1]])
    cell_noise_db = filters.MEDIAN_PENALTY * noise_db * math.sqrt(correlated / 2 / size)
    fit_db = _local_linear(used / count, floor_db, cell_noise_db)
    if np.ptp(fit_db) < MIN_RISE_DB / 2:
        return Trend(flat, flat)
    fit_db = opened(_filled(centers, used, fit_db, lower_db), peak, 1)
    widest = round(min(MAX_HUMP_WIDTH * count, max_signal / size)) | 1
    doubt_db = fit_db - _lower_bound(fit_db, is_doubtful, widest)
    return Trend(np.interp(bins, centers, fit_db), np.interp(bins, centers, doubt_db))


def _lower_bound(fit_db: Floats, is_doubtful: Mask, widest: int) -> Floats:
    """The fit without its humps and steep shelves, where they have fewer than `widest` cells."""
    closed_db = -opened(-fit_db, round(MAX_HUMP_WIDTH * len(fit_db)) | 1, 1)
    gentle_db = filters.slope_limited(closed_db, np.linspace(0, MAX_TILT_DB, len(fit_db)))
    low_db = np.maximum(np.minimum(fit_db, gentle_db), opened(fit_db, widest, widest))
    low_db[is_doubtful] = fit_db.min()
    return np.asarray(np.minimum(low_db, opened(fit_db, widest, 1)))


def _filled(centers: Floats, used: Indexes, fit_db: Floats, lower_db: Floats) -> Floats:
    """Interpolates the fit. Under a signal at an end, it keeps a slope that the signal has too."""
    known = centers[used]
    filled_db: Floats = np.interp(centers, known, fit_db)
    beyond, lever = centers - centers.clip(known[0], known[-1]), max(len(known) // 4, 1)
    for end, inner, side in (0, lever, beyond < 0), (-1, -1 - lever, beyond > 0):
        if lag := np.count_nonzero(side) // 3:
            x, y = centers[side], lower_db[side]
            signal_slope = np.median((y[lag:] - y[:-lag]) / (x[lag:] - x[:-lag]))
            floor_slope = (fit_db[end] - fit_db[inner]) / (known[end] - known[inner])
            filled_db[side] += beyond[side] * np.median([0, floor_slope, signal_slope])
    return filled_db


def _merged(values: Floats | Indexes, size: int) -> Floats:
    """The median of each `size` values. The last group overlaps the one before it."""
    starts = np.arange(0, len(values), size).clip(max=len(values) - size)
    ordered = np.sort(sliding_window_view(values, size)[starts])
    return np.asarray((ordered[:, size // 2] + ordered[:, (size - 1) // 2]) / 2)


def _tall_humps(level_db: Floats) -> Mask:
    """The humps that are too tall for their width, down to their feet."""
    count = len(level_db)
    end = max(round(MAX_PEAK_WIDTH / 2 * count), 1)
    narrow, wide = (round(share * count) | 1 for share in (TALL_PEAK_WIDTH, MAX_HUMP_WIDTH))
    if not (is_tall := level_db > opened(level_db, narrow, end) + TALL_PEAK_DB).any():
        return is_tall
    is_hump = level_db > opened(level_db, wide, end) + MIN_RISE_DB / 2
    labels = np.diff(is_hump, prepend=False).cumsum()
    return np.isin(labels, labels[is_tall])


def _lowest_segments(level_db: Floats, is_edge: Mask, min_db: float, hidden_change: float) -> Mask:
    """Cuts the levels at their edges, and drops each segment that stands above a neighbour."""
    count, stairs_db = len(level_db), np.append(0, (np.diff(level_db) * is_edge).cumsum())
    lever = max(round(MAX_PEAK_WIDTH * count), 2)

    def step(first: int, left: int, right: int, last: int) -> int:
        """1 if segment `right..last` is above `first..left`, −1 if below, and 0 if on its floor."""
        # A short segment says little about its slope, which is therefore shrunk towards zero.
        sides = (max(first, left - lever), left), (right, min(last, right + lever))
        slope = sum((level_db[b] - level_db[a]) / max(b - a, lever / 2) for a, b in sides) / 2
        rise_db, slack_db = level_db[right] - level_db[left], min_db
        # Under a signal the floor may stay level, keep its slope, or follow the signal's top.
        allowed_db = 0, slope * (right - left), rise_db - (stairs_db[right] - stairs_db[left])
        if not is_edge[left:right].all():
            changes_db = level_db[left] - level_db[first], level_db[last] - level_db[right]
            slack_db += hidden_change * sum(map(abs, changes_db))
            width = last - right if rise_db > 0 else left - first
            if hidden_change and width > MAX_HUMP_WIDTH * count:
                return 0  # most of the span is not called busy without an edge of its own
        return int(rise_db > max(allowed_db) + slack_db) - int(rise_db < min(allowed_db) - slack_db)

    kept = [(run.start, run.stop) for run in runs(~is_edge)] or [(0, count - 1)]
    while any(steps := [step(*one, *other) for one, other in itertools.pairwise(kept)]):
        sides = zip(kept, [0, *steps], [*steps, 0], strict=True)
        kept = [one for one, before, after in sides if before <= 0 <= after]
    is_kept = np.zeros(count, bool)
    for first, last in kept:
        is_kept[first : last + 1] = True
    return is_kept


def _edges(level_db: Floats, min_db: float) -> Mask:
    """For each pair of neighbours: whether it lies on a step between two much flatter flanks."""
    count = len(level_db)
    is_edge, max_width = np.zeros(count - 1, bool), max(round(MAX_EDGE_WIDTH * count), 2)
    if np.ptp(level_db) < min_db:
        return is_edge
    for width in sorted({round(max_width ** (power / 7)) for power in range(8)}):
        flank = FLANK_WIDTHS * width
        # The curve is extrapolated past its ends, so that a roll-off has no flat foot.
        padded = np.pad(level_db, flank, "reflect", reflect_type="odd")
        ranges_db = ndimage.morphological_gradient(padded, flank + 1)[flank // 2 : -flank // 2]
        flanks_db = np.maximum(ranges_db[: count - width], ranges_db[flank + width :])
        # A rise that a narrower step has explained does not count again.
        rest_db = np.append(0, (np.diff(level_db) * ~is_edge).cumsum())
        is_step = np.abs(rest_db[width:] - rest_db[:-width]) > FLANK_RATIO * flanks_db + min_db
        is_edge |= np.convolve(is_step, np.ones(width)) > 0
    return is_edge


def _local_linear(positions: Floats, level_db: Floats, noise_db: float) -> Floats:
    """Local linear regression with the Gaussian kernel of minimum BIC, or else a constant."""
    size = -(-len(positions) // MAX_FIT_POINTS)
    x, y = _merged(positions, size), _merged(level_db, size)
    offsets, penalty = x - x[:, None], math.log(len(x)) * noise_db**2 / size
    best = float(np.var(y)) * len(y), np.full(len(x), y.mean()), np.zeros(len(x))
    for bandwidth in BANDWIDTHS:
        weights = np.exp(-np.minimum((offsets / bandwidth) ** 2 / 2, 50))
        moments = weights * offsets
        s0, s1 = weights.sum(axis=1), moments.sum(axis=1)
        s2 = (moments * offsets).sum(axis=1) + 1e-9
        t0, t1, determinant = weights @ y, moments @ y, s0 * s2 - s1**2
        fit_db, degrees_of_freedom = (s2 * t0 - s1 * t1) / determinant, np.sum(s2 / determinant)
        if (cost := np.sum((y - fit_db) ** 2) + penalty * degrees_of_freedom) < best[0]:
            best = cost, fit_db, (s0 * t1 - s1 * t0) / determinant
    _, fit_db, slopes = best
    beyond = positions - positions.clip(x[0], x[-1])
    extrapolated_db = beyond * np.where(beyond < 0, slopes[0], slopes[-1])
    return np.asarray(np.interp(positions, x, fit_db) + extrapolated_db)
