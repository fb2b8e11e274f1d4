"""A frequency and its level a line: tinySA, RF Explorer, WWB, WSM, rtl_power_fftw and the like."""

import re
from dataclasses import dataclass

import numpy as np

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.receiver import Floats
from ccs_hw.formats.sweeps.lines import number
from ccs_hw.formats.sweeps.table import UNREADABLE, Bad, Bins, Counts, Keys, Table, numbers

LEAST_POINTS = 8

_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_UNIT = re.compile(r"(?<![/\dkmg])(?<!\d )([kmg]?hz)(?![a-z])")
_LEVEL = re.compile("db|level|ampl|power|rssi|pegel|trace")
_NOT_DBM = re.compile(r"db ?[uµμm]v|dbfs|db.{0,20}/ ?hz|rfunit,db(?!m)")
_WORD = re.compile(r"(?<![a-z])(?![kmg]?hz|db|nan|inf)[a-z]{2}")
_MOST = 1e13
_ACQUIRED = "acquisition start:"
_HIGHEST_MHZ, _HIGHEST_KHZ = 3e4, 6e6
"""No analyser of this kind passes 30 GHz, and none that writes kilohertz passes 6."""


@dataclass(frozen=True)
class Trace:
    columns: tuple[int, int]
    """Those of the frequency and the level."""
    unit_hz: float
    may_be_dbm: bool
    in_utc: bool = True

    def table(self, lines: list[str], bad: Bad) -> Table:
        kept = np.array([i for i, line in enumerate(lines) if line and line[0] != "#"], np.intp)
        values = numbers([lines[i] for i in kept.tolist()], self.columns)
        if values is None or not ((values[:, 0] >= 0) & (values[:, 0] < _MOST)).all():
            points = {i: point for i in kept.tolist() if (point := _point(lines[i], self.columns))}
            for i in kept.tolist():
                if i not in points and re.match(r"\W*\d", lines[i]):
                    bad(i, UNREADABLE)
            kept, values = np.array([*points], np.intp), np.reshape([*points.values()], (-1, 2))
        hz = np.round(values[:, 0] * self.unit_hz, 2)
        # Rounding can put neighbours on one frequency. The louder stands for both.
        firsts = np.flatnonzero(np.diff(hz, prepend=np.nan) != 0)
        levels = np.fmax.reduceat(values[:, 1], firsts).astype(np.float32)

        def stamp(row: int) -> str:
            at = kept[firsts[row]]
            above = (line.lower().replace(",", " ") for line in lines[max(at - 8, 0) : at])
            return next((x.partition(_ACQUIRED)[2] for x in above if _ACQUIRED in x), "")

        return Table(hz[firsts].astype(complex), np.ones(len(firsts), np.intp), levels, stamp)

    def bins(self, keys: Keys, counts: Counts) -> Bins:
        return Bins(keys.real)


def recognise(lines: list[str], name: str, unit_hz: float | None, warn: Warn) -> Trace | None:
    """`unit_hz` is for a file that does not name its own."""
    rows = {i: [*map(number, line.split(",")[:16])] for i, line in enumerate(lines[:2000])}
    rows = {i: row for i, row in rows.items() if sum(x is not None for x in row) >= 2}
    rows = {i: row for i, row in rows.items() if not _WORD.search(lines[i].lower())}
    if len(rows) < LEAST_POINTS or len(rows) < 0.5 * sum(map(bool, lines[min(rows) : 2000])):
        return None
    table = np.array([(row + [None] * 16)[:16] for row in rows.values()], float)
    table[np.isinf(table)] = np.nan
    filled = np.flatnonzero(np.isfinite(table).mean(axis=0) > 0.5).tolist()
    titles = [line.lower() for line in lines[: min(rows)] if line.strip(", ")]
    labels = (titles[-1].split(",") if titles else []) + [""] * 16
    if len(filled) > 2 and table[0, filled[0]] <= 1 and (np.diff(table[:, filled[0]]) == 1).all():
        filled.pop(0)  # it numbers the rows
    frequency = next((i for i in filled if _is_axis(table[:, i])), None)
    others = [i for i in filled if i != frequency and "%" not in labels[i]]
    named = [i for i in others if _LEVEL.search(labels[i])]
    if frequency is None or not others:
        return None
    level = (named or others)[0]
    if not named and not np.nanmedian(table[:, level]) < 0:
        # Positive numbers beside frequencies may be a list's widths or priors.
        steps = np.abs(np.diff(table[np.isfinite(table[:, frequency]), frequency]))
        is_even = np.mean(np.abs(steps / np.median(steps) - 1) < 0.2) > 0.9
        if not is_even or len(np.unique(table[:, level])) < 4 or re.search("[a-z]", labels[level]):
            return None
    cell = "".join(lines[max(rows)].split(",")[level : level + 1])
    if (len(others) > 1 and "rf level" not in labels[level]) or re.search(r"\d +-?\d", cell):
        warn(f"{name} has several levels for each frequency; the first is read")
    said = [lines[min(rows)].split(",")[frequency].lower()[-3:], labels[frequency]]
    said += [title for title in titles[::-1] if re.search(r"freq|^\W*[kmg]?hz", title)]
    if "rf level" in labels[level]:
        said.append("khz")  # WSM
    own = next((_UNITS[found[1]] for text in said if (found := _UNIT.search(text))), None)
    if not own and not unit_hz:
        ends = (_point(line, (frequency, level)) for line in lines[-50:])
        top = max([np.nanmax(table[:, frequency]), *(point[0] for point in ends if point)])
        unit_hz = _unit_by_size(top, name, warn)
    return Trace((frequency, level), own or unit_hz or 1, not _NOT_DBM.search(" ".join(titles)))


def _is_axis(column: Floats) -> bool:
    """It runs one way, but for where one sweep ends and the next begins."""
    values = column[np.isfinite(column)]
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    fewer, more = sorted((int(rises), int(falls)))
    return bool(np.median(values) > 0) and more > max(4 * fewer, len(steps) // 2)


def _unit_by_size(highest: float, name: str, warn: Warn) -> float:
    if _HIGHEST_MHZ < highest <= _HIGHEST_KHZ:
        raise InputError(
            f"{name} reaches {highest:.10g}, which may be Hz or kHz; give --frequency-unit"
        )
    if highest <= _HIGHEST_KHZ / 1e6:
        warn(f"{name} reaches {highest:g}, which is read as MHz; if not, give --frequency-unit")
    return 1.0 if highest > _HIGHEST_KHZ else 1e6


def _point(line: str, columns: tuple[int, int]) -> tuple[float, float] | None:
    cells = line.split(",")
    hz, level = (number(cells[i]) if i < len(cells) else None for i in columns)
    return None if hz is None or level is None or not 0 <= hz < _MOST else (hz, level)
