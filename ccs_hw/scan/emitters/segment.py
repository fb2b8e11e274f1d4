"""Segmentation: the connected components of the parts that are on in a tile."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Bins, Indexes, Mask
from ccs_dsp.labelling import label
from ccs_hw.scan.emitters.emission import PAUSE_S
from ccs_hw.scan.emitters.spectrogram import Spectrogram

CLOSING_S = PAUSE_S / 2
"""Shorter silences are closed, so that keying does not make a burst of every pulse."""


class Patch(NamedTuple):
    """A rectangle of a tile. It has no excess where another component lies."""

    row: int  # its first row and cell in the tile
    cell: int
    excess: Bins
    on: Mask
    columns: Indexes  # for each of its cells, the column of the tile's part that holds it

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + len(self.excess))

    @property
    def cells(self) -> slice:
        return slice(self.cell, self.cell + len(self.columns))

    @property
    def rows_on(self) -> Mask:
        return np.asarray(self.on.any(axis=1))

    def during(self, first: int, stop: int) -> "Patch":
        rows = slice(first, stop)
        return Patch(self.row + first, self.cell, self.excess[rows], self.on[rows], self.columns)

    def within(self, first: int, stop: int) -> "Patch":
        cells = slice(first, stop)
        excess, on = self.excess[:, cells], self.on[:, cells]
        return Patch(self.row, self.cell + first, excess, on, self.columns[cells])


def segment(tile: Spectrogram) -> Iterator[Patch]:
    """Yields each component, widened by a part on each side for skirts under the threshold."""
    grid = tile.grid
    reach = tile.starts_s.searchsorted(np.append(0, tile.ends_s[:-1]) + CLOSING_S) - 1
    labels, boxes = label(grid.widened(tile.on), grid.adjacent, reach)
    for number, (rows, parts) in enumerate(boxes):
        firsts, stops = grid.spans[:, parts]
        sizes = np.append(firsts[1:], stops[-1]) - firsts
        columns = np.arange(parts.start, parts.stop).repeat(sizes)
        excess, owners = tile.excess[rows, firsts[0] : stops[-1]], labels[rows, parts]
        is_other = (owners >= 0) & (owners != number)
        if is_other.any():
            excess = excess * ~is_other.repeat(sizes, axis=1)
        on = (tile.on[rows, parts] & ~is_other).repeat(sizes, axis=1)
        yield Patch(rows.start, int(firsts[0]), excess, on, columns)
