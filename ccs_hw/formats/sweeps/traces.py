"""Traces with one frequency per line: tinySA, RF Explorer, WWB, WSM, rtl_power_fftw and others."""

import math
import re
from dataclasses import dataclass

import numpy as np

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.units import parse_hz
from ccs_hw.formats.sweeps.columns import HOLD, MIN_POINTS, choose_columns
from ccs_hw.formats.sweeps.lines import UNREADABLE, number, numbers
from ccs_hw.formats.sweeps.table import BadSweepsError, OnBadLine, SweepFormat, Table

_UNIT = re.compile(r"(?<![/\dkmg])(?<!\d )([kmg]?hz)(?![a-z])")
_NOT_DBM = re.compile(r"db ?[uµμm]v|dbfs|db.{0,20}/ ?hz|rfunit,db(?!m)")
_WORD = re.compile(r"(?<![a-z])(?![kmg]?hz|db|nan|inf)[a-z]{2}")
_SPACED_LEVEL = re.compile(r"(?<=\d) +(?=-\d|\d+\.\d)")
"""A tinySA separates its additional traces with spaces."""
_MAX_LINES, _MAX_CELLS, _FIRST_CELLS = 2000, 40_000, 16
"""The limits of the sample that determines the format. A line's first cells show if it is a row."""
_MAX_FREQUENCY = 1e13
_ACQUIRED = "acquisition start:"
_MAX_GHZ, _MAX_MHZ, _MAX_KHZ = 6, 3e4, 6e6
"""No analyser of this kind exceeds 30 GHz, and none that writes kHz or GHz exceeds 6 GHz."""


@dataclass(frozen=True, eq=False)
class TraceFormat(SweepFormat):
    columns: tuple[int, ...]
    """The frequency column, followed by the level columns."""
    unit_hz: float
    is_spaced: bool

    def table(self, lines: list[str], bad: OnBadLine) -> Table:
        lines = [*map(_unspaced, lines)] if self.is_spaced else lines
        kept = np.array([i for i, line in enumerate(lines) if line and line[0] != "#"], np.intp)
        values = numbers([lines[i] for i in kept.tolist()], self.columns)
        if values is None or not ((values[:, 0] >= 0) & (values[:, 0] < _MAX_FREQUENCY)).all():
            points = {i: point for i in kept.tolist() if (point := _point(lines[i], self.columns))}
            for i in kept.tolist():
                if i not in points and re.match(r"\W*\d", lines[i]):
                    bad(i, UNREADABLE)
            kept = np.array([*points], np.intp)
            values = np.reshape([*points.values()], (-1, len(self.columns)))
        hz = np.round(values[:, 0] * self.unit_hz, 2)
        # Rounding can give neighbours the same frequency. Keep the higher level.
        firsts = np.flatnonzero(np.diff(hz, prepend=np.nan) != 0)
        levels = np.fmax.reduceat(values[:, 1:], firsts).astype(np.float32)
        levels = levels if len(self.holds) > 1 else levels[:, 0]

        def stamp(row: int) -> str:
            at = kept[firsts[row]]
            above = (line.lower().replace(",", " ") for line in lines[max(at - 8, 0) : at])
            return next((x.partition(_ACQUIRED)[2] for x in above if _ACQUIRED in x), "")

        return Table(hz[firsts].astype(complex), np.ones(len(firsts), np.intp), levels, stamp)


def recognise(lines: list[str], name: str, unit_hz: float | None, warn: Warn) -> TraceFormat | None:
    """Return the trace's format, or None. `unit_hz` applies if the file names no unit."""
    head = lines[:_MAX_LINES]
    found = [i for i, line in enumerate(head) if _is_row(line)]
    if len(found) < MIN_POINTS or len(found) < 0.5 * sum(map(bool, head[found[0] :])):
        return None
    is_spaced = _unspaced(lines[found[-1]]) != lines[found[-1]]
    width = max(_unspaced(lines[i]).count(",") for i in found) + 1
    some = found[:: -(-len(found) // max(_MAX_CELLS // width, 4 * MIN_POINTS))]
    texts = [_unspaced(lines[i]) if is_spaced else lines[i] for i in some]
    cells = [([*map(number, text.split(","))] + [None] * width)[:width] for text in texts]
    table = np.array(cells, float)
    table[np.isinf(table)] = np.nan
    present = [i for i in range(width) if any(row[i] is not None for row in cells)]
    titles = [line.lower() for line in lines[: found[0]] if line.strip(", ")]
    labels = (titles[-1].split(",") if titles else []) + [""] * width
    if not (columns := choose_columns(table, present, labels)):
        return None
    frequency, levels = columns[:2]
    if columns.has_other_axis:
        raise BadSweepsError(
            f"{name} holds traces of different frequencies side by side; save each in a file of "
            "its own, or put them one under another"
        )
    if passed := ", ".join(str(i + 1) for i in columns.passed_over[:5]):
        warn(f"{name}: column {passed} is too far from the levels to hold more of them")
    unit_hints = [texts[0].split(",")[frequency].lower()[-3:], labels[frequency]]
    unit_hints += [title for title in titles[::-1] if re.search(r"freq|^\W*[kmg]?hz", title)]
    if "rf level" in labels[levels[0]]:
        unit_hints.append("khz")  # WSM
    file_unit_hz = next((parse_hz(f"1{m[1]}") for m in map(_UNIT.search, unit_hints) if m), None)
    if not file_unit_hz and not unit_hz:
        ends = (_point(_unspaced(line), (frequency, *levels)) for line in lines[-50:])
        top = max([np.nanmax(table[:, frequency]), *(point[0] for point in ends if point)])
        is_tinysa = not titles and bool(re.match(r"\d+\.\d{6},-", lines[found[0]]))
        unit_hz = 1e6 if is_tinysa and top <= _MAX_MHZ else _unit_by_size(top, name)
    heading = " ".join(titles)
    return TraceFormat(
        columns=(frequency, *levels),
        unit_hz=file_unit_hz or unit_hz or 1,
        may_be_dbm=not _NOT_DBM.search(heading),
        look_s=math.inf if _ACQUIRED in heading.replace(",", " ") else 0.0,
        holds=tuple(len(levels) > 1 and bool(HOLD.search(labels[i])) for i in levels),
        is_spaced=is_spaced,
        in_utc=True,
    )


def _is_row(line: str) -> bool:
    cells = map(number, line.split(",", _FIRST_CELLS)[:_FIRST_CELLS])
    return sum(cell is not None for cell in cells) >= 2 and not _WORD.search(line[:400].lower())


def _unspaced(line: str) -> str:
    frequency, comma, levels = line.partition(",")
    return frequency + comma + _SPACED_LEVEL.sub(",", levels)


def _unit_by_size(highest: float, name: str) -> float:
    ambiguous = {"Hz or kHz": (_MAX_MHZ, _MAX_KHZ), "MHz or GHz": (0, _MAX_GHZ)}
    for units, (low, high) in ambiguous.items():
        if low < highest <= high:
            raise InputError(
                f"{name} reaches {highest:.10g}, which may be {units}; give --frequency-unit"
            )
    return 1.0 if highest > _MAX_KHZ else 1e6


def _point(line: str, columns: tuple[int, ...]) -> list[float] | None:
    """Return a line's frequency and levels, or None unless it has at least one level."""
    cells = line.split(",")
    hz, *levels = (number(cells[i]) if i < len(cells) else None for i in columns)
    if hz is None or not 0 <= hz < _MAX_FREQUENCY or all(level is None for level in levels):
        return None
    return [hz, *(math.nan if level is None else level for level in levels)]
