"""The spectrum and the envelope of a rectangle of spectrogram that holds a burst.

`excess` is by row (a block of time) and cell (a range of frequency): the power over the noise
floor, minus 1. `times_s` has two rows: the start and the end of each row of `excess`. A mean of
`count` independent samples of noise has a standard error of 1/√`count`.
"""

import math

import numpy as np

from ccs_dsp.arrays import Bins, Floats, Indexes, Mask
from ccs_dsp.kernels import kernel
from ccs_dsp.morphology import dilation

NOISE_SIGMAS = 3.5  # a level within this many standard errors of the floor may be noise
DYNAMIC_RANGE = 30.0  # a level this far under a burst's peak, 15 dB, is not part of that burst
FLOOR_RIPPLE = 0.3
"""How far above 1 a receiver's normalised floor may lie, however long it is averaged."""
MIN_SMOOTHED_COUNT = 8  # cells are smoothed until each holds this many independent samples
ON_RATIO = 3.0  # a row within this factor of the usual level was on throughout
MIN_LEVEL = 1e-9  # keeps an envelope positive


@kernel
def mean_spectrum(excess: Bins, on: Mask, times_s: Floats) -> tuple[Mask, Floats]:
    """Returns the rows in which any cell is `on`, and the mean excess during them, or else 0."""
    is_on = np.asarray(on.any(axis=1))
    weights = (times_s[1] - times_s[0]) * is_on
    return is_on, ((weights / (weights.sum() or 1)).astype(np.float32) @ excess).astype(float)


@kernel
def range_snrs(
    mean: Floats, columns: Indexes, sizes: Indexes, on: Mask, top: int, bottom: int
) -> tuple[Floats, Floats]:
    """For the ranges from the first of the cells' rising `columns` to the last: the sum of `mean`,
    and that over the range's size, or 0 if it was not `on` in these rows of the spectrogram.
    """
    sums: Floats = np.bincount(columns - columns[0], mean).astype(float)
    ranges = slice(columns[0], columns[-1] + 1)
    return sums, sums / sizes[ranges] * on[top:bottom, ranges].any(axis=0)


@kernel
def loud_spans(
    excess: Bins, is_on: Mask, times_s: Floats, mean: Floats, count: float, spill: int, gap_s: float
) -> tuple[Indexes, Indexes, float]:
    """Cuts at the silences and far weaker stretches that last for `gap_s`.

    Returns the first row of each span and the row after it, widened by `spill` rows; the loud rows;
    and by how much the loudest row outside the spans exceeds the noise, which may be negative.
    """
    weights = np.maximum(mean, 0) / (1 + np.abs(mean))  # cells that hold only noise count little
    envelope = (excess @ weights.astype(np.float32)) * is_on
    noise = NOISE_SIGMAS * math.sqrt(weights @ weights * is_on.sum() / count)
    # A cell is also on for a stronger neighbour, so a row must stand out by itself too.
    is_loud = envelope > max(envelope.max() / DYNAMIC_RANGE, min(noise, weights @ mean / 4))
    kept, (starts_s, ends_s) = np.flatnonzero(dilation(is_loud, spill) & is_on), times_s
    is_break = (kept[1:] > kept[:-1] + 1) & (starts_s[kept[1:]] >= ends_s[kept[:-1]] + gap_s)
    firsts, lasts = (
        np.append(kept[:1], kept[1:][is_break]),
        np.append(kept[:-1][is_break], kept[-1:]),
    )
    for first, last in zip(firsts, lasts, strict=True):
        envelope[first : last + 1] = 0
    return np.c_[firsts, lasts + 1], np.flatnonzero(is_loud), max(float(envelope.max()), 0) - noise


@kernel
def signal_weights(
    mean: Floats, count: float, shape: Bins, widths_hz: Floats
) -> tuple[Bins, float, int, int]:
    """Returns the weights that turn excess into power, in units of the noise in 1 Hz.

    They leave out the cells that hold only noise, and undo the division by the floor's `shape`. The
    other results are the mean of that shape under the signal, the first cell that has a weight, and
    the cell after the last.
    """
    size = min(math.ceil(MIN_SMOOTHED_COUNT / count) | 1, (len(mean) - 1) | 1)
    smooth = np.convolve(mean, np.ones(size) / size, "same")
    noise = max(NOISE_SIGMAS / math.sqrt(count * size), FLOOR_RIPPLE)
    is_signal = (smooth > min(noise, FLOOR_RIPPLE * smooth.max())) & (mean > 0)
    if not len(kept := np.flatnonzero(is_signal)):
        return np.zeros_like(shape), 1.0, 0, 0
    usual = float(mean[kept] @ shape[kept] / mean[kept].sum())
    weights = widths_hz * shape * is_signal / usual
    return weights.astype(np.float32), usual, kept.item(0), kept.item(-1) + 1


@kernel
def envelope(
    excess: Bins, is_on: Mask, times_s: Floats, weights: Bins
) -> tuple[Floats, float, Floats, Floats]:
    """Returns each row's power; the power while on; and the edges and masses of a histogram.

    That holds each row's level until the next row, which on a radio may come much later. The time
    between them was not heard, so it must not change the power.
    """
    levels = np.maximum((excess @ weights) * is_on, MIN_LEVEL, dtype=float)
    edges_s = np.append(times_s[0], times_s[1, -1])
    power, held_s = power_while_on(levels, times_s[1] - times_s[0]), np.diff(edges_s)
    return levels, power, edges_s, levels * held_s * (power / power_while_on(levels, held_s))


@kernel
def power_while_on(levels: Floats, lengths_s: Floats) -> float:
    """Returns the energy over the time on. A row far under the usual level counts only in part."""
    usual = float((levels * levels) @ lengths_s) / (energy := float(levels @ lengths_s))
    return energy / float(np.minimum(levels * (ON_RATIO / usual), 1) @ lengths_s)
