"""A survey: power levels that another program has measured, as read from a sweep file."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Levels = NDArray[np.float32]


class Sweeps(NamedTuple):
    times_s: NDArray[np.float64]
    """The start of each sweep, from the first in the file. They never decrease, but may repeat."""
    level_db: Levels
    """Sweeps by bins, on the file's own scale. NaN where it has no level."""


def joined(batches: Iterable[Sweeps]) -> Sweeps:
    return Sweeps(*map(np.concatenate, zip(*batches, strict=True)))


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
    """The time from the first sweep to the last, and their number. Estimates, in a large file."""
    read: Callable[[], Iterator[Sweeps]]
    """All the sweeps, once, in batches of bounded size. Each batch has a floor of its own."""
    are_sweeps: bool = True
    """False for an analyser's traces of different kinds, such as a max hold and an average."""
    is_timed: bool = True
    """Whether the file gives the times of its sweeps. If not, they only put the sweeps in order."""
    is_open: bool = False
    """It comes on a pipe that has not ended, so `span_s` and `count` are those of its start."""
    has_short_looks: bool = True
    """Whether each level is one short look, so that a share of sweeps estimates a share of time.

    A mean over a sweep's whole period shows a short burst as if it filled that period.
    """
    left_out: Callable[[], NDArray[np.bool_]] | None = None
    """By bin, once all is read: whether the file has levels there that could not be searched."""

    @property
    def period_s(self) -> float:
        """The mean time from one sweep to the next."""
        return self.span_s / max(self.count - 1, 1) or 1.0
