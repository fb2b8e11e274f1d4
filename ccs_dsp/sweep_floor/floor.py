"""Estimates the noise floor of a batch of sweeps, and its scatter, from the levels alone.

There are no samples to test, so only shape separates the floor from a signal. First the trend of
each hop and of the whole sweep is subtracted from each bin's quiet level. A morphological opening
then cuts off the humps narrower than a limit, and keeps steps in place. It is taken with two
limits: a hump wider than both is floor, one narrower than both is signal, and the rest is in doubt.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ccs_dsp.arrays import Bins, Floats, Indexes, Mask
from ccs_dsp.sweep_floor import filters
from ccs_dsp.sweep_floor.filters import median_filter, opened, quantile, slope_limited
from ccs_dsp.sweep_floor.hops import MIN_HOP_BINS, MIN_HOPS, SweepGrid, find_hop_shapes
from ccs_dsp.sweep_floor.scatter import NORMAL_MAD, SIGNAL_SIGMAS, find_scatter
from ccs_dsp.sweep_floor.trend import Trend, find_trend

MAX_SIGNAL_HZ = 32e6  # cellular carriers run unbroken for 30 MHz
MIN_BAND_HZ = 80e6  # an instrument's bands are wider than a Wi-Fi band
MAX_END_SIGNAL_HZ = 10e6  # a rise at the end of the sweep may be a step if wider than a TV channel
MIN_GAP_HZ = 4e6  # the floor must be found in one vacant TV channel, less its neighbours' flanks
MAX_BAND_STEP_DB = 15.0  # one instrument's floors differ by up to this from band to band
MAX_DB_PER_HZ = 15e-9  # and by up to this with frequency
BAND_RIPPLE_DB = 3.0  # the ripple of filters lifts a floor this far above its minimum in a band
SMOOTHED_NOISE_DB = 0.7  # the scatter that is left for the opening: well under the ripple
RANGE_SIGMAS = 4.0  # the range of some dozens of normal values, in standard deviations
HOP_ROLL_OFF = 0.1  # this share at each end of a hop is the filter's slope, and never the floor
MAX_SWEPT_RANGES = 16  # up to this many separate ranges each have a floor of their own
RANGE_QUANTILE = 0.1  # of a range's levels gives the height of that floor
MIN_PAUSE_SHARE = 0.03  # a smooth signal that is off in this share of the sweeps is not floor
MAX_SAMPLED_SWEEPS = 48  # a sample of this many sweeps is enough for a median in time
MAX_SHIFT_BINS = 128  # and one of this many bins for a median in frequency
SKEW_DB = 10 * math.log10(1 / math.log(2))  # the mean of unaveraged noise over its median
QUARTILE_PENALTY = 1.7  # the lower quartile of one FFT's levels scatters this much more than a mean


class SweepFloor(NamedTuple):
    median_db: Bins  # by bin: the median of noise, on the highest possible floor
    shift_db: Bins  # by sweep: how far the whole floor has moved
    scatter_db: float  # the standard deviation of noise
    correlated: int  # levels this many bins apart are independent
    doubt_db: Bins  # by bin: how much lower the floor may be
    is_spike: Mask  # by bin: that doubt is due to the DC spike at the centre of a hop
    steps: list[tuple[float, float]]  # the frequency and height of each step of the instrument's

    @property
    def mean_db(self) -> float:
        """The mean power of noise over its median, as for a log-normal variable."""
        return min(math.log(10) / 20 * self.scatter_db**2, SKEW_DB)


def find_floor(grid: SweepGrid, level_db: Bins) -> SweepFloor:
    """`level_db` is sweeps by bins, and NaN where nothing was measured."""
    # Evenly spaced sweeps could keep time with a beacon. The seed makes a search repeatable.
    sampled = np.sort(np.random.default_rng(0).permutation(len(level_db))[:MAX_SAMPLED_SWEEPS])
    shift_db = _gain_shifts(grid, level_db, sampled)
    sample = level_db[sampled] - shift_db[sampled, None]
    scatter_db, correlated = find_scatter(sample)
    quiet_db, lowest_db = _quiet_levels(sample, scatter_db)
    if not (measured := ~np.isnan(quiet_db)).any():
        return SweepFloor(sample[0], shift_db, 0.0, correlated, sample[0], measured, [])
    inner = measured & _is_clear_of_roll_off(grid)
    inner = inner if inner.any() else measured

    noise_db = scatter_db * min(QUARTILE_PENALTY / math.sqrt(len(sample)), 1)
    trend = _trend(grid, lowest_db, noise_db, correlated)
    sample -= trend.db
    quiet_db -= trend.db
    opening = _Opening(grid, inner, noise_db, correlated)
    low_db = opening.floor(quiet_db)
    high_db = opening.floor(quiet_db, MAX_SIGNAL_HZ, MAX_END_SIGNAL_HZ)
    # Any step between hops may be the instrument's. One that is far from the others certainly is.
    at, steps_db = _hop_steps(grid, quiet_db, noise_db, opening)
    apart = np.diff(grid.low_hz[at], prepend=-np.inf, append=np.inf) > MIN_BAND_HZ
    lone = apart[:-1] & apart[1:]
    for floor_db, which in ((low_db, lone), (high_db, np.ones_like(lone))):
        if which.any():
            stairs_db = np.bincount(at[which], steps_db[which], len(quiet_db)).cumsum()
            np.maximum(floor_db, opening.floor(quiet_db - stairs_db) + stairs_db, out=floor_db)
    high_db = _under_crowds(quiet_db, high_db, low_db, noise_db)
    # Noise blurs where a step lies, and the bins beside it must not pass for a signal.
    high_db = ndimage.maximum_filter1d(np.maximum(high_db, low_db), opening.smoothing // 4 | 1)

    # Signals only add, so the levels under the floor show its scatter, with its ripple.
    under_db = (low_db - sample)[:, inner & (quiet_db < low_db + BAND_RIPPLE_DB + scatter_db)]
    if (under_db := under_db[under_db > 0]).size >= MIN_HOP_BINS:
        scatter_db = max(scatter_db, float(np.median(under_db)) / NORMAL_MAD)
    # The weakest of a wide crowd of signals is as likely as a band of the instrument.
    gentle_db = slope_limited(low_db, MAX_DB_PER_HZ * grid.low_hz)
    low_db = _under_crowds(quiet_db, low_db, gentle_db, noise_db)
    steps = list(zip(grid.low_hz[at[lone]].tolist(), steps_db[lone].tolist(), strict=True))
    high_db += (spike_db := _dc_spikes(grid, quiet_db - high_db, noise_db))
    doubt_db = (high_db - low_db + trend.doubt_db).astype(np.float32)
    median_db = (high_db + trend.db).astype(np.float32)
    return SweepFloor(median_db, shift_db, scatter_db, correlated, doubt_db, spike_db > 0, steps)


def _under_crowds(quiet_db: Floats, upper_db: Floats, lower_db: Floats, noise_db: float) -> Floats:
    """The upper floor, or the lower where few levels lie on the upper, as in a crowd of signals."""
    labels, count = ndimage.label(upper_db > lower_db + BAND_RIPPLE_DB)
    lies_on = np.abs(quiet_db - upper_db) < BAND_RIPPLE_DB / 2 + noise_db
    is_crowd = np.bincount(labels, lies_on, count + 1) < np.bincount(labels) / 2
    return np.where(is_crowd[labels] & (labels > 0), lower_db, upper_db)


def _trend(grid: SweepGrid, quiet_db: Floats, noise_db: float, correlated: int) -> Trend:
    """The shape of the hops, plus that of each range that was swept without a gap."""
    trend_db, doubt_db = find_hop_shapes(grid, quiet_db, noise_db, correlated)
    bin_hz = grid.bin_hz
    cuts = np.flatnonzero(grid.low_hz[1:] - grid.high_hz[:-1] > MIN_HOP_BINS * bin_hz) + 1
    bounds, limits = [0, *cuts.tolist(), len(quiet_db)], (MIN_GAP_HZ / bin_hz, MIN_BAND_HZ / bin_hz)
    if len(cuts) >= MAX_SWEPT_RANGES or np.diff(bounds).min() < MIN_HOP_BINS:  # a list of channels
        bounds = [0, len(quiet_db)]
    rest_db, lowest_db = quiet_db - trend_db, np.zeros(len(quiet_db))
    for bins in itertools.starmap(slice, itertools.pairwise(bounds)):
        trend = find_trend(rest_db[bins], noise_db, correlated, limits)
        trend_db[bins] += trend.db
        doubt_db[bins] += trend.doubt_db
        if len(bounds) > 2:
            height_db = quantile((rest_db[bins] - trend.db)[:, None], RANGE_QUANTILE)
            trend_db[bins] += height_db
            lowest_db[bins] = trend.db.min() + height_db
    if len(bounds) > 2:
        # No edge is seen between two ranges, so the higher may lie on a signal or on its floor.
        lowest_db = np.nan_to_num(lowest_db, nan=np.nanmax(lowest_db))
        over_db = lowest_db - slope_limited(lowest_db, MAX_DB_PER_HZ * grid.low_hz)
        is_signal = over_db > MAX_BAND_STEP_DB + BAND_RIPPLE_DB
        trend_db = np.nan_to_num(trend_db - over_db * is_signal)
        doubt_db += over_db * ~is_signal
    return Trend(trend_db, doubt_db)


class _Opening:
    """Opens the `used` bins, whose levels scatter by `noise_db`, and fills in the other bins."""

    def __init__(self, grid: SweepGrid, used: Mask, noise_db: float, correlated: int) -> None:
        self._used, self._count, self._nearest = used, int(used.sum()), (used.cumsum() - 1).clip(0)
        self._hz, self._step_hz = grid.low_hz[used], grid.bin_hz / float(used.mean())
        needed = filters.median_size(noise_db, SMOOTHED_NOISE_DB, correlated)
        needed = max(needed, self._bins(MAX_SIGNAL_HZ) / 100)  # anything narrower is only a dip
        self.smoothing = min(round(needed), self._count - 1) | 1
        self._rough = min(max(self._bins(MIN_GAP_HZ), 3), self.smoothing) | 1
        rough_noise_db = filters.median_noise(noise_db, self._rough, correlated)
        self._spread_db = BAND_RIPPLE_DB + RANGE_SIGMAS * rough_noise_db

    def smoothed(self, quiet_db: Floats) -> Floats:
        return np.asarray(median_filter(quiet_db[self._used], self.smoothing)[self._nearest])

    def floor(
        self, quiet_db: Floats, hump_hz: float = MIN_BAND_HZ, end_hump_hz: float = MIN_BAND_HZ / 2
    ) -> Floats:
        """The floor if humps up to these widths are signals, within the sweep and at its ends."""
        levels_db, indexes = quiet_db[self._used], np.arange(self._count)
        size = max(self._bins(hump_hz), 3 * self.smoothing) | 1
        end = min(max(self._bins(end_hump_hz), 3 * self.smoothing // 2), self._count)
        # A crowd's gaps may be narrower than the smoothing, so loud bins are removed first.
        rough_db = median_filter(levels_db, self._rough)
        is_low = rough_db < opened(rough_db, size, end) + self._spread_db
        smooth_db = median_filter(levels_db[is_low], self.smoothing)[(is_low.cumsum() - 1).clip(0)]
        lowest_db = opened(smooth_db, size, end)
        gentle_db = slope_limited(smooth_db, MAX_DB_PER_HZ * (self._hz - self._hz[0]))
        is_signal = lowest_db > gentle_db + MAX_BAND_STEP_DB + BAND_RIPPLE_DB
        # That is the floor's lower envelope. Its middle is the median of the levels near it.
        quiet = np.flatnonzero((smooth_db < lowest_db + BAND_RIPPLE_DB) & is_low & ~is_signal)
        over_db = median_filter((levels_db - lowest_db)[quiet], size // 2 | 1)
        if is_signal.any():
            lowest_db = np.interp(indexes, indexes[~is_signal], lowest_db[~is_signal])
        return np.asarray((lowest_db + np.interp(indexes, quiet, over_db))[self._nearest])

    def _bins(self, hz: float) -> int:
        return min(round(hz / self._step_hz), self._count)


def _quiet_levels(sample: Bins, scatter_db: float) -> tuple[Floats, Floats]:
    """Each bin's lower quartile in time, raised to where the median of noise would be.

    The second array is the same, but lower where a signal that is mostly on has paused.
    """
    counts = np.count_nonzero(sample == sample, axis=0)
    share = ((counts - 1) / 4 + 2 / 3) / (counts + 1 / 3)  # the median probability below that rank
    quartile_db, lowest_db = quantile(sample, np.array([[0.25], [MIN_PAUSE_SHARE]]))
    quiet_db: Floats = quartile_db - scatter_db * special.ndtri(share.clip(0.25, 0.5))
    falls_db = np.nan_to_num(quartile_db - lowest_db)
    falls_db -= np.median(falls_db)
    return quiet_db, quiet_db - falls_db * (falls_db > BAND_RIPPLE_DB + SIGNAL_SIGMAS * scatter_db)


def _is_clear_of_roll_off(grid: SweepGrid) -> Mask:
    if not len(sizes := grid.hop_sizes):
        return np.ones(len(grid.low_hz), bool)
    positions = np.arange(len(grid.low_hz)) - np.repeat(grid.hop_starts, sizes)
    margins = np.repeat(np.where(sizes >= MIN_HOP_BINS, sizes * HOP_ROLL_OFF, 0), sizes).astype(int)
    return np.asarray(np.minimum(positions, np.repeat(sizes, sizes) - 1 - positions) >= margins)


def _hop_steps(
    grid: SweepGrid, quiet_db: Floats, noise_db: float, opening: _Opening
) -> tuple[Indexes, Floats]:
    """The bin and height of each lasting step just between two hops: a change of gain or band."""
    at = grid.hop_starts[1:][np.minimum(grid.hop_sizes[:-1], grid.hop_sizes[1:]) >= MIN_HOP_BINS]
    # Hops roll off alike, so bins equally far from their boundary differ only by the step.
    distances = np.arange(MIN_HOP_BINS // 2)[:, None]
    rises_db = quiet_db[at + distances] - quiet_db[at - 1 - distances]
    size_db = np.abs(steps_db := np.median(rises_db, axis=0))
    is_step = np.abs(rises_db[0] - steps_db) < size_db / 3 + 2 * noise_db
    is_step &= (size_db > BAND_RIPPLE_DB / 2 + 3 * noise_db) & (size_db <= MAX_BAND_STEP_DB)
    at, steps_db = at[is_step], steps_db[is_step]
    # A signal's edge may lie there too. Its level then falls again before the next step.
    smooth_db = opening.smoothed(quiet_db) if len(at) else quiet_db
    lasts, bounds = np.zeros(len(at), bool), [0, *at.tolist(), len(quiet_db)]
    for index, (start, step_db) in enumerate(zip(at.tolist(), steps_db.tolist(), strict=True)):
        near_hz = grid.low_hz[start] + np.array([-1, 1]) * MAX_SIGNAL_HZ
        first, end = grid.low_hz.searchsorted(near_hz).clip(bounds[index], bounds[index + 2])
        sides = smooth_db[first:start][::-1], smooth_db[start:end]
        low_db, high_db = sides if step_db > 0 else sides[::-1]
        high_db = high_db[MIN_HOP_BINS // 4 : -MIN_HOP_BINS // 4]  # smoothing blurs its ends
        lasts[index] = high_db.min(initial=np.inf) > low_db[:MIN_HOP_BINS].min() + abs(step_db) / 2
    return at[lasts], steps_db[lasts]


def _dc_spikes(grid: SweepGrid, over_db: Floats, noise_db: float) -> Floats:
    """By bin: the height of a peak at the centre of nearly every hop, which is the receiver's."""
    centers = (grid.hop_starts + grid.hop_sizes // 2)[grid.hop_sizes >= MIN_HOP_BINS]
    spike_db = np.zeros(len(over_db))
    if len(centers) >= MIN_HOPS:
        bins = centers[:, None] + np.arange(-2, 3)  # as far as a taper spreads it
        low_db, median_db = np.quantile(np.nan_to_num(over_db[bins]), [0.2, 0.5], axis=0)
        spike_db[bins] = np.where(low_db > BAND_RIPPLE_DB + noise_db, median_db + BAND_RIPPLE_DB, 0)
    return spike_db


def _gain_shifts(grid: SweepGrid, level_db: Bins, sampled: Indexes) -> Bins:
    """By sweep: the median change of all bins, if it exceeds four standard errors."""
    thinned = level_db[:, :: -(-level_db.shape[1] // MAX_SHIFT_BINS)]
    moved_db = np.ascontiguousarray(thinned - quantile(thinned[sampled], 0.5)).T
    if len(moved_db) < MIN_HOP_BINS:
        return np.zeros(len(level_db), np.float32)
    shift_db: Bins = np.nan_to_num(quantile(moved_db, 0.5))
    mad_db = np.nan_to_num(quantile(np.abs(moved_db - shift_db), 0.5))
    min_db = 4 * filters.MEDIAN_PENALTY * mad_db / NORMAL_MAD / math.sqrt(len(moved_db))
    shift_db[np.abs(shift_db) < min_db] = 0
    if grid.high_hz[-1] - grid.low_hz[0] <= MAX_SIGNAL_HZ:  # a brief rise may then be one signal
        shift_db = ndimage.grey_opening(shift_db, (max(len(shift_db) // 2, 3) | 1,))
        shift_db = np.minimum(shift_db, shift_db.min() + MAX_BAND_STEP_DB)
    return shift_db
