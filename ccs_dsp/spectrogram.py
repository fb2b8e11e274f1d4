"""Puts a spectrogram in units of the noise floor, and fills in what could not be seen.

`excess` is by row (a block of time) and cell: the power over the floor, minus 1.
"""

import numpy as np

from ccs_dsp.arrays import Bins, Edges, Floats, Indexes, Mask
from ccs_dsp.kernels import kernel
from ccs_dsp.labelling import ranges

STEADY_RATIO = 4.0  # the lowest level of a steady signal is within this factor of its mean


@kernel
def write_excess(
    excess: Bins, power: Bins, bins: Indexes, shape: Bins, floors: Floats, noise: Floats
) -> None:
    """Divides some `bins` by the floor's `shape` and by each row's floor, and takes off `noise`."""
    np.multiply(power[:, bins], 1 / shape, out=excess)
    excess *= (1 / floors).astype(np.float32)[:, None]
    excess -= noise.astype(np.float32)[:, None]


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
