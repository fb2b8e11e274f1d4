"""Array types, and the small array operations that several modules share."""

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.kernels import kernel

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Bins = NDArray[np.float32]
Samples = NDArray[np.complex64]
Runs = list[Samples]
"""Samples in runs of one length, each of them contiguous."""
Complexes = NDArray[np.complex128]
Indexes = NDArray[np.intp]
Edges = NDArray[np.intp]
"""Shape (2, ranges): the first bin of each range, and the bin after its last."""
TINY = float(np.finfo(np.float32).tiny)


@kernel
def range_sums(bins: Bins, edges: Edges) -> Floats:
    """Sums each range along the last axis. Ranges may overlap, and an empty range sums to 0."""
    sums: Floats = np.add.reduceat(bins, edges.T.ravel(), axis=-1)[..., ::2].astype(np.float64)
    sums *= edges[0] < edges[1]
    return sums


@kernel
def extremes(runs: Runs) -> Floats:
    """Returns the lowest and the highest I or Q value of each run, or NaN unless all are finite."""
    both = np.array([(x.min(), x.max()) for x in (run.view(np.float32) for run in runs)], float)
    return np.where(np.isfinite(both).all(axis=1, keepdims=True), both, np.nan)


@kernel
def summarise(power: Bins, subbands: int) -> tuple[Bins, Bins, Floats]:
    """Of looks by blocks by bins: the sum and maximum over the blocks, and sums of sub-bands."""
    bands = pieces(power, power.shape[2] // subbands)
    return power.sum(axis=1), np.fmax.reduce(power, axis=1, initial=0), bands


@kernel
def sums_where(values: Floats, marks: Mask) -> Floats:
    """Sums the marked values of each column."""
    sums: Floats = (values * marks).sum(axis=0)
    return sums


def decibels(power: Floats | Bins | float) -> Floats:
    level: Floats = 10 * np.log10(np.maximum(power, TINY), dtype=np.float64)
    return level


def running_median(values: Floats, count: int) -> Floats:
    """A median filter: removes features shorter than `count` / 2, and leaves steps in place."""
    places = np.arange(len(values))[:, None] + np.arange(count) - count // 2
    median: Floats = np.sort(values[places.clip(0, len(values) - 1)])[:, count // 2]
    return median


def runs(marks: Mask) -> list[slice]:
    """Returns the runs of consecutive True values."""
    ends = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return list(map(slice, ends[::2], ends[1::2]))


@kernel
def pieces(bins: Bins | Mask, step: int) -> Floats:
    """Sums groups of `step` bins along the last axis. Leftover bins are dropped at both ends."""
    size = bins.shape[-1]
    first = size % step // 2
    whole = bins[..., first : first + size // step * step]
    groups = whole.reshape(*bins.shape[:-1], size // step, step)
    sums: Floats = np.einsum("...k->...", groups, dtype="f4")
    return sums.astype(np.float64)
