"""Welch's periodogram: the sum of |FFT(w·x)|² over frames x with a taper (window function) w.

In Gaussian noise each bin of one frame is exponential. Neighbouring bins and overlapping frames
are correlated, so a sum of B bins over F frames is close to a Gamma variable of shape
n = B·F / `Taper.bins_per_sample`: the effective number of independent samples. See Welch, "The use
of fast Fourier transform for the estimation of power spectra".
"""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Bins, Floats, Indexes, Samples

FFT_BATCH_SAMPLES = 1 << 19
"""Large, because each call waits for the interpreter lock, which costs more than cache misses."""
FLOOR_SUBBANDS = 32
HANN = (0.5, 0.5)
BLACKMAN_HARRIS = (0.35875, 0.48829, 0.14128, 0.01168)
"""Cosine terms. Its sidelobes are 92 dB down, and it needs 1.4 times the samples that Hann does."""


@dataclass(frozen=True, eq=False)
class Taper:
    weights: Bins
    """One weight for each I and each Q, scaled so that noise of power p gives p in every bin."""
    hop: int
    bins_per_sample: float
    """How many bins, counted over all frames, are worth one independent sample."""
    dc_bins: int
    """How many bins a constant offset reaches on each side of 0 Hz."""
    skirt_bins: int
    """How many bins a strong signal leaks past its edge."""

    @functools.cached_property
    def size(self) -> int:
        return len(self.weights) // 2


@functools.lru_cache(maxsize=32)
def make_taper(terms: tuple[float, ...], size: int, overlap: bool) -> Taper:
    phase = 2 * np.pi * np.arange(size) / size
    window = np.sum([(-1) ** k * a * np.cos(k * phase) for k, a in enumerate(terms)], axis=0)
    window /= np.sqrt(np.sum(window**2))
    hop = size // 2 if overlap else size
    # By Parseval, a sum over many bins and frames weighs each sample by the squares that cover it.
    cover = (window**2).reshape(-1, hop).sum(axis=0)
    window[1::2] *= -1  # moves 0 Hz to the middle bin, which spares a shift
    return Taper(
        weights=np.repeat(window * np.sqrt(size), 2).astype(np.float32),
        hop=hop,
        bins_per_sample=float(size * np.sum(cover**2)),
        dc_bins=len(terms) - 1,
        skirt_bins=max(3, len(terms)),
    )


class Periodogram(NamedTuple):
    power: Bins
    """Shape (rows, bins), lowest frequency first. A row is one block of one run of samples."""
    frames: int
    """The number of frames summed in each row."""
    constant: Bins
    """Shape (runs,): the part of each run's summed power that is a constant offset."""


def periodogram(runs: Samples, taper: Taper, frames_per_block: int) -> Periodogram:
    """`runs` has shape (runs, samples): one run of many blocks, or many runs of one block each."""
    size, available = taper.size, (len(runs[0]) - taper.size) // taper.hop + 1
    frames = min(frames_per_block, available)
    blocks, step = available // frames, 8 * taper.hop
    total, stride = len(runs) * blocks, runs.strides[0] if len(runs) > 1 else frames * step
    framed = np.ndarray((total, frames, 2 * size), np.float32, runs, strides=(stride, step, 4))
    power = np.empty((total, size), np.float32)
    dc = slice(size // 2 - taper.dc_bins, size // 2 + taper.dc_bins + 1)
    offsets = np.zeros((total, 2 * taper.dc_bins + 1), np.complex64)
    at_once = max(1, FFT_BATCH_SAMPLES // size)
    rows = max(1, at_once // frames)
    scratch = np.empty((min(rows, total), min(at_once, frames), 2 * size), np.float32)
    for row, frame in itertools.product(range(0, total, rows), range(0, frames, at_once)):
        batch = slice(frame, frame + at_once)
        parts = scratch[: min(rows, total - row), : min(at_once, frames - frame)]
        np.multiply(framed[row : row + rows, batch], taper.weights, out=parts)
        offsets[row : row + rows] += _fft(parts.view(np.complex64))[..., dc].sum(axis=1)
        squares = np.einsum("bfk,bfk->bk", parts, parts)
        if frame:
            power[row : row + rows] += squares[:, ::2] + squares[:, 1::2]
        else:
            np.add(squares[:, ::2], squares[:, 1::2], out=power[row : row + rows])
    sums = offsets.reshape(len(runs), blocks, -1).sum(axis=1).view(np.float32)
    return Periodogram(power, frames, np.einsum("lk,lk->l", sums, sums) / (blocks * frames))


def rough_floor(power: Bins, share: float) -> Bins:
    """Estimates the noise in a bin of each row, from the middle `share` of its bins.

    As in order-statistic CFAR, it is the mean power of one of the weakest sub-bands.
    """
    step = int(share * power.shape[1] / FLOOR_SUBBANDS) or 1
    first = (power.shape[1] - step * FLOOR_SUBBANDS) // 2
    sums = power[:, first : first + step * FLOOR_SUBBANDS].reshape(-1, FLOOR_SUBBANDS, step).sum(2)
    sums.sort()
    floor: Bins = sums[:, FLOOR_SUBBANDS // 10] / step
    return floor


def welch(samples: Samples, size: int, window: tuple[float, ...] = HANN) -> Floats:
    """Welch's estimate, lowest frequency first. White noise of power p reads p in every bin."""
    run = np.ascontiguousarray(samples, np.complex64)[None]
    power, frames, _ = periodogram(run, make_taper(window, size, overlap=True), len(samples))
    return np.asarray(power[0] / frames, np.float64)


def transform(samples: Samples, taper: Taper, frames: Indexes) -> Samples:
    """Returns the complex spectra of the frames with the given indexes."""
    framed = np.lib.stride_tricks.sliding_window_view(samples, taper.size)[frames * taper.hop]
    parts = framed.view(np.float32)
    parts *= taper.weights
    return _fft(framed)


def _fft(frames: Samples) -> Samples:
    """Works in place. NumPy keeps to single precision, which is far faster, only with a norm."""
    np.fft.fft(frames, norm="ortho", out=frames)  # type: ignore[arg-type]
    return frames
