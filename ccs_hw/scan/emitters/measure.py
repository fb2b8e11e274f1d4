"""Measurement: a burst's spectrum, envelope and edges, as an `Emission`."""

import itertools
import math

import numpy as np

from ccs_drivers.meter.frames import BINS_PER_RANGE
from ccs_dsp.burst import NOISE_SIGMAS, envelope, range_snrs, signal_weights
from ccs_dsp.burst_edges import find_edges
from ccs_dsp.histogram import Histogram
from ccs_hw.scan.emitters.emission import Band, Edge, Emission
from ccs_hw.scan.emitters.segment import CLOSING_S, Patch


def measure(patch: Patch, weakest: float) -> Emission | None:
    """Returns None if no part holds half of the `weakest` excess that the detector seeks."""
    tile, rows, cells, mean, grid = patch.tile, patch.rows, patch.cells, patch.mean, patch.tile.grid
    sums, snrs = range_snrs(mean, patch.columns, grid.sizes, tile.on, rows.start, rows.stop)
    first = patch.columns.item(0)
    snr, column = snrs.item(best := int(snrs.argmax())), first + best
    if snr < weakest / 2:
        return None
    weights, usual, low, high = signal_weights(
        mean, patch.count, tile.shape[cells], grid.widths_hz[cells]
    )
    if low == high:
        return None

    by_row, power, edges_s, masses = envelope(patch.excess, patch.rows_on, patch.times_s, weights)
    lengths_s = (patch.times_s[1] - patch.times_s[0]).tolist()
    on_s = sum(itertools.compress(lengths_s, patch.rows_on.tolist()))
    kept = slice(cells.start + low, cells.start + high)
    edges_hz = np.concatenate((grid.low_hz[kept], grid.high_hz[kept.stop - 1 : kept.stop]))
    spectrum = Histogram.of(edges_hz, (mean * weights)[low:high] * on_s)
    edges = find_edges(
        tile.excess, tile.times_s, tile.count, tile.masking, rows.start, cells.start, column,
        by_row, weights, power, snr, CLOSING_S,
    )  # fmt: skip
    start, end = (Edge(at_s, unheard_s, sharp > 0) for at_s, unheard_s, sharp in edges.tolist())
    margin = 1 + NOISE_SIGMAS / math.sqrt(patch.count * grid.sizes.item(column))
    own = [at for at, ratio in enumerate(snrs.tolist()) if ratio > 0]
    for outer in {0, len(sums) - 1}.intersection(own) - {best}:
        if not _owns(patch, first + outer, sums.item(outer)):
            own.remove(outer)
    return Emission(
        spectrum=spectrum,
        envelope=Histogram.of(edges_s, masses),
        band=Band.of(spectrum),
        start=start,
        end=end,
        power=power,
        peak_power=power / margin,
        part_snr=(1 + snr) / margin - 1,
        density=usual * float(tile.density[rows].dot(by_row)) / sum(by_row.tolist()),
        parts=frozenset([grid.parts.item(first + at) for at in own]),
        window=grid.window,
        receiver=tile.receivers.item(rows.start),
        tuned_hz=grid.tuned_hz,
        row_s=max(lengths_s),
        cell_hz=(edges_hz.item(1) - edges_hz.item(0)) / (1 if grid.has_bins else BINS_PER_RANGE),
    )


def _owns(patch: Patch, column: int, excess: float) -> bool:
    """A part that it shares with a neighbour is its own if it has most of the excess there."""
    first, stop = patch.tile.grid.spans[:, column].tolist()
    if patch.cells.start <= first < stop <= patch.cells.stop:
        return True
    whole = patch.tile.excess[patch.rows, first:stop].sum(axis=1).dot(patch.rows_on)
    return bool(2 * excess * np.count_nonzero(patch.rows_on) > whole)
