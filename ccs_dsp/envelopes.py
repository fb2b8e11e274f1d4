"""Whether the power in two bands rises and falls together, or in turn, or each by itself.

The fast test takes each band's envelope from the samples. If two envelopes are independent, the
phase between their Fourier components is uniform, whatever their spectra. So over K components
z = Σ cos φ / √(K/2) is standard normal: Rayleigh's V test. It is made for each octave of K, since
the keying may be at any rate. The slow test is Fisher's z of the correlation between the changes
from one block to the next.

Each gives a correlation, which is 0 unless it is more than chance.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Floats

SAMPLES = 1 << 15
"""The most that the fast test takes."""
WIDEST = 4096
"""Of their bins, a band gives at most so many."""
SIGMAS = 5.5
"""Chance passes one test in 25 million, and a watch makes millions in a day."""
FEWEST = 16
"""With fewer components than this, z cannot reach that."""
OUTLIERS = 0.05
"""So many of the largest changes are cut down, so that one click or gain step proves nothing."""
HUM = 0.15
"""A receiver's gain wavers by less, and moves every envelope alike."""


def fast(
    samples: NDArray[np.complex64], bands: Sequence[tuple[float, float]]
) -> NDArray[np.float32]:
    """For each pair of bands, whose edges are shares of the sample rate from its centre."""
    shift = len(samples).bit_length() - 3
    size = len(samples) >> shift << shift  # 4 to 7 times a power of two is quick to transform
    ramp = np.sin(np.linspace(0, np.pi / 2, size // 8, dtype=np.float32)) ** 2
    tapered = samples[:size] / max(np.abs(samples[:size].view(np.float32)).max(), np.float32(1e-30))
    tapered[: len(ramp)] *= ramp
    tapered[size - len(ramp) :] *= ramp[::-1]
    bins = np.fft.fft(tapered, norm="ortho")
    widths = np.array([min(max(round((high - low) * size), 1), WIDEST) for low, high in bands])
    length = 1 << max(math.ceil(math.log2(2 * widths.max())), 4)
    narrowed = np.zeros((len(bands), length), np.complex64)
    for row, (low, high), width in zip(narrowed, bands, widths.tolist(), strict=True):
        first = round(((low + high) * size - width) / 2)
        row[:width] = bins.take(range(first, first + width), mode="wrap")
    envelopes = np.abs(np.fft.ifft(narrowed, norm="ortho"))
    changes = _changes(envelopes[:, length // 8 - 1 : length - length // 8])
    lines = np.fft.rfft(changes, norm="ortho")[:, 1:].astype(np.complex64)
    # An envelope has no component beyond the width of its band.
    lines *= np.arange(lines.shape[1]) < 0.75 * widths[:, None]
    sizes = np.abs(lines)
    phases, values = (lines / np.maximum(sizes, 1e-30)).view(np.float32), lines.view(np.float32)
    best = np.zeros((len(bands), len(bands)), np.float32)
    cosines, products = np.zeros((2, *best.shape), np.float32)
    reach, first, last = np.minimum.outer(widths, widths) * 0.75, 0, FEWEST
    while first < reach.max():
        octave = slice(2 * first, 2 * last)
        cosines += phases[:, octave] @ phases[:, octave].T
        products += values[:, octave] @ values[:, octave].T
        norms = np.sqrt(products.diagonal()) + 1e-15
        r = products / norms / norms[:, None]
        components = np.minimum(reach, last)
        z = cosines / np.sqrt(components / 2)
        # Regular keying has few components. A high correlation then counts by Fisher's z.
        shown = r > np.tanh(SIGMAS / np.sqrt(np.maximum(2 * components - 3, 1)))
        shown = (shown & (r > 0.5)) | ((np.abs(z) > SIGMAS) & (z * r > 0))
        better = shown & (np.abs(r) > np.abs(best)) & (first < reach)
        best[better] = r[better]
        first, last = last, 2 * last
    return best


def slow(powers: Floats) -> Floats:
    """For each pair of rows, which hold a power for each block."""
    if (blocks := powers.shape[1]) < FEWEST / 2:
        return np.zeros((len(powers), len(powers)))
    changes = _changes(np.sqrt(np.maximum(powers, 0)))
    products = changes @ changes.T
    norms = np.sqrt(products.diagonal()) + 1e-15
    r: Floats = products / norms / norms[:, None]
    # Differences of independent values are correlated: it takes three to count for two.
    return r * (np.abs(r) > math.tanh(SIGMAS / math.sqrt((blocks - 4) / 1.5)))


def _changes(envelopes: NDArray[np.floating]) -> NDArray[np.floating]:
    moves = envelopes.std(axis=1) > HUM * envelopes.mean(axis=1)
    changes = np.diff(envelopes) * moves[:, None]
    rank = changes.shape[1] - 1 - max(int(OUTLIERS * changes.shape[1]), 2)
    most = np.partition(np.abs(changes), rank)[:, rank, None]
    tamed: NDArray[np.floating] = np.minimum(np.maximum(changes, -most), most)
    return tamed
