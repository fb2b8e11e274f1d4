"""Envelope correlation: tests whether the powers of two bands vary together, or in opposition.

The null hypothesis is that two envelopes are independent. The phase φ between their Fourier
components is then uniform, so z = Σ cos φ / √(K/2) over K components is standard normal (the V
test; Mardia and Jupp, "Directional Statistics"). `fast` tests each octave of K, since keying may
have any rate. `slow` correlates the changes from block to block: over n independent pairs, Fisher's
z = √(n−3)·atanh r is standard normal. Both return correlations, set to 0 where not significant.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Floats, Samples

SAMPLES = 1 << 15  # the maximum number of samples to pass to `fast`
MAX_BAND_BINS = 4096  # bounds the work: only the middle of a wider band is used
THRESHOLD_SIGMAS = 5.5
"""Chance passes one test in 25 million, and a watch makes millions of tests in a day."""
MIN_COMPONENTS = 16  # with fewer components, z cannot reach the threshold
WINSORISED_SHARE = 0.05
"""This share of the largest changes is clipped, so that one click or gain step proves nothing."""
MIN_VARIATION = 0.15
"""A receiver's own gain varies by less than this share, and moves every envelope alike."""


def fast(samples: Samples, bands: Sequence[tuple[float, float]]) -> NDArray[np.float32]:
    """Correlates each pair of bands. Their edges are offsets as shares of the sample rate."""
    shift = len(samples).bit_length() - 3
    size = len(samples) >> shift << shift  # 4 to 7 times a power of two is quick to transform
    ramp = np.sin(np.linspace(0, np.pi / 2, size // 8, dtype=np.float32)) ** 2
    tapered = samples[:size] / max(np.abs(samples[:size].view(np.float32)).max(), np.float32(1e-30))
    tapered[: len(ramp)] *= ramp
    tapered[size - len(ramp) :] *= ramp[::-1]
    bins = np.fft.fft(tapered, norm="ortho")
    widths = np.clip([round((high - low) * size) for low, high in bands], 1, MAX_BAND_BINS)
    length = 1 << max(math.ceil(math.log2(2 * widths.max())), 4)
    narrowed = np.zeros((len(bands), length), np.complex64)
    for row, (low, high), width in zip(narrowed, bands, widths.tolist(), strict=True):
        first = round(((low + high) * size - width) / 2)
        row[:width] = bins[np.arange(first, first + width) % size]
    envelopes = np.abs(np.fft.ifft(narrowed, norm="ortho"))
    changes = _changes(envelopes[:, length // 8 - 1 : length - length // 8])
    lines = np.fft.rfft(changes, norm="ortho")[:, 1:].astype(np.complex64)
    # An envelope has no component beyond the width of its band.
    lines *= np.arange(lines.shape[1]) < 0.75 * widths[:, None]
    sizes = np.abs(lines)
    phases, values = (lines / np.maximum(sizes, 1e-30)).view(np.float32), lines.view(np.float32)
    best = np.zeros((len(bands), len(bands)), np.float32)
    cosines, products = np.zeros((2, *best.shape), np.float32)
    reach, first, last = np.minimum.outer(widths, widths) * 0.75, 0, MIN_COMPONENTS
    while first < reach.max():
        octave = slice(2 * first, 2 * last)
        cosines += phases[:, octave] @ phases[:, octave].T
        products += values[:, octave] @ values[:, octave].T
        norms = np.sqrt(products.diagonal()) + 1e-15
        r = products / norms / norms[:, None]
        components = np.minimum(reach, last)
        z = cosines / np.sqrt(components / 2)
        # Regular keying has few components. A high correlation then counts by Fisher's z.
        significant = r > np.tanh(THRESHOLD_SIGMAS / np.sqrt(np.maximum(2 * components - 3, 1)))
        significant = (significant & (r > 0.5)) | ((np.abs(z) > THRESHOLD_SIGMAS) & (z * r > 0))
        better = significant & (np.abs(r) > np.abs(best)) & (first < reach)
        best[better] = r[better]
        first, last = last, 2 * last
    return best


def slow(powers: Floats) -> Floats:
    """Correlates each pair of rows of `powers`, which has shape (bands, blocks)."""
    if (blocks := powers.shape[1]) < MIN_COMPONENTS / 2:
        return np.zeros((len(powers), len(powers)))
    changes = _changes(np.sqrt(np.maximum(powers, 0)))
    products = changes @ changes.T
    norms = np.sqrt(products.diagonal()) + 1e-15
    r: Floats = products / norms / norms[:, None]
    # Differences of independent values are correlated: three count as two.
    return r * (np.abs(r) > math.tanh(THRESHOLD_SIGMAS / math.sqrt((blocks - 4) / 1.5)))


def _changes(envelopes: NDArray[np.floating]) -> NDArray[np.floating]:
    moves = envelopes.std(axis=1) > MIN_VARIATION * envelopes.mean(axis=1)
    changes = np.diff(envelopes) * moves[:, None]
    rank = changes.shape[1] - 1 - max(int(WINSORISED_SHARE * changes.shape[1]), 2)
    limit = np.partition(np.abs(changes), rank)[:, rank, None]
    clipped: NDArray[np.floating] = np.minimum(np.maximum(changes, -limit), limit)
    return clipped
