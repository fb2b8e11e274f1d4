"""Maps channels to the columns of a picture. With many channels, neighbours share a column."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccs_hw.channel import Channel
from ccs_hw.events.free import Edges, edges_of

MAX_COLUMNS = 8192


def group_size(channel_count: int) -> int:
    return math.ceil(channel_count / MAX_COLUMNS)


def columns(values: NDArray[Any], pick: np.ufunc = np.fmax) -> NDArray[Any]:
    """Reduces one value per channel to one value per column."""
    picked: NDArray[Any] = pick.reduceat(values, np.arange(0, len(values), group_size(len(values))))
    return picked


def edges(channels: Sequence[Channel]) -> Edges:
    """Returns two rows: each column's lowest frequency and its highest."""
    low_hz, high_hz = edges_of(channels)
    return np.array([columns(low_hz, np.fmin), columns(high_hz)])


def regrid(values: NDArray[Any], old: Edges, new: Edges) -> Any:
    """Resamples rows to new columns. Each gets the maximum of those that it overlaps, or 0."""
    order = np.argsort(old[0], kind="stable")
    slack = (new[1] - new[0]) * 1e-3  # Columns that only touch do not overlap.
    first = np.searchsorted(np.maximum.accumulate(old[1, order]), new[0] + slack, "right")
    last = np.searchsorted(old[0, order], new[1] - slack)
    moved = np.zeros((len(values), new.shape[1]), values.dtype)
    for column in np.flatnonzero(first < last):
        near = order[first[column] : last[column]]
        near = near[old[1, near] > new[0, column] + slack[column]]
        moved[:, column] = values[:, near].max(axis=1, initial=0)
    return moved
