"""Tracks a recording's gain over time, from the level of its noise in intervals of short frames.

A change of gain moves the whole sample rate alike, out to its edges, and persists. A signal that
fills the span has another shape, or pauses, or has a lower level both before and after it. These
rules hold in either direction of time.
"""

import math
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Mask, pieces, running_median, runs, summarise
from ccs_dsp.confidence import LIKELY_SIGMAS, SURE_SIGMAS, confidence_factor
from ccs_dsp.floor.coarse_spectrum import bin_offsets
from ccs_dsp.minimum_statistics import LOUD_RATIO, MIN_QUIET_SHARE, SAMPLES_PER_BIN, QuietFrames

MIN_INTERVAL_FRAMES = 32  # enough for each sub-band of an interval to show a rise of 3 dB
OUTLIER_RATIO = 8.0  # in noise, the highest of so many frames is this far over the mean once in 50
SUBBAND_BINS = 4  # about the width of the taper's main lobe
MIN_COMMON_SHARE = 0.5  # of the sub-bands must move together; signals may come and go in the rest
MIN_EDGE_LEVEL = 0.1  # further down a filter the converter's noise shows, which no gain moves
MEDIAN_INTERVALS = 9  # the length of the running median that smooths the track
MIN_VISIBLE_SHARE = 1 / 8  # a floor seen in fewer intervals is a fluke among a signal's pulses
MIN_AMBIGUOUS_S = 1.0  # a temporary rise this long may be an AGC's, or a change in ambient noise


class GainTrack(NamedTuple):
    times_s: Floats  # the middle of each interval in which the floor was visible
    levels: Floats  # relative to the quietest
    may_be_signal: Mask

    def bounds(self, times_s: Floats) -> tuple[Floats, Floats, Mask]:
        """At each time: the minimum and maximum level, and whether that may be a signal's."""
        after = self.times_s.searchsorted(times_s)
        near = (after + np.arange(-2, 2)[:, None]).clip(0, len(self.levels) - 1)
        levels = self.levels[near]
        return levels.min(axis=0), levels.max(axis=0), self.may_be_signal[near[2]]


CONSTANT_GAIN = GainTrack(np.zeros(1), np.ones(1), np.zeros(1, bool))


def track_gain(
    frames: QuietFrames, passband: tuple[float, float], busy_ratio: float, signal_ratio: float
) -> GainTrack:
    """Relative to the floor, `busy_ratio` is busy and `signal_ratio` is the weakest signal."""
    usual, offsets = frames.quiet_power, bin_offsets(len(frames.quiet_power))
    inside = (offsets == offsets.clip(*passband)) | (np.abs(offsets) <= SUBBAND_BINS / len(usual))
    count, tolerance = SAMPLES_PER_BIN * inside.sum(), math.sqrt(busy_ratio)
    length = max(MIN_INTERVAL_FRAMES, math.ceil((SURE_SIGMAS / math.log(tolerance)) ** 2 / count))
    if (intervals := len(frames.spectrogram) // length) < 2:
        return CONSTANT_GAIN
    # The intervals reach both ends, and lie evenly about the middle.
    firsts = np.linspace(0, len(frames.spectrogram) - length, intervals).round().astype(np.intp)
    rows = firsts[:, None] + np.arange(length)
    spectrogram, times_s = frames.spectrogram.take(rows, 0), frames.times_s[rows].mean(axis=1)
    sums, highest, _ = summarise(spectrogram, 1)
    power, weights = sums / length, (inside / usual).astype(np.float32)
    # A key click lifts one frame, and is left out.
    others = ((length * power - highest) / (length - 1)).clip(np.finfo("f4").tiny)
    trimmed = np.where(highest > OUTLIER_RATIO * others, others, power)
    ratios = pieces((trimmed * weights)[:, inside], SUBBAND_BINS) / SUBBAND_BINS
    levels = np.median(ratios, axis=1)
    scatter = math.log(tolerance) + 1 / math.sqrt(length * SUBBAND_BINS * SAMPLES_PER_BIN)
    uniform = (np.abs(np.log(ratios / levels[:, None])) < scatter).mean(axis=1) > MIN_COMMON_SHARE
    if inside.all() and min(usual[[0, -1]]) > np.median(usual) * MIN_EDGE_LEVEL:
        edges = (power * weights)[:, [0, 1, -1]].mean(axis=1) / np.sqrt(levels)
        uniform &= (levels < tolerance) | (running_median(edges, MEDIAN_INTERVALS) > 1)

    # A loud signal may compress the noise, by clipping or through an AGC. That is not a pause.
    totals = power.sum(axis=1)
    uncompressed = totals < LOUD_RATIO * levels * usual.sum()
    ordered = np.sort(np.where(uncompressed, levels, 1))
    base = min(ordered[math.ceil(MIN_QUIET_SHARE * intervals)], 1)
    # An interval's lowest frames show its pauses, once corrected for the bias of a minimum.
    pauses = np.sort(np.einsum("tmk,k->tm", spectrogram, weights))[:, int(MIN_QUIET_SHARE * length)]
    pauses = pauses / inside.sum() * math.exp(LIKELY_SIGMAS / math.sqrt(count))
    pauses = np.maximum(pauses, min(base, frames.min_level))
    pulsed = levels > signal_ratio * pauses
    pulsed[[0, -1]] &= pulsed[[1, -2]]  # an end alone may hold a step, as when a receiver starts
    floors = np.where(pulsed, pauses, np.maximum(levels, base))
    levels = np.where(pulsed, base, levels)
    uniform &= uncompressed | (levels > tolerance)  # compression never raises the noise
    lower = (tolerance * floors < levels[:, None]) & (totals < tolerance * totals[:, None])
    temporary = np.tril(lower).any(axis=1) & np.triu(lower).any(axis=1)
    ambiguous = np.zeros(intervals, bool)
    for run in runs(temporary & uniform):
        ambiguous[run] = times_s[run][-1] - times_s[run][0] > MIN_AMBIGUOUS_S
    visible = ((uniform | (pulsed & uncompressed)) & ~temporary) | ambiguous
    if visible.mean() < MIN_VISIBLE_SHARE:
        return CONSTANT_GAIN
    smooth = running_median(levels := levels[visible], MEDIAN_INTERVALS)
    stands_out = np.abs(np.log(levels / smooth)) > np.log(confidence_factor(length * count))
    return GainTrack(times_s[visible], np.where(stands_out, levels, smooth), ambiguous[visible])
