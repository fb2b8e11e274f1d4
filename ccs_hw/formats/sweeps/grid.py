"""The bins of a survey, and where the levels of each hop go among them."""

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Floats, Mask
from ccs_hw.formats.sweeps.table import Bins, Counts, Form, Keys

_SAME_STEP = 0.01
_HOLE = 1.75
"""Centres this many steps apart have a bin missing between them."""


class Grid:
    def __init__(self, form: Form, keys: Keys, counts: Counts) -> None:
        """From the rows at the start of a file. Where two steps overlap, the earlier one holds."""
        self._keys, firsts, hop_of = np.unique(keys, return_index=True, return_inverse=True)
        self._counts = np.zeros(len(firsts), np.intp)
        np.maximum.at(self._counts, hop_of, counts)
        self._offsets = self._counts.cumsum() - self._counts
        bins = form.bins(self._keys, self._counts)
        self._usable = np.ones(len(firsts), bool)
        self.hop_starts = np.zeros(0, np.intp)
        if bins.steps_hz is None:
            centers_hz = np.unique(bins.centers_hz)
            steps_hz = _local_steps(centers_hz)
        else:
            own = self._own(bins.centers_hz, bins.steps_hz, firsts)
            order = bins.centers_hz[own].argsort()
            centers_hz, steps_hz = bins.centers_hz[own][order], bins.steps_hz[own][order]
            hops = np.repeat(np.arange(len(firsts)), self._counts)[own][order]
            self.hop_starts = np.flatnonzero(np.diff(hops, prepend=-1))
        self.hop_count = int(self._usable.sum())
        self.low_hz, self.high_hz = _edges(Bins(centers_hz, steps_hz))
        self._bin_of = self.high_hz.searchsorted(bins.centers_hz).clip(max=len(centers_hz) - 1)

    def hops(self, keys: Keys, counts: Counts) -> Counts:
        """Each row's hop, from 0 at the lowest; −1 for a row that does not fit the bins."""
        hops = self._keys.searchsorted(keys).clip(max=len(self._keys) - 1)
        fits = (self._keys[hops] == keys) & (counts <= self._counts[hops]) & self._usable[hops]
        return np.where(fits, hops, -1)

    def bins(self, hops: Counts, counts: Counts) -> Counts:
        """The bin of each level of these rows."""
        starts = self._offsets[hops] - (counts.cumsum() - counts)
        bins: Counts = self._bin_of[np.repeat(starts, counts) + np.arange(counts.sum())]
        return bins

    def overlap(self, other: Bins) -> Mask:
        """By bin: whether any of those bins reaches into it."""
        halves_hz = 0 if other.steps_hz is None else other.steps_hz / 2
        firsts = self.high_hz.searchsorted(other.centers_hz - halves_hz, "right")
        ends = self.low_hz.searchsorted(other.centers_hz + halves_hz)
        size = len(self.low_hz) + 1
        changes = np.bincount(firsts, minlength=size) - np.bincount(ends, minlength=size)
        is_reached: Mask = changes.cumsum()[:-1] > 0
        return is_reached

    def _own(self, centers_hz: Floats, steps_hz: Floats, firsts: Counts) -> Mask:
        """The levels that get a bin to themselves. The others share one, or their hop is unused."""
        counts, lasts = self._counts, self._offsets + self._counts - 1
        hop_steps_hz = steps_hz[self._offsets]
        own, left = np.zeros(len(centers_hz), bool), np.ones(len(counts), bool)
        while left.any():
            step_hz = hop_steps_hz[left][firsts[left].argmin()]
            alike = left & (np.abs(hop_steps_hz / step_hz - 1) < _SAME_STEP)
            left &= ~alike
            if own.any():
                order = centers_hz[own].argsort()
                lows_hz, highs_hz = (
                    (centers_hz[own] + way * steps_hz[own])[order] for way in (-0.5, 0.5)
                )
                near = highs_hz.searchsorted(centers_hz[self._offsets], "right")
                self._usable &= ~alike | (np.append(lows_hz, np.inf)[near] >= centers_hz[lasts])
                alike &= self._usable
            tops_hz = np.maximum.accumulate(np.where(alike, centers_hz[lasts], -np.inf))
            below_hz = np.append(-np.inf, tops_hz[:-1]) + step_hz / 2
            own |= np.repeat(alike, counts) & (centers_hz > np.repeat(below_hz, counts))
        return own


def _local_steps(centers_hz: Floats) -> Floats:
    gaps_hz = np.diff(centers_hz) if len(centers_hz) > 1 else np.ones(1)
    near: NDArray[np.float64] = np.lib.stride_tricks.sliding_window_view(
        np.pad(gaps_hz, (3, 2), "reflect" if len(gaps_hz) > 1 else "edge"), 5
    )
    steps_hz: Floats = np.median(near, axis=1)[: len(centers_hz)]
    return steps_hz


def _edges(bins: Bins) -> tuple[Floats, Floats]:
    """Neighbours meet, although a file rounds its frequencies."""
    centers_hz, steps_hz = bins
    assert steps_hz is not None
    lows_hz, highs_hz = centers_hz - steps_hz / 2, centers_hz + steps_hz / 2
    gaps_hz, pairs_hz = np.diff(centers_hz), steps_hz[:-1] + steps_hz[1:]
    meet = gaps_hz < _HOLE * pairs_hz / 2
    borders_hz = centers_hz[:-1] + gaps_hz * steps_hz[:-1] / pairs_hz
    highs_hz[:-1][meet] = lows_hz[1:][meet] = borders_hz[meet]
    return lows_hz.round(3), highs_hz.round(3)
