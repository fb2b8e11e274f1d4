"""The intermediate form of every channel list: rows of text, and notes on their problems."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

from msgspec import Struct

from ccs_drivers.errors import InputError, Warn
from ccs_hw.limits import MAX_CHANNELS

Place = int | str  # a line number, or an entry's name in a format that has no meaningful lines

LINE = "#line"
"""The attribute that holds an XML element's line number. No document can use this name."""
NO_FREQUENCY = "is not a frequency; the row is left out"

_MAX_WARNINGS_PER_CAUSE = 5


class ListRow(Struct, frozen=True, gc=False):
    """One entry of a list, with its fields still as text."""

    place: Place
    frequency: str
    name: str = ""
    width: str = ""
    mode: str = ""
    prior: str = ""
    unscanned: bool = False
    """The `Scan` column is off, as it is in every row if a radio's scan list was never set."""
    stepped: bool = False
    """The row is a step of a range, so its frequency is never an airband channel name."""
    high: str = ""
    """The upper edge of a range, whose lower edge is `frequency`."""
    threshold: str = ""


@dataclass
class Section:
    """Rows under one header, and the units that the header or the format gives them."""

    unit_hz: float | None = None
    width_unit_hz: float | None = None
    rows: list[ListRow] = field(default_factory=list)
    threshold_label: str = ""


@dataclass
class Notes:
    """Collects a list's problems by cause, so that a thousand bad rows need only a few warnings."""

    path: Path
    unit_given: bool = False
    """The user has given a unit, which confirms that bare whole numbers are frequencies."""
    wants_ranges: bool = False
    """The user has given the file as a band plan."""
    skipped: int = 0
    entry: str = "bookmark"
    """What the format calls an entry, for a place that is not a line number."""
    _problems: dict[str, list[tuple[Place, str]]] = field(default_factory=dict)

    def add(self, place: Place, value: str, cause: str) -> None:
        self._problems.setdefault(cause, []).append((place, value))

    def error(self, place: Place, value: str, cause: str) -> InputError:
        return InputError(self._message(place, value, cause))

    def check_count(self, count: int) -> None:
        if count > MAX_CHANNELS:
            limit = f"the limit of {MAX_CHANNELS:,} rows"
            raise InputError(f"{self.path} has more than {limit}; split it")

    def report(self, warn: Warn) -> None:
        for cause, cases in self._problems.items():
            for place, value in cases[:_MAX_WARNINGS_PER_CAUSE]:
                warn(self._message(place, value, cause))
            if rest := [place for place, _ in cases[_MAX_WARNINGS_PER_CAUSE:]]:
                warn(f"{self.path}, {_places(rest, self.entry)}: likewise, {len(rest):,} more")
        if self.skipped:
            rows = "1 row" if self.skipped == 1 else f"{self.skipped:,} rows"
            warn(f"{self.path}: left out {rows} marked skip, disabled or commented out")

    def nothing_usable(self) -> InputError:
        for cause, cases in self._problems.items():
            if cause.endswith("left out"):
                problem = self._message(*cases[0], cause.rpartition("; ")[0])
                return InputError(f"{problem}, and no other row holds a usable frequency")
        if self.skipped:
            return InputError(f"{self.path}: every row is marked skip or disabled; enable one")
        return InputError(f"{self.path} holds no channels; list a frequency a line, as in 433.92M")

    def _message(self, place: Place, value: str, cause: str) -> str:
        return f"{self.path}, {_places([place], self.entry)}: {value.strip()[:60]!r} {cause}"


def line_of(element: Element) -> int:
    return int(element.attrib[LINE])


def _places(places: Sequence[Place], entry: str) -> str:
    lines = sorted({place for place in places if isinstance(place, int)})
    if not lines:
        return f"{entry} " + ", ".join(repr(str(place)[:60]) for place in places)
    runs = []
    for _, group in itertools.groupby(enumerate(lines), lambda pair: pair[1] - pair[0]):
        run = [line for _, line in group]
        runs.append(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]))
    return ("lines " if len(lines) > 1 else "line ") + ", ".join(runs)
