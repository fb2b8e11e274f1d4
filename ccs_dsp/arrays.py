"""Array types, and the small array operations that several modules share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Bins = NDArray[np.float32]
Edges = NDArray[np.intp]
"""Two rows: the first bin of each range, and the one after its last."""


def range_sums(bins: Bins, edges: Edges) -> Floats:
    """Along the last axis. Ranges may overlap, and an empty one sums to 0."""
    sums: Floats = np.add.reduceat(bins, edges.T.ravel(), axis=-1)[..., ::2].astype(np.float64)
    sums *= edges[0] < edges[1]
    return sums


Indexes = NDArray[np.intp]

Samples = NDArray[np.complex64]


def decibels(power: Floats | Bins | float) -> Floats:
    level: Floats = 10 * np.log10(np.maximum(power, np.finfo("f4").tiny), dtype=np.float64)
    return level


def running_median(values: Floats, count: int) -> Floats:
    """It takes out noise and what is under half as long, and keeps steps where they are."""
    places = (np.arange(len(values))[:, None] + np.arange(count) - count // 2).clip(
        0, len(values) - 1
    )
    median: Floats = np.sort(values[places])[:, count // 2]
    return median


def runs(marks: Mask) -> list[slice]:
    """The unbroken runs of marked places."""
    ends = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return list(map(slice, ends[::2], ends[1::2]))


def pieces(bins: Bins | Mask, step: int) -> Floats:
    """Sums of `step` bins along the last axis. What is left over is shared between the two ends."""
    size = bins.shape[-1]
    first = size % step // 2
    whole = bins[..., first : first + size // step * step]
    sums: Floats = np.einsum(
        "...k->...", whole.reshape(*bins.shape[:-1], size // step, step), dtype="f4"
    )
    return sums.astype(np.float64)
