"""Splitting: cuts a component into bursts, in frequency and in time by turns (a recursive X-Y cut).

It cuts too often rather than too seldom, since association can join what it has cut.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ccs_dsp.arrays import Indexes, pieces, runs
from ccs_dsp.burst import loud_spans
from ccs_dsp.change_point import MIN_SIDE_ROWS, change_point
from ccs_dsp.valleys import valleys
from ccs_hw.scan.emitters.segment import CLOSING_S, Patch

FADING_ROWS = 8  # a simulated row is one sample, and several in turn may be low by chance
MAX_SUBBANDS, MIN_SUBBAND_CELLS = 12, 8
"""A change of spectrum is sought in sub-bands, each wide enough to have a level in every row."""


def split(component: Patch) -> Iterator[Patch]:
    pending = [component]
    while pending:
        for band in _cut_in_frequency(patch := pending.pop()):
            for burst in _cut_in_time(band):
                # A part of the time has a spectrum of its own, which may have other valleys.
                if len(burst.excess) < len(patch.excess) - 2:
                    pending.append(burst)
                else:
                    yield burst


def _cut_in_frequency(patch: Patch) -> list[Patch]:
    """Cuts at each deep valley of the mean spectrum. One channel of a list is never cut."""
    if patch.tile.grid.per_channel:
        return [patch]
    cells = patch.tile.grid.sizes.item(patch.columns.item(0))
    cuts = [0, *valleys(patch.mean + 1, patch.count, cells).tolist(), len(patch.mean)]
    return list(itertools.starmap(patch.within, itertools.pairwise(cuts)))


def _cut_in_time(patch: Patch) -> list[Patch]:
    """Cuts at silences and far weaker stretches or, if there are none, at a change of spectrum."""
    grid, is_on = patch.tile.grid, patch.rows_on
    if len(is_on) == 1:
        return [patch] if is_on[0] else []
    spill = 1 if grid.has_bins else FADING_ROWS  # an edge spills into the next row
    found, loud_rows, rest_over_noise = loud_spans(
        patch.excess, is_on, patch.times_s, patch.mean, patch.count, spill, CLOSING_S
    )
    if (spans := found.tolist()) and not grid.per_channel:
        if rest_over_noise > 0:
            is_rest = is_on.copy()
            for first, stop in spans:
                is_rest[first:stop] = False
            spans += [(run.start, run.stop) for run in runs(is_rest)]
        elif len(spans) == 1 and (cut := _change(patch, loud_rows)):
            spans = [(spans[0][0], cut), (cut, spans[0][1])]
    return list(itertools.starmap(patch.during, spans))


def _change(patch: Patch, rows: Indexes) -> int | None:
    """Returns the row at which the spectrum of these rows changes abruptly, if it does."""
    if len(rows) <= 2 * MIN_SIDE_ROWS:
        return None
    step = min(max(MIN_SUBBAND_CELLS, len(patch.columns) // MAX_SUBBANDS), len(patch.columns))
    change = change_point(np.sqrt(np.maximum(pieces(patch.excess, step).take(rows, axis=0), 0)))
    return change and (rows.item(change - 1) + rows.item(change) + 1) // 2
