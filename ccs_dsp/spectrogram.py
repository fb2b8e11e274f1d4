"""Puts a spectrogram in units of the noise floor, and fills in what could not be seen.

`excess` is by row (a block of time) and cell: the power over the floor, minus 1.
"""

import numpy as np

from ccs_dsp.arrays import Bins, Edges, Floats, Indexes, Mask
from ccs_dsp.kernels import kernel
from ccs_dsp.labelling import ranges

STEADY_RATIO = 4.0  # the lowest level of a steady signal is within this factor of its mean
MIN_MASKING = 1e-3  # keeps a range that is in doubt from passing for a clear one
NEIGHBOURS = 2  # the cells on each side that stand in for one that was cut out


@kernel
def range_levels(
    on: Mask, energy: Floats, min_energy: Floats, count: Floats
) -> tuple[Mask, Floats, Floats]:
    """By row and range: whether it is on and was measured, its excess, and the excess up to which
    a signal could go unseen there.

    That is infinite where nothing was measured, and its own where most of that may be artefacts.
    """
    levels, is_doubted = energy / np.maximum(count, 1e-9) - 1, ~on & (2 * min_energy < energy)
    return (
        on & (count > 0),
        levels,
        np.where(count > 0, levels.clip(MIN_MASKING) * is_doubted, np.inf),
    )


@kernel
def write_excess(
    excess: Bins, power: Bins, bins: Indexes, shape: Bins, floors: Floats, noise: Floats
) -> None:
    """Divides some `bins` by the floor's `shape` and by each row's floor, and takes off `noise`."""
    np.multiply(power[:, bins], 1 / shape, out=excess)
    excess *= (1 / floors).astype(np.float32)[:, None]
    excess -= noise.astype(np.float32)[:, None]


@kernel
def fill_cut(excess: Bins, is_cut: Mask) -> None:
    """Gives the cells that were cut out the mean of the nearest others."""
    if len(kept := np.flatnonzero(~is_cut)):
        places = kept.searchsorted(np.flatnonzero(is_cut)) + np.c_[-NEIGHBOURS:NEIGHBOURS]
        excess[:, is_cut] = excess[:, kept.take(places, mode="clip")].mean(axis=1)


@kernel
def fill_unseen(excess: Bins, levels: Floats, is_unseen: Mask, spans: Edges) -> Bins:
    """Gives the unseen cells of a steady range their mean in the other rows, and any others 0.

    `levels` and `is_unseen` are by row and range, and `spans` has the cells of each range.
    """
    unseen, filled = np.flatnonzero(is_unseen.any(axis=0)), excess.copy()
    owners, cells = ranges(*spans[:, unseen])
    is_seen, levels, values = ~is_unseen[:, unseen], levels[:, unseen], excess[:, cells]
    weights = is_seen / np.maximum(is_seen.sum(axis=0), 1)
    lowest = levels.min(axis=0, where=is_seen, initial=np.inf)
    weights *= STEADY_RATIO * lowest > (weights * levels).sum(axis=0)
    means = np.einsum("rc,rc->c", values, weights[:, owners])
    filled[:, cells] = np.where(is_seen[:, owners], values, means)
    return filled


@kernel
def cut_out(
    excess: Bins, on: Mask, spans: Edges, labels: Indexes, number: int,
    top: int, bottom: int, left: int, right: int,
) -> tuple[Bins, Mask, Indexes]:  # fmt: skip
    """Copies a box of rows and ranges, without what has a label other than `number`.

    `on` and `labels` are by row and range. Returns the excess and `on` by row and cell, and the
    range of each cell.
    """
    bounds = np.append(spans[0, left:right], spans[1, right - 1])
    columns = np.arange(left, right).repeat(np.diff(bounds))
    is_own = ((labels[top:bottom] < 0) | (labels[top:bottom] == number))[:, columns]
    return (
        excess[top:bottom, bounds[0] : bounds[-1]] * is_own,
        on[top:bottom, columns] & is_own,
        columns,
    )
