"""The smooth shape of a sweep's floor: its tilt, its roll-offs and its dips. All is in decibels.

Standing over a flat floor proves nothing, because real floors are not flat. A signal shows itself
by a narrow peak or a sharp edge. The trend is a curve through the levels that have neither.
Widths are shares of the span, since a file does not name its instrument's response.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.sweep_floor.filters import median_noise, opened, running_median, slope_limited

WIDEST_PEAK = 1 / 12
"""A narrower hump is a signal. The ripple of a filter is wider."""
TALL_DB, WIDEST_TALL_PEAK = 12.0, 1 / 4
"""A hump that falls this far on both sides within this width is a signal too."""
WIDEST_HUMP = 1 / 2
"""A smooth rise may be a signal or the floor, unless it is wider than this."""
WIDEST_EDGE = 1 / 25
"""A step within this width is a signal's edge."""
MOST_TILT_DB = 40.0
"""A smooth rise may be a signal's flank if it is steeper than this much across the span."""
LEAST_RISE_DB = 2.0
"""A smaller step or hump counts as floor. The weakest signal that is sought is about 4 dB."""
FLANK_RATIO, FLANK_WIDTHS = 1.5, 2
"""A step is this much higher than the range of either flank, which is so many times as wide.

The wall of a rounded dip is not, since the flank at its foot takes in the opposite wall.
"""
HIDDEN_CHANGE = 2.0
"""Under a signal the floor may change by so many times as much as it does on both sides."""
SIGMAS = 3.0
"""A rise must exceed the noise of the smoothed levels by this many standard deviations."""
SMOOTH_DB = 0.4
"""Levels are smoothed until they scatter this little, as far as the width of a peak allows."""
FEWEST_BINS, MOST_CELLS, MOST_POINTS = 12, 1024, 96
"""Fewer bins show no shape. More are merged into cells, and the cells into points for the fit."""
BANDWIDTHS = (0.008, 0.016, 0.032, 0.064, 0.128, 1.0)
"""The kernel widths that the fit chooses from."""


class Trend(NamedTuple):
    db: Floats
    """By bin: the highest floor that the smooth levels allow."""
    doubt_db: Floats
    """By bin: how much of that may be a signal with no sharp edge."""


def find_trend(
    level_db: Floats, noise_db: float, shared: int, narrowest_gap: float, widest_signal: float
) -> Trend:
    """Fits the levels, which may hold NaN. The trend is zero if they show no shape.

    `noise_db` is their scatter, and `shared` neighbours make one independent level. The floor
    may show only in gaps of `narrowest_gap` bins. No signal is wider than `widest_signal` bins.
    """
    bins, flat = np.arange(len(level_db)), np.zeros(len(level_db))
    heard = np.flatnonzero(~np.isnan(level_db))
    if len(heard) < FEWEST_BINS:
        return Trend(flat, flat)
    size = -(-len(heard) // MOST_CELLS)
    places, cells_db = _merged(heard, size), _merged(level_db[heard], size)
    count = len(cells_db)
    peak = max(round(WIDEST_PEAK * count), 3) | 1

    # Light smoothing keeps the gaps of a crowded band. Heavy smoothing shows weak edges.
    heavy = round(max(shared / 2 * (1.25 * noise_db / SMOOTH_DB) ** 2, 3) / size)
    heavy = min(heavy, peak) | 1
    light = min(max(round(narrowest_gap / size), 3), heavy // 4 + 2, heavy) | 1
    is_floor, is_doubtful = np.ones(count, bool), np.zeros(count, bool)
    for width in sorted({light, heavy}):
        margin_db = LEAST_RISE_DB + SIGMAS * median_noise(noise_db, width * size, shared)
        smooth_db = running_median(cells_db, width, keep_slopes=True)
        lower_db = opened(smooth_db, peak, 1)
        stretches = _Stretches(lower_db, margin_db)
        is_low = stretches.lowest(HIDDEN_CHANGE)
        is_doubtful |= is_low & ~stretches.lowest(0)
        is_tall = _tall_humps(np.interp(places, places[is_low], lower_db[is_low]))
        is_low &= is_floor & (smooth_db < lower_db + margin_db) & ~is_tall
        is_floor = is_low if is_low.sum() >= FEWEST_BINS // 2 else is_floor
    used = np.flatnonzero(is_floor)
    # The median takes out narrow carriers. At an end it would also flatten a roll-off.
    floor_db = running_median(cells_db[used], 3)
    floor_db[[0, -1]] = np.minimum(cells_db[used[[0, -1]]], floor_db[[0, -1]])
    cell_noise_db = 1.25 * noise_db * math.sqrt(shared / 2 / size)
    fit_db = _local_lines(used / count, floor_db, cell_noise_db)
    if np.ptp(fit_db) < LEAST_RISE_DB / 2:
        return Trend(flat, flat)
    fit_db = opened(_filled(places, used, fit_db, lower_db), peak, 1)
    widest = round(min(WIDEST_HUMP * count, widest_signal / size)) | 1
    doubt_db = fit_db - _sure_floor(fit_db, is_doubtful, widest)
    return Trend(np.interp(bins, places, fit_db), np.interp(bins, places, doubt_db))


def _sure_floor(fit_db: Floats, is_doubtful: Mask, widest: int) -> Floats:
    """The fit without its humps and steep shelves, where they have fewer than `widest` cells."""
    closed_db = -opened(-fit_db, round(WIDEST_HUMP * len(fit_db)) | 1, 1)
    low_db = np.minimum(fit_db, slope_limited(closed_db, np.linspace(0, MOST_TILT_DB, len(fit_db))))
    low_db = np.maximum(low_db, opened(fit_db, widest, widest))
    low_db[is_doubtful] = fit_db.min()
    sure_db: Floats = np.minimum(low_db, opened(fit_db, widest, 1))
    return sure_db


def _filled(places: Floats, used: Indexes, fit_db: Floats, lower_db: Floats) -> Floats:
    """Interpolates the fit. Under a signal at an end, it keeps a slope that the signal has too."""
    known = places[used]
    filled_db: Floats = np.interp(places, known, fit_db)
    beyond, reach = places - places.clip(known[0], known[-1]), max(len(known) // 4, 1)
    for end, inner, side in (0, reach, beyond < 0), (-1, -1 - reach, beyond > 0):
        if lag := np.count_nonzero(side) // 3:
            x, y = places[side], lower_db[side]
            of_signal = np.median((y[lag:] - y[:-lag]) / (x[lag:] - x[:-lag]))
            of_floor = (fit_db[end] - fit_db[inner]) / (known[end] - known[inner])
            filled_db[side] += beyond[side] * np.median([0, of_floor, of_signal])
    return filled_db


def _merged(values: Floats | Indexes, size: int) -> Floats:
    """The median of each `size` values. The last group overlaps the one before it."""
    groups = sliding_window_view(values, size)
    starts = np.arange(0, len(values), size).clip(max=len(groups) - 1)
    ordered = np.sort(groups[starts])
    medians: Floats = (ordered[:, size // 2] + ordered[:, (size - 1) // 2]) / 2
    return medians


def _tall_humps(level_db: Floats) -> Mask:
    """The humps that are too tall for their width, down to their feet."""
    count = len(level_db)
    end = max(round(WIDEST_PEAK / 2 * count), 1)
    narrow, wide = (round(share * count) | 1 for share in (WIDEST_TALL_PEAK, WIDEST_HUMP))
    is_tall = level_db > opened(level_db, narrow, end) + TALL_DB
    if not is_tall.any():
        return is_tall
    is_hump = level_db > opened(level_db, wide, end) + LEAST_RISE_DB / 2
    humps = np.diff(is_hump, prepend=False).cumsum()
    return np.isin(humps, humps[is_tall])


class _Stretches:
    """The smooth stretches that levels fall into when they are cut at their edges."""

    def __init__(self, level_db: Floats, least_db: float) -> None:
        self._level_db, self._least_db = level_db, least_db
        self._is_edge = is_edge = _edges(level_db, least_db)
        self._stairs_db = np.append(0, (np.diff(level_db) * is_edge).cumsum())
        bounds = np.flatnonzero(np.diff(~is_edge, prepend=False, append=False)).reshape(-1, 2)
        self._all: list[list[int]] = bounds.tolist() or [[0, len(level_db) - 1]]
        """The first and the last cell of each."""

    def lowest(self, hidden_change: float) -> Mask:
        """The cells that remain when each stretch that stands over a neighbour is left out."""
        kept = self._all
        while any(steps := [self._step(*two, hidden_change) for two in itertools.pairwise(kept)]):
            sides = zip(kept, [0, *steps], [*steps, 0], strict=True)
            kept = [one for one, before, after in sides if before <= 0 <= after]
        is_kept = np.zeros(len(self._level_db), bool)
        for first, last in kept:
            is_kept[first : last + 1] = True
        return is_kept

    def _step(self, one: list[int], other: list[int], hidden_change: float) -> int:
        """1 if the other stretch stands over the one, −1 if under it, and 0 if on its floor."""
        level_db, (first, left), (right, last) = self._level_db, one, other
        reach = max(round(WIDEST_PEAK * len(level_db)), 2)
        # A short stretch says little of its slope, which is therefore shrunk towards zero.
        sides = (max(first, left - reach), left), (right, min(last, right + reach))
        slope = sum((level_db[b] - level_db[a]) / max(b - a, reach / 2) for a, b in sides) / 2
        rise_db = level_db[right] - level_db[left]
        # Under a signal the floor may stay level, keep its slope, or follow the signal's top.
        top_db = rise_db - (self._stairs_db[right] - self._stairs_db[left])
        allowed_db, slack_db = (0, slope * (right - left), top_db), self._least_db
        if not self._is_edge[left:right].all():
            changes_db = level_db[left] - level_db[first], level_db[last] - level_db[right]
            slack_db += hidden_change * sum(map(abs, changes_db))
            width = last - right if rise_db > 0 else left - first
            if hidden_change and width > WIDEST_HUMP * len(level_db):
                return 0  # most of the span is not called busy without an edge of its own
        return int(rise_db > max(allowed_db) + slack_db) - int(rise_db < min(allowed_db) - slack_db)


def _edges(level_db: Floats, least_db: float) -> Mask:
    """For each two neighbours: whether they lie on a step between two much flatter flanks."""
    count = len(level_db)
    is_edge = np.zeros(count - 1, bool)
    if np.ptp(level_db) < least_db:
        return is_edge
    most = max(round(WIDEST_EDGE * count), 2)
    for width in sorted({round(most ** (power / 7)) for power in range(8)}):
        flank = FLANK_WIDTHS * width
        # Past its ends the curve goes on as it came, so that a roll-off has no flat foot.
        padded = np.pad(level_db, flank, "reflect", reflect_type="odd")
        ranges_db = ndimage.morphological_gradient(padded, flank + 1)[flank // 2 : -flank // 2]
        flanks_db = np.maximum(ranges_db[: count - width], ranges_db[flank + width :])
        # What a narrower step has explained does not count again.
        rest_db = np.append(0, (np.diff(level_db) * ~is_edge).cumsum())
        jumps_db = np.abs(rest_db[width:] - rest_db[:-width])
        is_step = jumps_db > FLANK_RATIO * flanks_db + least_db
        is_edge |= np.convolve(is_step, np.ones(width)) > 0
    return is_edge


def _local_lines(places: Floats, level_db: Floats, noise_db: float) -> Floats:
    """Local linear regression, with the Gaussian kernel that has the least BIC, or else a constant.

    `places` are shares of the span.
    """
    size = -(-len(places) // MOST_POINTS)
    x, y = _merged(places, size), _merged(level_db, size)
    offsets, price = x - x[:, None], math.log(len(x)) * noise_db**2 / size
    best = float(np.var(y)) * len(y), np.full(len(x), y.mean()), np.zeros(len(x))
    for bandwidth in BANDWIDTHS:
        weights = np.exp(-np.minimum((offsets / bandwidth) ** 2 / 2, 50))
        moments = weights * offsets
        s0, s1 = weights.sum(axis=1), moments.sum(axis=1)
        s2 = (moments * offsets).sum(axis=1) + 1e-9
        t0, t1, determinant = weights @ y, moments @ y, s0 * s2 - s1**2
        fit_db = (s2 * t0 - s1 * t1) / determinant
        degrees_of_freedom = np.sum(s2 / determinant)
        if (cost := np.sum((y - fit_db) ** 2) + price * degrees_of_freedom) < best[0]:
            best = cost, fit_db, (s0 * t1 - s1 * t0) / determinant
    _, fit_db, slopes = best
    beyond = places - places.clip(x[0], x[-1])
    curve_db: Floats = np.interp(places, x, fit_db) + beyond * np.where(
        beyond < 0, *slopes[[0, -1]]
    )
    return curve_db
