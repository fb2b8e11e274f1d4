"""Splitting: cuts a component into bursts, in frequency and in time by turns (a recursive X-Y cut).

It cuts too often rather than too seldom, since association can join what it has cut.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ccs_dsp.arrays import Indexes, pieces, runs
from ccs_dsp.change_point import MIN_SIDE_ROWS, change_point
from ccs_dsp.morphology import dilation
from ccs_dsp.valleys import valleys
from ccs_hw.scan.emitters.segment import CLOSING_S, Patch

DYNAMIC_RANGE = 30.0  # a level this far under a burst's peak, 15 dB, is not part of that burst
FADING_ROWS = 8  # a simulated row is one sample, and several in turn may be low by chance
NOISE_SIGMAS = 3.5  # a level within this many standard errors of the floor may be noise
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
    if patch.tile.grid.per_channel or not patch.rows_on.any():
        return [patch]
    mean, count = patch.spectrum
    first, stop = patch.tile.grid.spans[:, patch.columns[0]].tolist()
    cuts = valleys(mean + 1, count, stop - first)
    return list(itertools.starmap(patch.within, itertools.pairwise([0, *cuts, len(mean)])))


def _cut_in_time(patch: Patch) -> list[Patch]:
    """Cuts at silences and far weaker stretches or, if there are none, at a change of spectrum."""
    tile, is_on = patch.tile, patch.rows_on.copy()
    if not is_on.any():
        return []
    if len(is_on) == 1:
        return [patch]
    mean, count = patch.spectrum
    weights = np.maximum(mean, 0) / (1 + np.abs(mean))  # cells that hold only noise count little
    envelope = (patch.excess @ weights.astype(np.float32)) * is_on
    noise = NOISE_SIGMAS * math.sqrt(weights @ weights * is_on.sum() / count)
    # A part is also on for a stronger neighbour in it, so a row must stand out by itself too.
    is_loud = envelope > max(envelope.max() / DYNAMIC_RANGE, min(noise, weights @ mean / 4))
    if not is_loud.any():
        return []
    spill = 1 if tile.grid.has_bins else FADING_ROWS  # an edge spills into the next row
    kept = (dilation(is_loud, spill) & is_on).nonzero()[0]
    starts_s, ends_s = tile.starts_s[patch.rows], tile.ends_s[patch.rows]
    is_break = (kept[1:] > kept[:-1] + 1) & (starts_s[kept[1:]] >= ends_s[kept[:-1]] + CLOSING_S)
    rows, breaks = kept.tolist(), is_break.nonzero()[0].tolist()
    spans = [(rows[a + 1], rows[b] + 1) for a, b in itertools.pairwise([-1, *breaks, -1])]
    if not tile.grid.per_channel:
        for first, stop in spans:
            is_on[first:stop] = False
        if (envelope[is_on] > noise).any():
            spans += [(run.start, run.stop) for run in runs(is_on)]
        elif len(spans) == 1 and (cut := _change(patch, is_loud.nonzero()[0])):
            spans = [(spans[0][0], cut), (cut, spans[0][1])]
    return list(itertools.starmap(patch.during, spans))


def _change(patch: Patch, rows: Indexes) -> int | None:
    """Returns the row at which the spectrum of these rows changes abruptly, if it does."""
    if len(rows) <= 2 * MIN_SIDE_ROWS:
        return None
    step = min(max(MIN_SUBBAND_CELLS, len(patch.columns) // MAX_SUBBANDS), len(patch.columns))
    change = change_point(np.sqrt(np.maximum(pieces(patch.excess, step)[rows], 0)))
    return change and (rows.item(change - 1) + rows.item(change) + 1) // 2
