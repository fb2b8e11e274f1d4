"""The frequency bins of a survey, and the mapping from each hop's levels to them."""

import numpy as np

from ccs_dsp.arrays import Floats, Mask
from ccs_hw.formats.sweeps.table import Bins, Counts, Keys, SweepFormat

_STEP_TOLERANCE = 0.01  # steps that differ by less than this share are the same
_MIN_HOLE_STEPS = 1.75  # centres this many steps apart have a bin missing between them


class Grid:
    def __init__(self, form: SweepFormat, keys: Keys, counts: Counts) -> None:
        """Build the grid from a file's first rows. Where two steps overlap, the earlier wins."""
        self._keys, firsts, hop_of = np.unique(keys, return_index=True, return_inverse=True)
        self._counts = np.zeros(len(firsts), np.intp)
        np.maximum.at(self._counts, hop_of, counts)
        self._offsets = self._counts.cumsum() - self._counts
        bins = form.bins(self._keys, self._counts)
        self._usable = np.ones(len(firsts), bool)
        self.hop_starts = np.zeros(0, np.intp)
        """The first bin of each hop. Empty if the format does not show its hops."""
        if bins.steps_hz is None:
            centers_hz = np.unique(bins.centers_hz)
            steps_hz = _local_steps(centers_hz)
        else:
            defining = self._defining_levels(bins.centers_hz, bins.steps_hz, firsts)
            order = bins.centers_hz[defining].argsort()
            centers_hz, steps_hz = bins.centers_hz[defining][order], bins.steps_hz[defining][order]
            hops = np.repeat(np.arange(len(firsts)), self._counts)[defining][order]
            self.hop_starts = np.flatnonzero(np.diff(hops, prepend=-1))
        self.hop_count = int(self._usable.sum())
        self.low_hz, self.high_hz = _edges(centers_hz, steps_hz)
        self._bin_of = self.high_hz.searchsorted(bins.centers_hz).clip(max=len(centers_hz) - 1)

    def hops(self, keys: Keys, counts: Counts) -> Counts:
        """Return each row's hop, from 0 at the lowest, or −1 if the row does not fit the bins."""
        hops = self._keys.searchsorted(keys).clip(max=len(self._keys) - 1)
        fits = (self._keys[hops] == keys) & (counts <= self._counts[hops]) & self._usable[hops]
        return np.where(fits, hops, -1)

    def bins(self, hops: Counts, counts: Counts) -> Counts:
        """Return the bin of each level of these rows."""
        return self._bin_of[ranges(self._offsets[hops], counts)]

    def overlap(self, other: Bins) -> Mask:
        """Return, for each bin of the grid, whether any of the `other` bins overlaps it."""
        halves_hz = 0 if other.steps_hz is None else other.steps_hz / 2
        firsts = self.high_hz.searchsorted(other.centers_hz - halves_hz, "right")
        ends = self.low_hz.searchsorted(other.centers_hz + halves_hz)
        size = len(self.low_hz) + 1
        changes = np.bincount(firsts, minlength=size) - np.bincount(ends, minlength=size)
        return changes.cumsum()[:-1] > 0

    def _defining_levels(self, centers_hz: Floats, steps_hz: Floats, firsts: Counts) -> Mask:
        """Mark the levels that define a bin. The rest share a bin, or belong to an unused hop."""
        counts, lasts = self._counts, self._offsets + self._counts - 1
        hop_steps_hz = steps_hz[self._offsets]
        defining, left = np.zeros(len(centers_hz), bool), np.ones(len(counts), bool)
        while left.any():
            step_hz = hop_steps_hz[left][firsts[left].argmin()]
            alike = left & (np.abs(hop_steps_hz / step_hz - 1) < _STEP_TOLERANCE)
            left &= ~alike
            if defining.any():
                order = centers_hz[defining].argsort()
                centers, halves = centers_hz[defining][order], steps_hz[defining][order] / 2
                lows_hz, highs_hz = centers - halves, centers + halves
                near = highs_hz.searchsorted(centers_hz[self._offsets], "right")
                self._usable &= ~alike | (np.append(lows_hz, np.inf)[near] >= centers_hz[lasts])
                alike &= self._usable
            tops_hz = np.maximum.accumulate(np.where(alike, centers_hz[lasts], -np.inf))
            below_hz = np.append(-np.inf, tops_hz[:-1]) + step_hz / 2
            defining |= np.repeat(alike, counts) & (centers_hz > np.repeat(below_hz, counts))
        return defining


def _local_steps(centers_hz: Floats) -> Floats:
    """Estimate each bin's width as the running median of five gaps between centres."""
    gaps_hz = np.diff(centers_hz) if len(centers_hz) > 1 else np.ones(1)
    padded = np.pad(gaps_hz, (3, 2), "reflect" if len(gaps_hz) > 1 else "edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 5)
    return np.asarray(np.median(windows, axis=1)[: len(centers_hz)])


def _edges(centers_hz: Floats, steps_hz: Floats) -> tuple[Floats, Floats]:
    """Return the bins' edges. Neighbours meet exactly, although files round their frequencies."""
    lows_hz, highs_hz = centers_hz - steps_hz / 2, centers_hz + steps_hz / 2
    gaps_hz, pairs_hz = np.diff(centers_hz), steps_hz[:-1] + steps_hz[1:]
    meet = gaps_hz < _MIN_HOLE_STEPS * pairs_hz / 2
    borders_hz = centers_hz[:-1] + gaps_hz * steps_hz[:-1] / pairs_hz
    highs_hz[:-1][meet] = lows_hz[1:][meet] = borders_hz[meet]
    return lows_hz.round(3), highs_hz.round(3)


def ranges(starts: Counts | int, counts: Counts) -> Counts:
    """Concatenate `arange(start, start + count)` for each start and count."""
    return np.asarray(
        np.repeat(starts - counts.cumsum() + counts, counts) + np.arange(counts.sum())
    )
