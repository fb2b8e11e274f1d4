"""Power by frequency bin from tapered FFT frames, and how many independent samples that is."""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Floats, Samples

CHUNK = 1 << 19
"""Samples transformed at once. Each call waits for the interpreter, which costs more than cache."""
HANN = (0.5, 0.5)
BLACKMAN_HARRIS = (0.35875, 0.48829, 0.14128, 0.01168)
"""Leaks 92 dB down, for 1.4 times the samples that Hann needs."""


@dataclass(frozen=True, eq=False)
class Taper:
    weights: NDArray[np.float32]
    """One for each I and each Q, such that noise of power p gives p in every bin of `_fft`."""
    hop: int
    bins_per_sample: float
    """The taper correlates bins and overlapping frames: this many make one independent sample."""
    dc_bins: int
    """How far either side of 0 Hz a constant reaches."""
    skirt_bins: int
    """How far a strong signal reaches past its edge."""

    @property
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
    power: NDArray[np.float32]
    """Rows by bins, lowest frequency first. A row is one block of one run of samples."""
    frames: int
    """How many are summed in each row."""
    constant: NDArray[np.float32]
    """By run: the part of all its power which is a constant offset."""


def periodogram(runs: Samples, taper: Taper, frames_per_block: int) -> Periodogram:
    """Of one run cut into blocks, or of several runs of one block each. A run is a row."""
    size, available = taper.size, (len(runs[0]) - taper.size) // taper.hop + 1
    frames = min(frames_per_block, available)
    blocks, step = available // frames, 8 * taper.hop
    total, apart = len(runs) * blocks, runs.strides[0] if len(runs) > 1 else frames * step
    framed = np.ndarray((total, frames, 2 * size), np.float32, runs, strides=(apart, step, 4))
    power = np.empty((total, size), np.float32)
    dc = slice(size // 2 - taper.dc_bins, size // 2 + taper.dc_bins + 1)
    offsets = np.zeros((total, 2 * taper.dc_bins + 1), np.complex64)
    at_once = max(1, CHUNK // size)
    rows = max(1, at_once // frames)
    scratch = np.empty((min(rows, total), min(at_once, frames), 2 * size), np.float32)
    for row, frame in itertools.product(range(0, total, rows), range(0, frames, at_once)):
        some = slice(frame, frame + at_once)
        parts = scratch[: min(rows, total - row), : min(at_once, frames - frame)]
        np.multiply(framed[row : row + rows, some], taper.weights, out=parts)
        offsets[row : row + rows] += _fft(parts.view(np.complex64))[..., dc].sum(axis=1)
        squares = np.einsum("bfk,bfk->bk", parts, parts)
        if frame:
            power[row : row + rows] += squares[:, ::2] + squares[:, 1::2]
        else:
            np.add(squares[:, ::2], squares[:, 1::2], out=power[row : row + rows])
    sums = offsets.reshape(len(runs), blocks, -1).sum(axis=1).view(np.float32)
    return Periodogram(power, frames, np.einsum("lk,lk->l", sums, sums) / (blocks * frames))


def welch(samples: Samples, size: int, window: tuple[float, ...] = HANN) -> Floats:
    """Welch's estimate, lowest frequency first. White noise of power p reads p in every bin."""
    run = np.ascontiguousarray(samples, np.complex64)[None]
    power, frames, _ = periodogram(run, make_taper(window, size, overlap=True), len(samples))
    return np.asarray(power[0] / frames, np.float64)


def transform(samples: Samples, taper: Taper, frames: NDArray[np.intp]) -> Samples:
    """The spectra of some frames, with their phases."""
    framed = np.lib.stride_tricks.sliding_window_view(samples, taper.size)[frames * taper.hop]
    parts = framed.view(np.float32)
    parts *= taper.weights
    return _fft(framed)


def _fft(frames: Samples) -> Samples:
    """In place. Only with a norm does NumPy keep to single precision, which is far quicker."""
    np.fft.fft(frames, norm="ortho", out=frames)  # type: ignore[arg-type]
    return frames
