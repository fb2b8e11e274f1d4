"""Welch's periodogram: the sum of |FFT(w·x)|² over frames x with a taper (window function) w.

In Gaussian noise each bin of one frame is exponential. Neighbouring bins and overlapping frames
are correlated, so a sum of B bins over F frames is close to a Gamma variable of shape
n = B·F / `Taper.bins_per_sample`: the effective number of independent samples. See Welch, "The use
of fast Fourier transform for the estimation of power spectra".
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ccs_dsp.arrays import Bins, Complexes, Floats, Indexes, Runs, Samples, pieces
from ccs_dsp.kernels import kernel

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
    """`size` is a power of two, from 64."""
    phase = 2 * np.pi * np.arange(size) / size
    window = np.sum([(-1) ** k * a * np.cos(k * phase) for k, a in enumerate(terms)], axis=0)
    window /= np.sqrt(np.sum(window**2))
    hop = size // 2 if overlap else size
    # By Parseval, a sum over many bins and frames weighs each sample by the squares that cover it.
    cover = (window**2).reshape(-1, hop).sum(axis=0)
    window[1::2] *= -1  # moves 0 Hz to the middle bin, which spares a shift
    return Taper(
        weights=np.repeat(window, 2).astype(np.float32),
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
    constant: Floats
    """Shape (runs,): the part of each run's summed power that is a constant offset."""


def periodogram(runs: Runs, taper: Taper, frames_per_block: int) -> Periodogram:
    """Takes one run of many blocks, or many runs of one block each."""
    frames = min(frames_per_block, (len(runs[0]) - taper.size) // taper.hop + 1)
    power, dc = _block_powers(runs, taper.weights, taper.hop, frames, taper.dc_bins)
    constant = np.vecdot(dc, dc).real * (len(runs) / (len(power) * frames))
    return Periodogram(power, frames, constant)


@kernel
def _block_powers(
    runs: Runs, weights: Bins, hop: int, frames: int, dc_bins: int
) -> tuple[Bins, Complexes]:
    """Returns `Periodogram.power`, and each run's sum of the complex bins round 0 Hz."""
    size = len(weights) // 2
    blocks = ((len(runs[0]) - size) // hop + 1) // frames
    samples = np.stack(runs) if len(runs) > 1 else runs[0][None]
    framed = sliding_window_view(samples.view(np.float32), 2 * size, axis=1)[:, :: 2 * hop]
    values = framed[:, : blocks * frames] * (weights * np.float32(size**0.5))
    dc = _fft(values.view(np.complex64))[..., size // 2 - dc_bins : size // 2 + dc_bins + 1]
    values = values.reshape(-1, frames, 2 * size)
    squares = np.einsum("bfk,bfk->bk", values, values)
    return squares[:, ::2] + squares[:, 1::2], dc.sum(axis=1, dtype=np.complex128)


def rough_floor(power: Bins, share: float) -> Floats:
    """Estimates the noise in a bin of each row, from the middle `share` of its bins.

    As in order-statistic CFAR, it is the mean power of one of the weakest sub-bands.
    """
    step = int(share * power.shape[1] / FLOOR_SUBBANDS) or 1
    first = (power.shape[1] - step * FLOOR_SUBBANDS) // 2
    sums = pieces(power[:, first : first + step * FLOOR_SUBBANDS], step)
    sums.sort()
    floor: Floats = sums[:, FLOOR_SUBBANDS // 10] / step
    return floor


def welch(samples: Samples, size: int, window: tuple[float, ...] = HANN) -> Floats:
    """Welch's estimate, lowest frequency first. White noise of power p reads p in every bin."""
    run = np.ascontiguousarray(samples, np.complex64)
    power, frames, _ = periodogram([run], make_taper(window, size, overlap=True), len(samples))
    return np.asarray(power[0] / frames, np.float64)


@kernel
def transform(samples: Samples, weights: Bins, starts: Indexes) -> Samples:
    """Returns the complex spectra of the frames that begin at these samples."""
    framed = sliding_window_view(samples, size := len(weights) // 2)[starts]
    values = framed.view(np.float32)
    values *= weights * np.float32(size**0.5)
    return _fft(framed)


@kernel
def frame_powers(samples: Samples, weights: Bins, starts: Indexes) -> Bins:
    """Returns the squared magnitudes of `transform`."""
    squares = np.square(transform(samples, weights, starts).view(np.float32))
    return squares[:, ::2] + squares[:, 1::2]


def _fft(frames: Samples) -> Samples:
    """Works in place. NumPy keeps to single precision, which is far faster, only with a norm."""
    np.fft.fft(frames, norm="ortho", out=frames)  # type: ignore[arg-type]
    return frames
