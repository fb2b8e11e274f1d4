"""A piecewise-constant density, such as energy over frequency or over time."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Indexes
from ccs_dsp.kernels import kernel


class Histogram(NamedTuple):
    """It is stored as its integral, so that the mass in any interval takes two lookups."""

    edges: Floats
    sums: Floats  # the mass below each edge

    @classmethod
    def of(cls, edges: Floats, masses: Floats) -> "Histogram":
        return cls(edges, _integral(masses))

    @property
    def total(self) -> float:
        return self.sums.item(-1)

    @property
    def masses(self) -> Floats:
        return self.sums[1:] - self.sums[:-1]

    @property
    def widths(self) -> Floats:
        return self.edges[1:] - self.edges[:-1]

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


@kernel
def _integral(masses: Floats) -> Floats:
    return np.concatenate(([0.0], masses.cumsum()))


def aligned(histograms: Sequence[Histogram]) -> tuple[Floats, Floats]:
    """Returns the union of their edges, and a row of masses for each."""
    edges = np.unique(np.concatenate([one.edges for one in histograms]))
    return edges, np.array([one.between(edges) for one in histograms])


def summed(histograms: Sequence[Histogram]) -> Histogram:
    return Histogram(*_summed(*HistogramStack.of(histograms)))


class HistogramStack(NamedTuple):
    """Many histograms laid end to end, so that one call looks up intervals in all of them."""

    edges: Floats
    sums: Floats
    bounds: Indexes  # where each begins, and then the length of all

    @classmethod
    def of(cls, histograms: Sequence[Histogram]) -> "HistogramStack":
        edges, sums = zip(*histograms, strict=True)
        bounds = np.array([*itertools.accumulate(map(len, edges), initial=0)])
        return cls(np.concatenate(edges), np.concatenate(sums), bounds)

    @property
    def low(self) -> Floats:
        return self.edges[self.bounds[:-1]]

    @property
    def high(self) -> Floats:
        return self.edges[self.bounds[1:] - 1]

    def between(self, which: Indexes, edges: Floats) -> Floats:
        """As `Histogram.between`, with a column of `edges` for each histogram in `which`."""
        low, high = self.low, self.high
        offsets = (high - low + 1).cumsum() - high  # so that one interpolation serves them all
        inside = np.minimum(np.maximum(edges, low[which]), high[which]) + offsets[which]
        shifted = self.edges + offsets.repeat(np.diff(self.bounds))
        sums: Floats = np.interp(inside.T, shifted, self.sums).T
        return np.maximum(sums[1:] - sums[:-1], 0)


@kernel
def _summed(edges: Floats, sums: Floats, bounds: Indexes) -> tuple[Floats, Floats]:
    union, parts = np.unique(edges), itertools.pairwise(bounds)
    return union, np.sum([np.interp(union, edges[a:b], sums[a:b]) for a, b in parts], axis=0)
