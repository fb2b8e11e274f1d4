"""Segmentation: the connected components of the parts that are on in a tile."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccs_dsp.arrays import Bins, Floats, Indexes, Mask
from ccs_dsp.labelling import label
from ccs_hw.scan.emitters.emission import PAUSE_S
from ccs_hw.scan.emitters.spectrogram import Spectrogram

CLOSING_S = PAUSE_S / 2
"""Shorter silences are closed, so that keying does not make a burst of every pulse."""


@dataclass(frozen=True)
class Patch:
    """A rectangle of a tile. It has no excess where another component lies."""

    tile: Spectrogram
    rows: slice
    cells: slice
    excess: Bins
    on: Mask
    columns: Indexes  # for each of its cells, the column of the tile's part that holds it

    @cached_property
    def rows_on(self) -> Mask:
        return np.asarray(self.on.any(axis=1))

    @cached_property
    def spectrum(self) -> tuple[Floats, float]:
        """The mean excess while it is on, and the independent samples in its highest cell."""
        tile, rows, is_on = self.tile, self.rows, self.rows_on
        weights = (tile.ends_s[rows] - tile.starts_s[rows]) * is_on
        mean = ((weights / weights.sum()).astype(np.float32) @ self.excess).astype(np.float64)
        return mean, max(float(tile.count[rows, self.columns[mean.argmax()]] @ is_on), 1e-3)

    def during(self, first: int, stop: int) -> "Patch":
        rows = slice(self.rows.start + first, self.rows.start + stop)
        kept = self.excess[first:stop], self.on[first:stop], self.columns
        return self if rows == self.rows else Patch(self.tile, rows, self.cells, *kept)

    def within(self, first: int, stop: int) -> "Patch":
        cells = slice(self.cells.start + first, self.cells.start + stop)
        kept = self.excess[:, first:stop], self.on[:, first:stop], self.columns[first:stop]
        return self if cells == self.cells else Patch(self.tile, self.rows, cells, *kept)


def segment(tile: Spectrogram) -> Iterator[Patch]:
    """Yields each component, widened by a part on each side for skirts under the threshold."""
    grid = tile.grid
    reach = tile.starts_s.searchsorted(np.append(0, tile.ends_s[:-1]) + CLOSING_S) - 1
    labels, boxes = label(grid.widened(tile.on), grid.adjacent, reach)
    for number, (rows, parts) in enumerate(boxes):
        firsts, stops = grid.spans[:, parts]
        sizes = np.append(firsts[1:], stops[-1]) - firsts
        cells = slice(firsts.item(0), stops.item(-1))
        columns = np.arange(parts.start, parts.stop).repeat(sizes)
        excess, owners = tile.excess[rows, cells], labels[rows, parts]
        is_other = (owners >= 0) & (owners != number)
        if is_other.any():
            excess = excess * ~is_other.repeat(sizes, axis=1)
        on = (tile.on[rows, parts] & ~is_other).repeat(sizes, axis=1)
        yield Patch(tile, rows, cells, excess, on, columns)
