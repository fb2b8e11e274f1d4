"""What every form of sweep file is read into: rows, each with some levels of one hop."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import InputError
from ccs_dsp.arrays import Floats
from ccs_hw.survey import Levels

Keys = NDArray[np.complex128]
"""A hop is known by two numbers, which sort and compare together as one complex."""
Counts = NDArray[np.intp]
Bad = Callable[[int, str], None]
"""Takes the index of a line that is left out, and why."""
Trouble = Callable[[str, str], None]
"""Takes what is wrong, and its place in the file."""

UNREADABLE = "is not a row of levels"


class SpoiltError(InputError):
    """The file is plainly one of sweeps, but it cannot be searched."""


class Table(NamedTuple):
    keys: Keys
    counts: Counts
    levels: Levels
    """Those of all the rows, one after another. With a column for each sweep, it has two axes."""
    stamp: Callable[[int], str]
    """A row's date and time, as they are written."""


class Bins(NamedTuple):
    """Of some hops, one after another."""

    centers_hz: Floats
    steps_hz: Floats | None = None
    """None where only its neighbours show how wide a bin is."""


class Form(Protocol):
    @property
    def may_be_dbm(self) -> bool: ...

    @property
    def in_utc(self) -> bool: ...

    @property
    def look_s(self) -> float:
        """For how long one level was measured. Infinite if it is a mean over its whole sweep."""

    @property
    def holds(self) -> tuple[bool, ...]:
        """By column of levels: whether its title says that it sums up several sweeps."""

    def bins(self, keys: Keys, counts: Counts) -> Bins: ...


class TextForm(Form, Protocol):
    def table(self, lines: list[str], bad: Bad) -> Table: ...


class Part(NamedTuple):
    table: Table
    share: float
    """How much of the file lies before its end."""


class Content(Protocol):
    """A file or a pipe whose form has been recognised."""

    @property
    def form(self) -> Form: ...

    def parts(self, trouble: Trouble) -> Iterator[Part]:
        """From the start, once. None is empty."""

    def last_stamp(self) -> str | None:
        """Where it can be had without reading all the rest."""


def places(counts: Counts) -> Counts:
    """Each level's place in its row."""
    places: Counts = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return places


def numbers(lines: Sequence[str], columns: Sequence[int]) -> Floats | None:
    """By line and column, at NumPy's speed. None unless every line has plain numbers there."""
    if not lines or not lines[0]:
        return None
    try:
        values = np.loadtxt(lines, delimiter=",", usecols=columns, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if len(values) == len(lines) else None  # it passes over empty lines
