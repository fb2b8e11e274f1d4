"""A piecewise-constant density, such as energy over frequency or over time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Indexes


class Histogram(NamedTuple):
    """It is stored as its integral, so that the mass in any interval takes two lookups."""

    edges: Floats
    sums: Floats  # the mass below each edge

    @classmethod
    def of(cls, edges: Floats, masses: Floats) -> "Histogram":
        sums = np.zeros(len(edges))
        masses.cumsum(out=sums[1:])
        return cls(edges, sums)

    @property
    def total(self) -> float:
        return self.sums.item(-1)

    @property
    def masses(self) -> Floats:
        return self.sums[1:] - self.sums[:-1]

    def between(self, edges: Floats) -> Floats:
        """Returns the mass between successive edges."""
        sums: Floats = np.interp(edges, self.edges, self.sums)
        return sums[1:] - sums[:-1]

    def quantiles(self, shares: Floats) -> Floats:
        places: Floats = np.interp(shares * self.total, self.sums, self.edges)
        return places

    def scaled(self, factor: float) -> "Histogram":
        return Histogram(self.edges, self.sums * factor)

    def last(self, bins: int) -> "Histogram":
        sums = self.sums[-bins - 1 :]
        return Histogram(self.edges[-bins - 1 :], sums - sums[0])


def aligned(histograms: Sequence[Histogram]) -> tuple[Floats, Floats]:
    """Returns the union of their edges, and a row of masses for each."""
    edges = np.concatenate([one.edges for one in histograms])
    edges.sort()
    edges = edges[np.append(True, edges[1:] > edges[:-1])]
    return edges, np.array([one.between(edges) for one in histograms])


def summed(histograms: Sequence[Histogram]) -> Histogram:
    edges, masses = aligned(histograms)
    return Histogram.of(edges, masses.sum(axis=0))


class HistogramStack:
    """Many histograms laid end to end, so that one call looks up intervals in all of them."""

    def __init__(self, histograms: Sequence[Histogram]) -> None:
        sizes = np.array([len(one.edges) for one in histograms])
        edges, stops = np.concatenate([one.edges for one in histograms]), sizes.cumsum()
        self.low, self.high = edges[stops - sizes], edges[stops - 1]
        self._offsets = (self.high - self.low + 1).cumsum() - self.high
        self._edges = edges + self._offsets.repeat(sizes)
        self._sums = np.concatenate([one.sums for one in histograms])
        self.totals = self._sums[stops - 1]

    def between(self, which: Indexes, edges: Floats) -> Floats:
        """As `Histogram.between`, with a column of `edges` for each histogram in `which`."""
        inside = np.minimum(np.maximum(edges, self.low[which]), self.high[which])
        sums: Floats = np.interp((inside + self._offsets[which]).T, self._edges, self._sums).T
        return np.maximum(sums[1:] - sums[:-1], 0)
