"""The floor of a sweep file, and its scatter, from the file's own levels. All is in decibels.

Such a file has no samples to test, so shape alone tells the floor from a signal. First the smooth
trend of each hop and of the whole sweep is taken off the quiet levels. The floor is what is left
once every hump narrower than a limit is cut off. That is a morphological opening, which keeps
steps where they are. It is taken with two limits. What is wider than both is floor, what is
narrower than both is signal, and the rest is in doubt.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.sweep_floor.filters import (
    median_noise,
    opened,
    quantile,
    running_median,
    slope_limited,
)
from ccs_dsp.sweep_floor.passband import FEWEST_HOPS, FINE_HOP, find_passbands
from ccs_dsp.sweep_floor.trend import WIDEST_PEAK, Trend, find_trend
from ccs_hw.survey import Levels, Survey

WIDEST_SIGNAL_HZ, NARROWEST_BAND_HZ = 32e6, 80e6
"""Cellular carriers run unbroken for 30 MHz. An instrument's bands are wider than a Wi-Fi one."""
WIDEST_AT_AN_END_HZ = 10e6
"""A rise that lasts to the end of the sweep may be a step, once it is wider than a TV channel."""
MOST_STEP_DB, MOST_DB_PER_HZ = 15.0, 15e-9
"""How far one instrument's floors differ, from band to band and with frequency."""
RIPPLE_DB = 3.0
"""How far over its lowest a floor lies within a band, by the ripple of filters."""
SMOOTH_DB = 0.7
"""The scatter that is left when the floor's shape is sought: well under the ripple."""
NARROWEST_GAP_HZ = 4e6
"""The floor must show in one vacant TV channel, less the flanks of its neighbours."""
SPREAD = 4.0
"""From the lowest of some dozens of levels of noise to the highest, in deviations."""
EDGE = 3.0
"""Neighbours that differ by so many deviations have a signal's edge between them."""
HOP_EDGE = 0.1
"""At each end of a hop the receiver's filter rolls off, so this much is never the floor."""
SHARED, GROWTH, SMOOTHED_DB = (2, 4, 8, 16, 32), 1.25, 3.0
"""An FFT's taper joins two bins. Smoothing joins more, and leaves no more scatter than this."""
FEWEST_SWEEPS = 3
"""With so many, the scatter shows from sweep to sweep."""
MOST_RANGES, LOWEST_SHARE = 16, 0.1
"""Up to so many separate ranges have floors of their own, whose height this quantile gives."""
RARE_PAUSE = 0.03
"""A smooth signal that is off in this share of the sweeps is no part of the floor."""
MOST_SWEEPS, MOST_BINS, MOST_LEVELS = 48, 128, 1 << 16
"""As many as a median needs."""
SKEW_DB = 10 * math.log10(1 / math.log(2))
"""The mean power of one FFT of noise, over its median. Averaged noise has less."""
QUARTILE_SCATTER = 1.7
"""The lower quartile of one FFT's levels scatters so many times as much as their mean."""
_QUARTILE = float(special.ndtri(0.75))


class SweepFloor(NamedTuple):
    median_db: Levels
    """By bin: the median of noise, on the highest floor that there may be."""
    shift_db: Levels
    """By sweep: how far the whole floor has moved."""
    scatter_db: float
    """The standard deviation of noise."""
    shared: int
    """So many neighbouring bins make one independent level."""
    doubt_db: Levels
    """By bin: how much lower the floor may be."""
    spiked: Mask
    """By bin: that doubt is for the receiver's spike at the centre of a hop."""
    steps: list[tuple[float, float]]
    """The frequency and the height of each step that is taken for the instrument's."""

    @property
    def mean_db(self) -> float:
        """The mean power of noise over its median, as of a log-normal variable."""
        return min(math.log(10) / 20 * self.scatter_db**2, SKEW_DB)


def find_floor(survey: Survey, level_db: Levels) -> SweepFloor:
    """Of a batch of sweeps."""
    # Sweeps at even steps could keep time with a beacon. The seed makes a search repeat.
    some = np.sort(np.random.default_rng(0).permutation(len(level_db))[:MOST_SWEEPS])
    shift_db = _shifts(survey, level_db, some)
    sample = level_db[some] - shift_db[some, None]
    scatter_db, shared = _scatter(sample)
    quiet_db, lowest_db = _quiet_levels(sample, scatter_db)
    heard = ~np.isnan(quiet_db)
    inner = heard & _inner(survey)
    inner = inner if inner.any() else heard
    if not inner.any():
        return SweepFloor(sample[0], shift_db, 0.0, shared, sample[0], heard, [])

    noise_db = scatter_db * min(QUARTILE_SCATTER / math.sqrt(len(sample)), 1)
    trend = _trend(survey, lowest_db, noise_db, shared)
    sample -= trend.db
    quiet_db -= trend.db
    shape = _Opening(survey, inner, noise_db, shared)
    low_db = shape.floor(quiet_db, NARROWEST_BAND_HZ, NARROWEST_BAND_HZ / 2)
    high_db = shape.floor(quiet_db, WIDEST_SIGNAL_HZ, WIDEST_AT_AN_END_HZ)
    at, jumps_db = _jumps(survey, quiet_db, shape.noise_db)
    if len(at):
        stays = _stays(survey, shape.smoothed(quiet_db), at, jumps_db)
        at, jumps_db = at[stays], jumps_db[stays]
    lone = np.ones(len(at), bool)
    lone[1:] &= (apart := np.diff(survey.low_hz[at]) > NARROWEST_BAND_HZ)
    lone[:-1] &= apart
    for floor_db, which in ((low_db, lone), (high_db, np.ones_like(lone))):
        if which.any():
            stairs_db = np.bincount(at[which], jumps_db[which], len(quiet_db)).cumsum()
            level = shape.floor(quiet_db - stairs_db, NARROWEST_BAND_HZ, NARROWEST_BAND_HZ / 2)
            np.maximum(floor_db, level + stairs_db, out=floor_db)
    high_db = np.where(_is_crowd(quiet_db, high_db, low_db, noise_db), low_db, high_db)
    # Noise blurs where a step lies, and the bins beside it must not pass for a signal.
    high_db = ndimage.maximum_filter1d(np.maximum(high_db, low_db), shape.smoothing // 4 | 1)

    # Signals only add, so the levels under the floor show its scatter, with its ripple.
    under_db = (low_db - sample)[:, inner & (quiet_db < low_db + RIPPLE_DB + scatter_db)]
    if (under_db := under_db[under_db > 0]).size >= FINE_HOP:
        scatter_db = max(scatter_db, float(np.median(under_db)) / _QUARTILE)
    # The weakest of a wide crowd of signals is as likely as a band of the instrument.
    under_crowd_db = slope_limited(low_db, MOST_DB_PER_HZ * survey.low_hz)
    low_db = np.where(_is_crowd(quiet_db, low_db, under_crowd_db, noise_db), under_crowd_db, low_db)
    steps = list(zip(survey.low_hz[at[lone]].tolist(), jumps_db[lone].tolist(), strict=True))
    spike_db = _spikes(survey, quiet_db - high_db, shape.noise_db)
    high_db += spike_db
    doubt_db = (high_db - low_db + trend.doubt_db).astype(np.float32)
    median_db = (high_db + trend.db).astype(np.float32)
    return SweepFloor(median_db, shift_db, scatter_db, shared, doubt_db, spike_db > 0, steps)


def _is_crowd(quiet_db: Floats, upper_db: Floats, lower_db: Floats, noise_db: float) -> Mask:
    """By bin: the upper floor stands over the lower, and most levels there do not lie on it.

    A band of the instrument lies mostly on its floor. A crowd of signals only touches down.
    """
    stretches, count = ndimage.label(upper_db > lower_db + RIPPLE_DB)
    is_lying = np.abs(quiet_db - upper_db) < RIPPLE_DB / 2 + noise_db
    is_crowd: Mask = np.bincount(stretches, is_lying, count + 1) < np.bincount(stretches) / 2
    return is_crowd[stretches] & (stretches > 0)


def _trend(survey: Survey, quiet_db: Floats, noise_db: float, shared: int) -> Trend:
    """The shape of the hops, and that of each range that was swept without a gap."""
    trend_db, doubt_db = find_passbands(survey, quiet_db, noise_db, shared)
    step_hz = float(np.median(survey.high_hz - survey.low_hz))
    widths = NARROWEST_GAP_HZ / step_hz, NARROWEST_BAND_HZ / step_hz
    cuts = np.flatnonzero(survey.low_hz[1:] - survey.high_hz[:-1] > FINE_HOP * step_hz) + 1
    bounds = [0, *cuts.tolist(), len(quiet_db)]
    if len(cuts) >= MOST_RANGES or np.diff(bounds).min() < FINE_HOP:  # they are channels of a list
        bounds = [0, len(quiet_db)]
    rest_db, lowest_db = quiet_db - trend_db, np.zeros(len(quiet_db))
    for some in itertools.starmap(slice, itertools.pairwise(bounds)):
        own = find_trend(rest_db[some], noise_db, shared, *widths)
        trend_db[some] += own.db
        doubt_db[some] += own.doubt_db
        if len(bounds) > 2:
            height_db = quantile((rest_db[some] - own.db)[:, None], LOWEST_SHARE)
            trend_db[some] += height_db
            lowest_db[some] = own.db.min() + height_db
    if len(bounds) > 2:
        # No edge is seen between two ranges, so the higher may lie on a signal or on its floor.
        lowest_db = np.nan_to_num(lowest_db, nan=np.nanmax(lowest_db))
        over_db = lowest_db - slope_limited(lowest_db, MOST_DB_PER_HZ * survey.low_hz)
        is_signal = over_db > MOST_STEP_DB + RIPPLE_DB
        trend_db = np.nan_to_num(trend_db - over_db * is_signal)
        doubt_db += over_db * ~is_signal
    return Trend(trend_db, doubt_db)


class _Opening:
    """Finds floors among the bins that are `used`, and carries them over to the others."""

    def __init__(self, survey: Survey, used: Mask, noise_db: float, shared: int) -> None:
        """`noise_db` is the scatter of the levels that it will be given."""
        self.noise_db = noise_db
        self._used, self._count = used, int(used.sum())
        self._hz = survey.low_hz[used]
        self._step_hz = float(np.median(survey.high_hz - survey.low_hz)) / float(used.mean())
        self._nearest = (used.cumsum() - 1).clip(0)
        # A median scatters 1.25 times as much as a mean. A hundredth is a dip, and no floor.
        needed = max(
            shared / 2 * (1.25 * noise_db / SMOOTH_DB) ** 2, self._bins(WIDEST_SIGNAL_HZ) / 100, 3
        )
        self.smoothing = min(round(needed), self._count - 1) | 1
        self._rough = min(max(self._bins(NARROWEST_GAP_HZ), 3), self.smoothing) | 1
        rough_db = median_noise(noise_db, self._rough, shared)
        self._spread_db = RIPPLE_DB + SPREAD * rough_db

    def smoothed(self, quiet_db: Floats) -> Floats:
        smooth_db: Floats = running_median(quiet_db[self._used], self.smoothing)[self._nearest]
        return smooth_db

    def floor(self, quiet_db: Floats, widest_hz: float, at_an_end_hz: float) -> Floats:
        levels_db, places = quiet_db[self._used], np.arange(self._count)
        size = max(self._bins(widest_hz), 3 * self.smoothing) | 1
        end = min(max(self._bins(at_an_end_hz), 3 * self.smoothing // 2), self._count)
        # A crowd's gaps may be narrower than the smoothing, so what is plainly loud goes first.
        rough_db = running_median(levels_db, self._rough)
        is_low = rough_db < opened(rough_db, size, end) + self._spread_db
        smooth_db = running_median(levels_db[is_low], self.smoothing)
        smooth_db = smooth_db[(is_low.cumsum() - 1).clip(0)]
        lowest_db = opened(smooth_db, size, end)
        ramp_db = MOST_DB_PER_HZ * (self._hz - self._hz[0])
        is_signal = lowest_db > slope_limited(smooth_db, ramp_db) + MOST_STEP_DB + RIPPLE_DB
        # That is the floor's lower edge. Its middle is that of all the levels near that edge.
        quiet = np.flatnonzero((smooth_db < lowest_db + RIPPLE_DB) & is_low & ~is_signal)
        over_db = running_median((levels_db - lowest_db)[quiet], max(size // 2, 1) | 1)
        if is_signal.any():
            lowest_db = np.interp(places, places[~is_signal], lowest_db[~is_signal])
        floor_db: Floats = (lowest_db + np.interp(places, quiet, over_db))[self._nearest]
        return floor_db

    def _bins(self, hz: float) -> int:
        return min(round(hz / self._step_hz), self._count)


def _scatter(sample: Levels) -> tuple[float, int]:
    """The deviation of noise, and how many neighbouring bins share theirs.

    It shows from sweep to sweep. With too few of those, it shows between bins so far apart that
    their difference has stopped growing: a trace may be smoothed, or written finer than measured.
    """
    steps_db = np.diff(some := sample[:, :: sample.size // MOST_LEVELS + 1], axis=0)
    if (
        len(sample) >= FEWEST_SWEEPS
        and (steps_db := steps_db[np.abs(steps_db) > 0]).size > some.size / 8
    ):
        return _deviation(steps_db), SHARED[0]
    # The edges of signals would make it grow too, so none is spanned, and what is loud is left out.
    quiet = np.where(
        sample < quantile(sample.reshape(-1, 1), 0.25) + 3 * SMOOTHED_DB, sample, np.nan
    )
    stretches = _stretches(sample)

    def deviation(levels_db: Levels, lag: int, order: int) -> float:
        """From first or second differences. The second have three times the variance."""
        is_within = stretches[:, order * lag :] == stretches[:, : -order * lag]
        for _ in range(order):
            levels_db = levels_db[:, lag:] - levels_db[:, :-lag]
        return _deviation(levels_db[is_within]) / math.sqrt(2 * order - 1)

    # A slope swells first differences, and over a long lag a curve swells the second too.
    longest = max(2 * SHARED[0], sample.shape[1] * WIDEST_PEAK)
    by_lag = {lag: deviation(quiet, lag, 2) for lag in SHARED if lag <= longest}
    pairs = itertools.pairwise(by_lag)
    lag = next((lag for lag, further in pairs if by_lag[further] < GROWTH * by_lag[lag]), SHARED[0])
    if lag == SHARED[0] or by_lag[lag] >= SMOOTHED_DB:
        quiet, lag = sample, SHARED[0]
    return min(deviation(quiet, lag, 1), GROWTH * deviation(quiet, lag, 2)), lag


def _stretches(sample: Levels) -> Indexes:
    """A number for each level, which changes at every edge."""
    steps_db = np.abs(np.diff(sample, prepend=sample[:, :1]))
    is_edge = np.zeros(sample.shape, bool)
    for _ in range(3):  # edges swell the deviation that they are found by
        is_edge = steps_db > EDGE * math.sqrt(2) * _deviation(steps_db[(steps_db > 0) & ~is_edge])
    return is_edge.cumsum(axis=1)


def _deviation(steps_db: Levels) -> float:
    """Of levels, from the differences between pairs of them."""
    sizes_db = np.abs(steps_db[~np.isnan(steps_db)])
    return float(np.median(sizes_db)) / (_QUARTILE * math.sqrt(2)) if sizes_db.size else 0.0


def _quiet_levels(sample: Levels, scatter_db: float) -> tuple[Floats, Floats]:
    """Each bin's lower quartile in time, raised to where the median of noise would be.

    The second array is the same, but lower where a signal that is mostly on has paused.
    """
    counts = np.count_nonzero(sample == sample, axis=0)
    share = ((counts - 1) / 4 + 2 / 3) / (counts + 1 / 3)  # the median chance under that rank
    quartile_db, lowest_db = quantile(sample, np.array([[0.25], [RARE_PAUSE]]))
    quiet_db: Floats = quartile_db - scatter_db * special.ndtri(share.clip(0.25, 0.5))
    falls_db = np.nan_to_num(quartile_db - lowest_db)
    falls_db -= np.median(falls_db)
    return quiet_db, quiet_db - falls_db * (falls_db > RIPPLE_DB + EDGE * scatter_db)


def _inner(survey: Survey) -> Mask:
    if not len(survey.hop_starts):
        return np.ones(len(survey.low_hz), bool)
    sizes = np.diff(survey.hop_starts, append=len(survey.low_hz))
    places = np.arange(len(survey.low_hz)) - np.repeat(survey.hop_starts, sizes)
    edges = np.repeat(np.where(sizes >= FINE_HOP, sizes * HOP_EDGE, 0), sizes).astype(np.intp)
    inner: Mask = np.minimum(places, np.repeat(sizes, sizes) - 1 - places) >= edges
    return inner


def _jumps(survey: Survey, quiet_db: Floats, noise_db: float) -> tuple[Indexes, Floats]:
    """Where the level jumps just as one hop meets the next, as by a change of gain or band."""
    sizes = np.diff(survey.hop_starts, append=len(quiet_db))
    at = survey.hop_starts[1:][np.minimum(sizes[:-1], sizes[1:]) >= FINE_HOP]
    reach = np.arange(FINE_HOP // 2)[:, None]
    below, above = quiet_db[at - 1 - reach], quiet_db[at + reach]
    # Hops roll off alike, so bins equally far from the seam differ only by the step.
    jumps_db = np.median(above - below, axis=0)
    is_sharp = np.abs(above[0] - below[0] - jumps_db) < np.abs(jumps_db) / 3 + 2 * noise_db
    size_db = np.abs(jumps_db)
    is_step = is_sharp & (size_db > RIPPLE_DB / 2 + 3 * noise_db) & (size_db <= MOST_STEP_DB)
    return at[is_step], jumps_db[is_step]


def _stays(survey: Survey, smooth_db: Floats, at: Indexes, jumps_db: Floats) -> Mask:
    """A signal's edge may lie on a seam too. Then the level comes down again where none is."""
    stays, bounds = np.zeros(len(at), bool), [0, *at.tolist(), len(smooth_db)]
    for index, (seam, jump_db) in enumerate(zip(at.tolist(), jumps_db.tolist(), strict=True)):
        reach_hz = survey.low_hz[seam] + np.array([-1, 1]) * WIDEST_SIGNAL_HZ
        first, end = survey.low_hz.searchsorted(reach_hz).clip(bounds[index], bounds[index + 2])
        sides = smooth_db[first:seam][::-1], smooth_db[seam:end]
        low_db, high_db = sides if jump_db > 0 else sides[::-1]
        # Smoothing blurs the bins beside a jump.
        high_db = high_db[FINE_HOP // 4 : -FINE_HOP // 4]
        stays[index] = high_db.min(initial=np.inf) > low_db[:FINE_HOP].min() + abs(jump_db) / 2
    return stays


def _spikes(survey: Survey, over_db: Floats, noise_db: float) -> Floats:
    """By bin, the height of what stands at the centre of every hop: the receiver's own DC."""
    sizes, spike_db = np.diff(survey.hop_starts, append=len(over_db)), np.zeros(len(over_db))
    centers = (survey.hop_starts + sizes // 2)[sizes >= FINE_HOP]
    if len(centers) >= FEWEST_HOPS:
        bins = centers[:, None] + np.arange(-2, 3)  # as far as a taper spreads it
        least_db, most_db = np.quantile(np.nan_to_num(over_db[bins]), [0.2, 0.5], axis=0)
        spike_db[bins] = np.where(least_db > RIPPLE_DB + noise_db, most_db + RIPPLE_DB, 0)
    return spike_db


def _shifts(survey: Survey, level_db: Levels, sampled: Indexes) -> Levels:
    """A change of gain moves most bins alike. In a span that one signal could fill, it stays."""
    some = slice(None, None, -(-level_db.shape[1] // MOST_BINS))
    usual_db = quantile(level_db[sampled, some], 0.5)
    moved_db = np.ascontiguousarray(level_db[:, some] - usual_db).T
    if len(moved_db) < FINE_HOP:
        return np.zeros(len(level_db), np.float32)
    shift_db: Levels = np.nan_to_num(quantile(moved_db, 0.5))
    spread_db = np.nan_to_num(quantile(np.abs(moved_db - shift_db), 0.5))
    shift_db[np.abs(shift_db) < 4 * 1.25 * spread_db / _QUARTILE / math.sqrt(len(moved_db))] = 0
    if survey.high_hz[-1] - survey.low_hz[0] <= WIDEST_SIGNAL_HZ:
        shift_db = ndimage.grey_opening(shift_db, (max(len(shift_db) // 2, 3) | 1,))
        shift_db = np.minimum(shift_db, shift_db.min() + MOST_STEP_DB)
    return shift_db
