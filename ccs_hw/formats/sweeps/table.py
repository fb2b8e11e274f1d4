"""The intermediate form of every sweep file: rows that each hold the levels of one hop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import InputError
from ccs_dsp.arrays import Floats
from ccs_hw.survey import Levels

Keys = NDArray[np.complex128]
"""A hop is identified by two numbers, packed into one complex so that they sort together."""
Counts = NDArray[np.intp]
OnBadLine = Callable[[int, str], None]
"""Called with the index of a line that is skipped, and the reason."""
OnProblem = Callable[[str, str], None]  # called with a problem and its place in the file


class BadSweepsError(InputError):
    """The file is clearly a sweep file, but it cannot be searched."""


class Table(NamedTuple):
    keys: Keys
    counts: Counts
    levels: Levels
    """The levels of all rows, concatenated. Two-dimensional if each column is a sweep."""
    stamp: Callable[[int], str]
    """Returns a row's date and time as they are written."""


class Bins(NamedTuple):
    """The bins of several hops, concatenated."""

    centers_hz: Floats
    steps_hz: Floats | None = None
    """None if a bin's width must be inferred from its neighbours."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepFormat:
    """The base class of the formats, each of which parses rows and places their bins."""

    may_be_dbm: bool = False
    in_utc: bool = False
    look_s: float = 0.0
    """The integration time of one level. Infinite if it is a mean over its whole sweep."""
    holds: tuple[bool, ...] = (False,)
    """For each column of levels, whether its title says that it summarises several sweeps."""

    def table(self, lines: list[str], bad: OnBadLine) -> Table:
        raise NotImplementedError

    def bins(self, keys: Keys, counts: Counts) -> Bins:
        return Bins(keys.real)


Part = tuple[Table, float]  # a table, and the share of the file that has been read


class Content(Protocol):
    """A file or a pipe whose format has been recognised."""

    @property
    def form(self) -> SweepFormat: ...

    def parts(self, report: OnProblem) -> Iterator[Part]:
        """Yield non-empty tables from the start of the file. This can be called only once."""

    def last_stamp(self) -> str | None:
        """Return the last row's timestamp, if that is possible without reading the whole file."""
