"""Levels that another program has measured, as a sweep file's reader hands them to a scan."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Levels = NDArray[np.float32]


class Sweeps(NamedTuple):
    times_s: NDArray[np.float64]
    """When each began, from the first of the file. They never fall, but may repeat."""
    level_db: Levels
    """Sweeps by bins, on the file's own scale. NaN where it has no level."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey:
    name: str
    low_hz: NDArray[np.float64]
    high_hz: NDArray[np.float64]
    """The edges of the bins, which rise and do not overlap."""
    hop_starts: NDArray[np.intp]
    """The first bin of each of the instrument's tunings. Empty if the file shows none."""
    in_dbm: bool
    time: float | None
    """The Unix time of the first sweep, where the file leaves no doubt of it."""
    span_s: float
    count: int
    """From the first sweep to the last, and how many there are. Of a large file, estimates."""
    read: Callable[[], Iterator[Sweeps]]
    """All the sweeps, once, in batches of bounded size."""
