"""Segmentation: the connected components of the parts that are on in a tile."""

from collections.abc import Iterator

import numpy as np

from ccs_dsp.arrays import Bins, Indexes, Mask
from ccs_dsp.burst import mean_spectrum
from ccs_dsp.labelling import label
from ccs_dsp.spectrogram import cut_out
from ccs_hw.scan.emitters.emission import PAUSE_S
from ccs_hw.scan.emitters.spectrogram import Spectrogram

CLOSING_S = PAUSE_S / 2
"""Shorter silences are closed, so that keying does not make a burst of every pulse."""


class Patch:
    """A rectangle of a tile. It has no excess where another component lies."""

    def __init__(
        self, tile: Spectrogram, rows: slice, cells: slice, excess: Bins, on: Mask, columns: Indexes
    ) -> None:
        self.tile, self.rows, self.cells, self.on = tile, rows, cells, on
        self.columns = columns  # for each of its cells, the column of the tile's part that holds it
        self.excess, self.times_s = np.ascontiguousarray(excess), tile.times_s[:, rows].copy()
        self.rows_on, self.mean = mean_spectrum(self.excess, on, self.times_s)
        counts = tile.count[rows, columns.item(self.mean.argmax())]
        self.count = max(float(counts.dot(self.rows_on)), 1e-3)
        """The independent samples in the highest cell of `mean`."""

    def during(self, first: int, stop: int) -> "Patch":
        if stop - first == len(self.excess):
            return self
        rows = slice(self.rows.start + first, self.rows.start + stop)
        kept = self.excess[first:stop], self.on[first:stop], self.columns
        return Patch(self.tile, rows, self.cells, *kept)

    def within(self, first: int, stop: int) -> "Patch":
        if stop - first == len(self.columns):
            return self
        cells = slice(self.cells.start + first, self.cells.start + stop)
        kept = self.excess[:, first:stop], self.on[:, first:stop], self.columns[first:stop]
        return Patch(self.tile, self.rows, cells, *kept)


def segment(tile: Spectrogram) -> Iterator[Patch]:
    """Yields each component, widened by a part on each side for skirts under the threshold."""
    grid, (starts_s, ends_s) = tile.grid, tile.times_s
    reach = starts_s.searchsorted(np.concatenate(([0], ends_s[:-1])) + CLOSING_S) - 1
    labels, boxes = label(grid.widened(tile.on), grid.adjacent, reach)
    for number, (top, bottom, left, right) in enumerate(boxes.tolist()):
        cells = slice(grid.spans.item(0, left), grid.spans.item(1, right - 1))
        own = cut_out(tile.excess, tile.on, grid.spans, labels, number, top, bottom, left, right)
        yield Patch(tile, slice(top, bottom), cells, *own)
