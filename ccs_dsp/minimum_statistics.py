"""When is it quietest? A signal that fills the span shows the floor in its pauses, however short.

The statistic is the power of a *moment*, with each bin taken over its own usual power. So a faint
rise of the whole span counts as much as a loud narrow burst. In noise it is about a Gamma variable.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccs_drivers.source import IqBlock
from ccs_dsp.arrays import Bins, Floats, Mask, Samples
from ccs_dsp.confidence import confidence_factor
from ccs_dsp.periodogram import BLACKMAN_HARRIS, Taper, make_taper, periodogram, transform
from ccs_dsp.quantisation import converter_step

MOMENT = 128
"""Samples. The gaps between Wi-Fi packets, and LTE's empty symbols, are a few times as long."""
RAREST = 1 / 32
"""What lasts for less of the time is no floor: a recorder's first samples, or a drop-out."""
LEAKAGE = 1e-8
"""Bins this far under the strongest hold only what the taper leaks."""
LOUD = 10.0
"""A signal that turns a gain down has at least this many times the power of the noise."""
MOST_SAMPLES = 1 << 19
"""Of the quiet frames. That gives each piece of the spectrum to 0.1 dB."""
STEADY = 16
"""So many stretches show an echo of a hundredth."""
ROUNDS = 3
"""Each round takes the usual power from the quiet moments of the one before."""
LEAST_FRAMES = 4
"""Fewer give no spectrum to speak of."""
MOMENT_WORTH = 1 / make_taper(BLACKMAN_HARRIS, MOMENT, False).bins_per_sample
"""The independent samples in one bin."""


@dataclass(frozen=True)
class QuietFrames:
    moments: Bins
    times_s: Floats
    """The power of all the survey's moments by bin, and their middles."""
    soft: Mask
    """Those in which nothing is loud enough to squeeze the rest."""
    usual: Bins
    """The mean of those in quiet frames."""
    lowest: float
    """The level of the quiet moments over that: under 1 in impulsive noise."""
    is_steady: bool
    """Most of the quiet times' power lies where nothing far louder comes."""
    taper: Taper
    spectra: Samples
    """The quiet frames, which are as long as the quiet times allow."""
    steady: list[Samples]
    """Up to `STEADY` stretches that are quiet as a whole, or if those are few, not loud."""
    step: float
    """Of the converter."""


def find_quiet_frames(
    excerpts: Sequence[IqBlock], rate_hz: float, size: int, rise: float
) -> QuietFrames:
    """Frames are of `size` samples, unless shorter ones show a floor `rise` times lower."""
    runs = [np.ascontiguousarray(block.samples, np.complex64) for block in excerpts]
    counts, step = [len(run) // MOMENT for run in runs], converter_step(max(runs, key=len))
    samples = np.concatenate([run[: n * MOMENT] for run, n in zip(runs, counts, strict=True)])
    moments = periodogram(samples[None], make_taper(BLACKMAN_HARRIS, MOMENT, False), 1).power
    moments += np.float32(step**2 / 6 + np.finfo("f4").tiny)
    # A loud signal may squeeze the noise, by clipping or through an AGC. That is no lull.
    totals = np.einsum("mk->m", moments)
    some = np.flatnonzero(soft := _lowest(totals, LOUD))
    usual = np.exp(np.log(moments[some[:: 1 + (len(some) >> 10)]]).mean(axis=0))
    for _ in range(ROUNDS):  # a stopband holds only leakage or rounding, and so has no say
        weights = 1 / (usual + np.float32(max(LEAKAGE * usual.max(), LOUD * step**2)))
        levels, shares = np.einsum("mk,k->m", moments, weights), usual * weights
        reach = float(confidence_factor(MOMENT_WORTH * shares.sum() ** 2 / (shares @ shares)))
        quiet = _lowest(levels, reach)
        usual = np.einsum("m,mk->k", quiet.astype("f4"), moments)
    ends, floor = np.cumsum(counts), levels[quiet].mean()
    while True:
        each = size // MOMENT
        firsts = [
            np.arange(end - n, end - each + 1, each) for n, end in zip(counts, ends, strict=True)
        ]
        frames = np.concatenate(firsts)[:, None] + np.arange(each)
        frames = frames[_lowest(levels[frames].mean(axis=1), reach)]
        # Impulsive noise has lulls too. What it adds on average is less than a signal.
        if each == 1 or (len(frames) >= LEAST_FRAMES and levels[frames].mean() < rise * floor):
            break
        size //= 2
    means = np.add.reduceat(levels, ends - counts) / counts / levels[frames].mean()
    few = np.count_nonzero(means < math.sqrt(reach)) < min(len(runs) / 2, STEADY)
    steady = [
        runs[at]
        for at in means.argsort()[:STEADY]
        if means[at] < (LOUD * means.min() if few else math.sqrt(reach))
    ]
    times_s = [
        (block.start_s or 0.0) + (np.arange(n) + 0.5) * MOMENT / rate_hz
        for block, n in zip(excerpts, counts, strict=True)
    ]
    frames = frames[:: 1 + frames.size * MOMENT // MOST_SAMPLES]
    taper = make_taper(BLACKMAN_HARRIS, size, False)
    spectra = transform(samples.reshape(-1, MOMENT)[frames].ravel(), taper, np.arange(len(frames)))
    usual = moments[frames.ravel()].mean(axis=0)
    # A click between two moments is hidden by their tapers, and is not by a frame's.
    white = np.abs(spectra) ** 2 @ (1 / usual).repeat(each)
    spectra = spectra[white <= reach * np.median(white)]
    # Nor is a click a change of gain. It is in one moment, or in two.
    clicks = np.flatnonzero(levels > LOUD * np.maximum(np.roll(levels, 2), np.roll(levels, -2)))
    moments[clicks] = moments[clicks - 2]
    lowest = float(floor / levels[frames].mean())
    is_steady = bool(usual @ (moments.mean(axis=0) > LOUD * usual) < usual.sum() / 2)
    times = np.concatenate(times_s)
    return QuietFrames(moments, times, soft, usual, lowest, is_steady, taper, spectra, steady, step)


def _lowest(levels: Bins, reach: float) -> Mask:
    if len(levels) < 2:
        return np.ones(len(levels), bool)
    lowest: Mask = levels <= reach * np.sort(levels)[math.ceil(RAREST * len(levels))]
    return lowest
