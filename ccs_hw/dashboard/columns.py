"""The page draws columns: one a channel, or one for each few neighbours when there are many."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_COLUMNS = 8192


def group_size(channel_count: int) -> int:
    return math.ceil(channel_count / MAX_COLUMNS)


def columns(values: NDArray[Any], pick: np.ufunc = np.fmax) -> NDArray[Any]:
    """One value a column from one a channel."""
    picked: NDArray[Any] = pick.reduceat(values, np.arange(0, len(values), group_size(len(values))))
    return picked
