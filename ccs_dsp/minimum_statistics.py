"""Minimum statistics: finds the times that hold only noise, such as the pauses of a wide signal.

The statistic is the power of a short FFT frame, with each bin divided by its usual power, so that
a faint rise of the whole span counts as much as a loud narrow burst. In noise (H0) it is about a
Gamma variable, and a signal (H1) raises it. A frame is quiet if it is within confidence limits of
a low quantile. See Martin, "Noise power spectral density estimation based on optimal smoothing and
minimum statistics", 2001.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Bins, Floats, Indexes, Mask, Samples
from ccs_dsp.confidence import confidence_factor
from ccs_dsp.periodogram import (
    BLACKMAN_HARRIS,
    Taper,
    frame_powers,
    make_taper,
    periodogram,
    transform,
)
from ccs_dsp.quantisation import converter_step

SHORT_FRAME = 128  # samples; Wi-Fi's gaps and LTE's empty symbols are a few times as long
SHORT_TAPER = make_taper(BLACKMAN_HARRIS, SHORT_FRAME, False)
SAMPLES_PER_BIN = 1 / SHORT_TAPER.bins_per_sample  # the independent samples in a short frame's bin
MIN_QUIET_SHARE = 1 / 32  # a rarer level is a drop-out or a recorder's start, and not the floor
TAPER_LEAKAGE = 1e-8  # bins this far below the strongest hold only leakage
LOUD_RATIO = 10.0  # a signal that turns a gain down has at least this power over the noise
MAX_QUIET_SAMPLES = 1 << 19  # enough to give each sub-band's level to 0.1 dB
MAX_QUIET_EXCERPTS = 16  # enough to show an autocorrelation of 0.01
MAX_TESTED_SAMPLES = 1 << 16  # enough to give a kurtosis to about 0.02
MIN_LONG_FRAMES = 4  # fewer give no usable spectrum


class QuietFrames(NamedTuple):
    spectrogram: Bins  # the power of every short frame, by bin
    times_s: Floats  # the middle of each short frame
    is_uncompressed: Mask  # the short frames with nothing loud enough to compress the noise
    quiet_power: Bins  # the mean of the short frames that lie in quiet long frames
    min_level: float  # the quiet short frames' level relative to that: below 1 in impulsive noise
    is_steady: bool  # most of the quiet power lies in bins that never hold anything far louder
    taper: Taper  # that of the long frames, which are as long as the quiet times allow
    long_count: int  # of the quiet long frames
    long_power: Bins  # their mean
    spectra: Samples  # the FFTs of some of them, for tests of Gaussianity
    excerpts: list[Samples]  # those that are quiet throughout, or if they are few, not loud
    step: float  # the converter's quantisation step


def find_quiet_frames(
    excerpts: Sequence[Samples], starts_s: Sequence[float], rate_hz: float, size: int, rise: float
) -> QuietFrames:
    """Long frames have `size` samples, unless shorter ones show a floor `rise` times lower."""
    runs = [np.ascontiguousarray(run, np.complex64) for run in excerpts]
    counts, step = [len(run) // SHORT_FRAME for run in runs], converter_step(max(runs, key=len))
    samples = np.concatenate([run[: n * SHORT_FRAME] for run, n in zip(runs, counts, strict=True)])
    power = periodogram([samples], SHORT_TAPER, 1).power
    power += np.float32(step**2 / 6 + np.finfo("f4").tiny)
    # A loud signal may compress the noise, by clipping or through an AGC. That is not a pause.
    rows = np.flatnonzero(is_uncompressed := near_minimum(np.einsum("mk->m", power), LOUD_RATIO))
    usual = np.exp(np.log(power[rows[:: 1 + (len(rows) >> 10)]]).mean(axis=0))
    for _ in range(3):  # each round takes the usual power from the last round's quiet frames
        # A stopband holds only leakage or rounding, so it gets little weight.
        weights = 1 / (usual + np.float32(max(TAPER_LEAKAGE * usual.max(), LOUD_RATIO * step**2)))
        levels, shares = np.einsum("mk,k->m", power, weights), usual * weights
        margin = float(confidence_factor(SAMPLES_PER_BIN * shares.sum() ** 2 / (shares @ shares)))
        quiet = near_minimum(levels, margin)
        usual = np.einsum("m,mk->k", quiet.astype("f4"), power)

    ends, floor = np.cumsum(counts), levels[quiet].mean()
    while True:  # each row of `frames` lists the `n` short frames that make a long one
        n = size // SHORT_FRAME
        firsts = [np.arange(a, b - n + 1, n) for a, b in zip(ends - counts, ends, strict=True)]
        frames = np.concatenate(firsts)[:, None] + np.arange(n)
        frames = frames[near_minimum(levels[frames].mean(axis=1), margin)]
        # Impulsive noise has pauses too, but adds less on average than a signal does.
        if n == 1 or (len(frames) >= MIN_LONG_FRAMES and levels[frames].mean() < rise * floor):
            break
        size //= 2
    means = np.add.reduceat(levels, ends - counts) / counts / levels[frames].mean()
    are_few = np.count_nonzero(means < math.sqrt(margin)) < min(len(runs) / 2, MAX_QUIET_EXCERPTS)
    max_mean = LOUD_RATIO * means.min() if are_few else math.sqrt(margin)
    quietest = [runs[at] for at in means.argsort()[:MAX_QUIET_EXCERPTS] if means[at] < max_mean]

    frames = frames[:: 1 + frames.size * SHORT_FRAME // MAX_QUIET_SAMPLES]
    taper, starts = make_taper(BLACKMAN_HARRIS, size, False), frames[:, 0] * SHORT_FRAME
    long_power = frame_powers(samples, taper.weights, starts)
    usual = _mean_of(power, frames.ravel())
    # The tapers of two short frames hide a click between them, but a long frame's does not.
    whitened = np.einsum("mk,k->m", long_power, (1 / usual).repeat(n))
    kept = np.flatnonzero(whitened <= margin * np.median(whitened))
    tested = starts[kept[:: 1 + len(kept) * size // MAX_TESTED_SAMPLES]]
    # A click fills one or two short frames, and must not pass for a change of gain.
    clicks = levels > LOUD_RATIO * np.maximum(np.roll(levels, 2), np.roll(levels, -2))
    power[clicks] = power[np.flatnonzero(clicks) - 2]
    min_level = float(floor / levels[frames].mean())
    is_steady = bool(usual @ (power.mean(axis=0) > LOUD_RATIO * usual) < usual.sum() / 2)
    middles = np.arange(ends[-1]) - np.repeat(ends - counts, counts) + 0.5
    times_s = np.repeat(starts_s, counts) + middles * SHORT_FRAME / rate_hz
    return QuietFrames(
        power, times_s, is_uncompressed, usual, min_level, is_steady, taper, len(kept),
        _mean_of(long_power, kept), transform(samples, taper.weights, tested), quietest, step,
    )  # fmt: skip


def _mean_of(power: Bins, rows: Indexes) -> Bins:
    shares = np.zeros(len(power), np.float32)
    shares[rows] = 1 / len(rows)
    mean: Bins = np.einsum("m,mk->k", shares, power)
    return mean


def near_minimum(levels: Bins | Floats, factor: float) -> Mask:
    """The levels that are at most `factor` times the `MIN_QUIET_SHARE` quantile."""
    if len(levels) < 2:
        return np.ones(len(levels), bool)
    return np.asarray(levels <= factor * np.sort(levels)[math.ceil(MIN_QUIET_SHARE * len(levels))])
