"""A frequency and its levels a line: tinySA, RF Explorer, WWB, WSM, rtl_power_fftw and the like."""

import math
import re
from dataclasses import dataclass

import numpy as np

from ccs_drivers.errors import InputError, Warn
from ccs_hw.formats.sweeps.columns import HOLD, LEAST_POINTS, choose_columns
from ccs_hw.formats.sweeps.lines import number
from ccs_hw.formats.sweeps.table import (
    UNREADABLE,
    Bad,
    Bins,
    Counts,
    Keys,
    SpoiltError,
    Table,
    numbers,
)

_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_UNIT = re.compile(r"(?<![/\dkmg])(?<!\d )([kmg]?hz)(?![a-z])")
_NOT_DBM = re.compile(r"db ?[uµμm]v|dbfs|db.{0,20}/ ?hz|rfunit,db(?!m)")
_WORD = re.compile(r"(?<![a-z])(?![kmg]?hz|db|nan|inf)[a-z]{2}")
_SPACED_LEVEL = re.compile(r"(?<=\d) +(?=-\d|\d+\.\d)")
"""A tinySA parts its further traces by spaces."""
_MOST_LINES, _MOST_CELLS, _FIRST_CELLS = 2000, 40_000, 16
"""The form is chosen from so much of the file. The first cells of a line show if it is a row."""
_MOST = 1e13
_ACQUIRED = "acquisition start:"
_HIGHEST_GHZ, _HIGHEST_MHZ, _HIGHEST_KHZ = 6, 3e4, 6e6
"""No analyser of this kind passes 30 GHz, and none that writes kHz or GHz passes 6."""


@dataclass(frozen=True)
class Trace:
    columns: tuple[int, ...]
    """That of the frequency, and those of the levels."""
    unit_hz: float
    may_be_dbm: bool
    look_s: float
    holds: tuple[bool, ...]
    is_spaced: bool
    in_utc: bool = True

    def table(self, lines: list[str], bad: Bad) -> Table:
        lines = [*map(_unspaced, lines)] if self.is_spaced else lines
        kept = np.array([i for i, line in enumerate(lines) if line and line[0] != "#"], np.intp)
        values = numbers([lines[i] for i in kept.tolist()], self.columns)
        if values is None or not ((values[:, 0] >= 0) & (values[:, 0] < _MOST)).all():
            points = {i: point for i in kept.tolist() if (point := _point(lines[i], self.columns))}
            for i in kept.tolist():
                if i not in points and re.match(r"\W*\d", lines[i]):
                    bad(i, UNREADABLE)
            kept = np.array([*points], np.intp)
            values = np.reshape([*points.values()], (-1, len(self.columns)))
        hz = np.round(values[:, 0] * self.unit_hz, 2)
        # Rounding can put neighbours on one frequency. The louder stands for both.
        firsts = np.flatnonzero(np.diff(hz, prepend=np.nan) != 0)
        levels = np.fmax.reduceat(values[:, 1:], firsts).astype(np.float32)
        levels = levels if len(self.holds) > 1 else levels[:, 0]

        def stamp(row: int) -> str:
            at = kept[firsts[row]]
            above = (line.lower().replace(",", " ") for line in lines[max(at - 8, 0) : at])
            return next((x.partition(_ACQUIRED)[2] for x in above if _ACQUIRED in x), "")

        return Table(hz[firsts].astype(complex), np.ones(len(firsts), np.intp), levels, stamp)

    def bins(self, keys: Keys, counts: Counts) -> Bins:
        return Bins(keys.real)


def recognise(lines: list[str], name: str, unit_hz: float | None, warn: Warn) -> Trace | None:
    """`unit_hz` is for a file that does not name its own."""
    head = lines[:_MOST_LINES]
    found = [i for i, line in enumerate(head) if _is_row(line)]
    if len(found) < LEAST_POINTS or len(found) < 0.5 * sum(map(bool, head[found[0] :])):
        return None
    is_spaced = _unspaced(lines[found[-1]]) != lines[found[-1]]
    width = max(_unspaced(lines[i]).count(",") for i in found) + 1
    some = found[:: -(-len(found) // max(_MOST_CELLS // width, 4 * LEAST_POINTS))]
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
        raise SpoiltError(
            f"{name} holds traces of different frequencies side by side; save each in a file of "
            "its own, or put them one under another"
        )
    if passed := ", ".join(str(i + 1) for i in columns.passed_over[:5]):
        warn(f"{name}: column {passed} is too far from the levels to hold more of them")
    said = [texts[0].split(",")[frequency].lower()[-3:], labels[frequency]]
    said += [title for title in titles[::-1] if re.search(r"freq|^\W*[kmg]?hz", title)]
    if "rf level" in labels[levels[0]]:
        said.append("khz")  # WSM
    own = next((_UNITS[unit[1]] for text in said if (unit := _UNIT.search(text))), None)
    if not own and not unit_hz:
        ends = (_point(_unspaced(line), (frequency, *levels)) for line in lines[-50:])
        top = max([np.nanmax(table[:, frequency]), *(point[0] for point in ends if point)])
        is_tinysa = not titles and bool(re.match(r"\d+\.\d{6},-", lines[found[0]]))
        unit_hz = 1e6 if is_tinysa and top <= _HIGHEST_MHZ else _unit_by_size(top, name)
    heading = " ".join(titles)
    return Trace(
        columns=(frequency, *levels),
        unit_hz=own or unit_hz or 1,
        may_be_dbm=not _NOT_DBM.search(heading),
        look_s=math.inf if _ACQUIRED in heading.replace(",", " ") else 0.0,
        holds=tuple(len(levels) > 1 and bool(HOLD.search(labels[i])) for i in levels),
        is_spaced=is_spaced,
    )


def _is_row(line: str) -> bool:
    cells = map(number, line.split(",", _FIRST_CELLS)[:_FIRST_CELLS])
    return sum(cell is not None for cell in cells) >= 2 and not _WORD.search(line[:400].lower())


def _unspaced(line: str) -> str:
    frequency, comma, levels = line.partition(",")
    return frequency + comma + _SPACED_LEVEL.sub(",", levels)


def _unit_by_size(highest: float, name: str) -> float:
    for units, least, most in (
        ("Hz or kHz", _HIGHEST_MHZ, _HIGHEST_KHZ),
        ("MHz or GHz", 0, _HIGHEST_GHZ),
    ):
        if least < highest <= most:
            raise InputError(
                f"{name} reaches {highest:.10g}, which may be {units}; give --frequency-unit"
            )
    return 1.0 if highest > _HIGHEST_KHZ else 1e6


def _point(line: str, columns: tuple[int, ...]) -> list[float] | None:
    """The frequency and the levels. Some of those may be missing, but not all."""
    cells = line.split(",")
    hz, *levels = (number(cells[i]) if i < len(cells) else None for i in columns)
    if hz is None or not 0 <= hz < _MOST or all(level is None for level in levels):
        return None
    return [hz, *(math.nan if level is None else level for level in levels)]
