"""Measurement: a burst's spectrum, envelope and edges, as an `Emission`."""

import math
from functools import partial

import numpy as np

from ccs_drivers.meter.frames import BINS_PER_RANGE
from ccs_dsp.arrays import Floats
from ccs_dsp.histogram import Histogram
from ccs_hw.scan.emitters.emission import Band, Edge, Emission, power_while_on
from ccs_hw.scan.emitters.segment import CLOSING_S, Patch
from ccs_hw.scan.emitters.split import NOISE_SIGMAS

FLOOR_RIPPLE = 0.3
"""How far above 1 a receiver's normalised floor may lie, however long it is averaged."""
MIN_SMOOTHED_COUNT = 8  # cells are smoothed until each holds this many independent samples
EDGE_ROWS = 4  # the rows on each side that show an edge: a frame spans two, and so may a ramp
FULL_SHARE = 0.8  # a row at this share of the highest one nearby was on throughout
KEYED_RATIO = 4.0  # a level that changes by this factor across an edge was keyed
FADED_RATIO = 3.0  # a level this far under the burst's own, just inside an edge, has faded


def measure(patch: Patch, weakest: float) -> Emission | None:
    """Returns None if no part holds half of the `weakest` excess that the detector seeks."""
    tile, rows, cells, is_on = patch.tile, patch.rows, patch.cells, patch.rows_on
    grid, (mean, count), first = tile.grid, patch.spectrum, patch.columns.item(0)
    spans = grid.spans[:, first : patch.columns.item(-1) + 1]
    sums = np.bincount(patch.columns - first, mean)
    snrs = sums / (spans[1] - spans[0]) * tile.on[rows, first : first + len(sums)].any(axis=0)
    best = int(snrs.argmax())
    margin = 1 + NOISE_SIGMAS / math.sqrt(count * (spans.item(1, best) - spans.item(0, best)))
    if snrs[best] < weakest / 2:
        return None

    # Leave out the cells that hold only noise, and undo the division by the floor's shape.
    size = min(math.ceil(MIN_SMOOTHED_COUNT / count) | 1, (len(mean) - 1) | 1)
    smooth = np.convolve(mean, np.ones(size) / size, "same") if size > 1 else mean
    noise = max(NOISE_SIGMAS / math.sqrt(count * size), FLOOR_RIPPLE)
    is_signal = (smooth > min(noise, FLOOR_RIPPLE * smooth.max())) & (mean > 0)
    if not len(kept := np.flatnonzero(is_signal)):
        return None
    shape, powers = tile.shape[cells], mean * is_signal
    usual = float(powers @ shape / powers.sum())
    weights = (grid.high_hz[cells] - grid.low_hz[cells]) * shape * is_signal / usual
    weights = weights.astype(np.float32)
    levels = np.maximum((patch.excess @ weights) * is_on, 1e-9, dtype=float)

    # Each row's level is held until the next row, which on a radio may come much later. The time
    # between them was not heard, so it must not change the power.
    edges_s = np.append(tile.starts_s[rows], tile.ends_s.item(rows.stop - 1))
    lengths_s, held_s = tile.ends_s[rows] - tile.starts_s[rows], edges_s[1:] - edges_s[:-1]
    power = power_while_on(levels, lengths_s)
    envelope = Histogram.of(edges_s, levels * held_s * (power / power_while_on(levels, held_s)))
    low, high = kept.item(0), kept.item(-1) + 1
    edges_hz = np.append(grid.low_hz[cells][low:high], grid.high_hz.item(cells.start + high - 1))
    spectrum = Histogram.of(edges_hz, (mean * weights)[low:high] * float(lengths_s @ is_on))

    # A part that it shares with a neighbour is its own if it has most of the power there.
    is_own = snrs > 0
    for end in {0, len(sums) - 1} - {best}:
        if is_own[end] and not cells.start <= spans[0, end] < spans[1, end] <= cells.stop:
            whole = tile.excess[rows, slice(*spans[:, end])].sum(axis=1) @ is_on / is_on.sum()
            is_own[end] = 2 * sums[end] > whole
    edge = partial(_edge, patch, levels, weights, power, first + best, snrs.item(best))
    return Emission(
        spectrum=spectrum,
        envelope=envelope,
        band=Band.of(spectrum),
        start=edge(-1),
        end=edge(1),
        power=power,
        peak_power=power / margin,
        part_snr=(1 + snrs.item(best)) / margin - 1,
        density=usual * float(tile.density[rows] @ levels / levels.sum()),
        parts=frozenset(grid.parts[first : first + len(sums)][is_own].tolist()),
        window=grid.window,
        receiver=tile.receivers.item(rows.start),
        tuned_hz=grid.tuned_hz,
        row_s=float(lengths_s.max()),
        cell_hz=(edges_hz.item(1) - edges_hz.item(0)) / (1 if grid.has_bins else BINS_PER_RANGE),
    )


def _edge(
    patch: Patch, levels: Floats, weights: Floats, power: float, column: int, snr: float, way: int
) -> Edge:
    """Measures the start, if `way` is −1, or else the end. Its time is finer than a row."""
    tile, row = patch.tile, patch.rows.start if way < 0 else patch.rows.stop - 1
    outer_s, inner_s = (tile.ends_s, tile.starts_s)[::way]
    at_s, length_s = outer_s.item(row), tile.ends_s.item(row) - tile.starts_s.item(row)
    inside = levels[::-way][: max(EDGE_ROWS, round(CLOSING_S / length_s))].tolist()
    is_sharp = FADED_RATIO * max(inside) > power
    if not len(outside := tile.excess[row::way, patch.cells][1 : 1 + EDGE_ROWS]):
        return Edge(at_s, math.inf, False)
    noise = math.sqrt(
        float(weights @ weights) / (tile.count[patch.rows, column].max() * len(outside))
    )
    is_sharp &= max(inside) > KEYED_RATIO * (max(float((outside @ weights).mean()), 0) + noise)
    is_seen = KEYED_RATIO * tile.masking[row::way, column][1:] < snr
    if is_seen.any():
        unheard_s = way * (inner_s.item(row + way * (1 + int(is_seen.argmax()))) - at_s)
    else:
        unheard_s = way * (outer_s[::way].item(-1) - at_s)
    if unheard_s < length_s and (is_sharp or len(outside) > 1):
        ramp = inside[: inside.index(full := max(inside[:EDGE_ROWS]))]
        at_s -= way * length_s * sum(max(1 - level / (FULL_SHARE * full), 0) for level in ramp)
    return Edge(at_s, unheard_s, is_sharp)
