"""Measurement: a burst's spectrum, envelope and edges, as an `Emission`."""

import math
from typing import NamedTuple

import numpy as np

from ccs_drivers.meter.frames import BINS_PER_RANGE
from ccs_dsp.arrays import Bins, Floats
from ccs_dsp.burst import NOISE_SIGMAS, envelope, signal_weights
from ccs_dsp.histogram import Histogram
from ccs_hw.scan.emitters.emission import Band, Edge, Emission
from ccs_hw.scan.emitters.segment import CLOSING_S, Patch

EDGE_ROWS = 4  # the rows on each side that show an edge: a frame spans two, and so may a ramp
FULL_SHARE = 0.8  # a row at this share of the highest one nearby was on throughout
KEYED_RATIO = 4.0  # a level that changes by this factor across an edge was keyed
FADED_RATIO = 3.0  # a level this far under the burst's own, just inside an edge, has faded


class _Levels(NamedTuple):
    """What a burst's edges are measured from."""

    by_row: Floats
    weights: Bins  # by cell, which give the level of a row
    power: float
    noise: float  # the variance of the level of a row of noise
    column: int  # of its strongest part
    snr: float  # in that part


def measure(patch: Patch, weakest: float) -> Emission | None:
    """Returns None if no part holds half of the `weakest` excess that the detector seeks."""
    tile, rows, cells, mean, grid = patch.tile, patch.rows, patch.cells, patch.mean, patch.tile.grid
    sums = np.bincount(patch.columns - (first := patch.columns.item(0)), mean)
    parts = slice(first, first + len(sums))
    snrs = sums / grid.sizes[parts] * np.logical_or.reduce(tile.on[rows, parts])
    snr, column = snrs.item(best := int(snrs.argmax())), first + best
    if snr < weakest / 2:
        return None
    weights, usual, low, high = signal_weights(
        mean, patch.count, tile.shape[cells], grid.widths_hz[cells]
    )
    if low == high:
        return None

    by_row, power, edges_s, masses = envelope(patch.excess, patch.rows_on, patch.times_s, weights)
    lengths_s = patch.times_s[1] - patch.times_s[0]
    kept = slice(cells.start + low, cells.start + high)
    edges_hz = np.concatenate((grid.low_hz[kept], grid.high_hz[kept.stop - 1 : kept.stop]))
    spectrum = Histogram.of(edges_hz, (mean * weights)[low:high] * lengths_s.dot(patch.rows_on))
    noise = float(weights.dot(weights)) / (max(tile.count[rows, column].tolist()) or math.nan)
    levels = _Levels(by_row, weights, power, noise, column, snr)
    margin = 1 + NOISE_SIGMAS / math.sqrt(patch.count * grid.sizes.item(column))
    is_own = snrs > 0
    for end in {0, len(sums) - 1} - {best}:
        is_own[end] = is_own[end] and _owns(patch, first + end, sums.item(end))
    return Emission(
        spectrum=spectrum,
        envelope=Histogram.of(edges_s, masses),
        band=Band.of(spectrum),
        start=_edge(patch, levels, -1),
        end=_edge(patch, levels, 1),
        power=power,
        peak_power=power / margin,
        part_snr=(1 + snr) / margin - 1,
        density=usual * float(tile.density[rows].dot(by_row)) / sum(by_row.tolist()),
        parts=frozenset(grid.parts[parts][is_own].tolist()),
        window=grid.window,
        receiver=tile.receivers.item(rows.start),
        tuned_hz=grid.tuned_hz,
        row_s=max(lengths_s.tolist()),
        cell_hz=(edges_hz.item(1) - edges_hz.item(0)) / (1 if grid.has_bins else BINS_PER_RANGE),
    )


def _owns(patch: Patch, column: int, excess: float) -> bool:
    """A part that it shares with a neighbour is its own if it has most of the excess there."""
    first, stop = patch.tile.grid.spans[:, column].tolist()
    if patch.cells.start <= first < stop <= patch.cells.stop:
        return True
    whole = patch.tile.excess[patch.rows, first:stop].sum(axis=1).dot(patch.rows_on)
    return bool(2 * excess * np.count_nonzero(patch.rows_on) > whole)


def _edge(patch: Patch, levels: _Levels, way: int) -> Edge:
    """Measures the start, if `way` is −1, or else the end. Its time is finer than a row."""
    tile, row = patch.tile, patch.rows.start if way < 0 else patch.rows.stop - 1
    time_s, outer = tile.times_s.item, int(way > 0)
    at_s, length_s = time_s(outer, row), time_s(1, row) - time_s(0, row)
    if not (beyond := range(len(tile.excess))[row::way][1:]):
        return Edge(at_s, math.inf, False)
    inside = levels.by_row[::-way][: max(EDGE_ROWS, round(CLOSING_S / length_s))].tolist()
    outside = tile.excess[row::way, patch.cells][1 : 1 + EDGE_ROWS].dot(levels.weights).tolist()
    around = max(sum(outside) / len(outside), 0) + math.sqrt(levels.noise / len(outside))
    is_sharp = FADED_RATIO * max(inside) > levels.power and max(inside) > KEYED_RATIO * around
    seen = (r for r in beyond if KEYED_RATIO * tile.masking.item(r, levels.column) < levels.snr)
    heard = next(seen, None)
    unheard_s = way * (
        (time_s(outer, beyond[-1]) if heard is None else time_s(1 - outer, heard)) - at_s
    )
    if unheard_s < length_s and (is_sharp or len(outside) > 1):
        ramp = inside[: inside.index(full := max(inside[:EDGE_ROWS]))]
        at_s -= way * length_s * sum(max(1 - level / (FULL_SHARE * full), 0) for level in ramp)
    return Edge(at_s, unheard_s, is_sharp)
