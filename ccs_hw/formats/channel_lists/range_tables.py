"""Reads tables of ranges: Gqrx's `bandplan.csv`, or a name and two edges in each row."""

import re
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ccs_hw.formats.channel_lists import header, plain
from ccs_hw.formats.channel_lists.cells import DELIMITERS, Record, records
from ccs_hw.formats.channel_lists.header import find_role, read_header, split_unit, stated_unit
from ccs_hw.formats.channel_lists.numbers import HZ, has_end, parse, pop_unit
from ccs_hw.formats.channel_lists.rows import ListRow, Notes, Section

_OF = "(?:f|freq|frequency|frequenz|edge|limit|bound|band)*"
_LOW = re.compile(f"{_OF}(?:low|lower|lo|start|from|min|begin|bottom|von){_OF}")
_HIGH = re.compile(f"{_OF}(?:high|upper|hi|stop|end|to|max|top|bis){_OF}")
_USE = re.compile("band(name)?|use|usage|allocation")
_COLOUR = re.compile(r"#[0-9a-fA-F]{6,8}|[a-z]+")
_GQRX_NAME = 5
_SHIFTS_MHZ = {0.1, 0.5, 0.6, 1, 1.6, 3, 4.6, 5, 7.6, 9, 9.4, 10, 12, 25, 45}
"""The common offsets between a repeater's input and output."""
_MAX_EDGE_RATIO = 1.5
"""Most ranges end below this multiple of their start, unlike a channel number and a frequency."""
_SAMPLE_ROWS = 500


class RangeColumns(NamedTuple):
    edges: tuple[int, int]
    names: list[int]
    unit_hz: float | None


def find_columns(cells: Sequence[str]) -> RangeColumns | None:
    """Find the columns in a header or a JSON object's keys. None unless both edges are named."""
    labels, units = zip(*map(split_unit, cells), strict=True)
    low, high = ([i for i, x in enumerate(labels) if p.fullmatch(x)] for p in (_LOW, _HIGH))
    if not (low and high):
        return None
    return RangeColumns((low[0], high[0]), find_names(labels), units[low[0]] or units[high[0]])


def find_names(labels: Sequence[str]) -> list[int]:
    return find_role("name", labels) or [i for i, x in enumerate(labels) if _USE.fullmatch(x)]


def read(lines: Sequence[str], notes: Notes) -> Section | None:
    """Read the lines as a table of ranges, or return None if they are not one."""
    for delimiter in DELIMITERS:
        if not any(delimiter in line for line in lines[:_SAMPLE_ROWS]):
            continue
        sample = list(records([x for x in lines[:5000] if x.strip()], delimiter))
        data = [cells for _, cells in sample if not plain.is_comment(cells[0])][:_SAMPLE_ROWS]
        if data and sum(map(_is_gqrx, data)) > len(data) / 2:
            return _rows(records(lines, delimiter), RangeColumns((0, 1), [_GQRX_NAME], HZ), notes)
        for _, cells in sample[:50]:
            if (labels := read_header(cells)) and labels.is_explicit:
                return None
            if (found := find_columns(cells)) and _holds_ranges(data, *found.edges):
                found = found._replace(unit_hz=found.unit_hz or _title_unit(sample))
                return _rows(records(lines, delimiter), found, notes)
        if (column := _edge_column(data, notes)) is not None:
            found = RangeColumns((column, column + 1), [], _title_unit(sample))
            return _rows(records(lines, delimiter), found, notes)
    return None


def _is_gqrx(cells: list[str]) -> bool:
    """Whether a row has Gqrx's columns: low, high, mode, step, colour and name."""
    is_number = [bool(parse(cell)) for cell in cells[:5]]
    has_colour = len(cells) > _GQRX_NAME and bool(_COLOUR.fullmatch(cells[4]))
    return has_colour and is_number == [True, bool(cells[1]), False, True, False]


def _title_unit(sample: list[Record]) -> float | None:
    titles = (" ".join(cells) for _, cells in sample[:5] if not any(map(parse, cells)))
    return next(filter(None, map(stated_unit, titles)), None)


def _edges(data: list[list[str]], low: int, high: int) -> list[tuple[float, float]]:
    pairs = ((parse(x[low]), parse(x[high])) for x in data if len(x) > max(low, high))
    valid = ((a, b, b.unit_hz or 1) for a, b in pairs if a and b)
    return [(a.value * (a.unit_hz or unit), b.value * unit) for a, b, unit in valid]


def _holds_ranges(data: list[list[str]], low: int, high: int) -> bool:
    """Whether the columns hold ranges, or only single frequencies as QtTinySA's markers do."""
    pairs = [(x[low], "".join(x[high : high + 1])) for x in data if len(x) > low and parse(x[low])]
    are_single = bool(pairs) and not any(has_end(*pair) for pair in pairs)
    return are_single or any(a < b for a, b in _edges(data, low, high))


def _edge_column(data: list[list[str]], notes: Notes) -> int | None:
    """In a table with no header, find two adjacent columns of edges, and return the first."""
    rows = [cells for cells in data if any(map(parse, cells))]
    if any((labels := read_header(cells)) and labels.certain for cells in data[:50]):
        return None
    for column in range(3):
        edges = [(a, b) for a, b in _edges(rows, column, column + 1) if 0 <= a < b]
        pairs = [x[column : column + 2] for x in rows if len(x) > column + 1]
        single = sum(bool(parse(start)) and not has_end(start, stop) for start, stop in pairs)
        if len(edges) < max(0.75 * (len(rows) - single), 0.25 * len(rows), 1):
            continue
        if any(re.match(r"0\d", cell) for cells in rows for cell in cells[column + 1 : column + 2]):
            continue  # the digits after an unquoted comma
        beside = [cell for x in rows for cell in x[column + 2 :] if parse(cell)]
        if not notes.wants_ranges and len(beside) > len(rows) / 4:
            continue  # a run of frequencies, or a log
        meet = len({a for a, _ in edges} & {b for _, b in edges}) >= len(edges) / 3
        is_narrow = statistics.median(a / b for a, b in edges) > 1 / _MAX_EDGE_RATIO
        shifts = ({round((b - a) / unit, 6) for unit in (1, 1e3, 1e6)} for a, b in edges)
        if meet or (is_narrow and notes.wants_ranges):
            return column
        has_names = any(re.search(r"[^\W\d]{2}", cell) and not parse(cell) for cell in rows[0])
        if is_narrow and has_names and not all(_SHIFTS_MHZ & shift for shift in shifts):
            cause = f"and the rest have no header, so columns {column + 1} and {column + 2} are "
            remedy = "add a header, such as name,low,high or name,frequency"
            notes.add(1, ",".join(rows[0]), f"{cause}read as a range's edges; {remedy}")
            return column
    return None


def _rows(table: Iterable[Record], columns: RangeColumns, notes: Notes) -> Section:
    edges, names, section = columns.edges, columns.names, Section(columns.unit_hz)
    for line, cells in table:
        cells += [""] * (max(*edges, *names) + 1 - len(cells))
        low, high = (cells[i] for i in edges)
        if plain.is_comment(cells[0]) or plain.is_decoration("".join(cells)):
            continue
        if not section.rows and not parse(low) and not parse(high):
            continue  # a title or the header
        words = [cell for i, cell in enumerate(cells) if i not in edges and cell]
        if unit := pop_unit(words):
            low, high = low + unit, high + unit if has_end(low, high) else ""
        name = next((cells[i] for i in names if cells[i]), "")
        if not names:
            name = next((word for word in words if not parse(word)), words[0] if words else "")
        if not header.is_total(line, name, notes):
            section.rows.append(ListRow(line, low, name, high=high))
    return section
