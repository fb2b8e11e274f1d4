"""Reads delimited tables: CHIRP, Gqrx, trunk-recorder, RadioReference, or a user's spreadsheet."""

import itertools
import re
from collections.abc import Sequence

from ccs_drivers.errors import InputError
from ccs_hw.formats.channel_lists import lookalikes, modes, plain, range_tables
from ccs_hw.formats.channel_lists.cells import Record, find_delimiter, is_frequency, records
from ccs_hw.formats.channel_lists.header import TableHeader, has_label, read_header, stated_unit
from ccs_hw.formats.channel_lists.numbers import MHZ, parse, pop_unit
from ccs_hw.formats.channel_lists.rows import NO_FREQUENCY, ListRow, Notes, Section

_MAX_LINE_LENGTH = 100_000
_SPARE_LINES = 10_000  # for titles, headers and Gqrx's tags


def read(text: str, notes: Notes) -> list[Section]:
    notes.check_count(text.count("\n") - _SPARE_LINES)
    lines = text.split("\n")
    if max(map(len, lines)) > _MAX_LINE_LENGTH:
        cause = f"has a line longer than the limit of {_MAX_LINE_LENGTH:,} characters"
        raise InputError(f"{notes.path} {cause}; put each channel on a line of its own")
    if ranges := range_tables.read(lines, notes):
        return [ranges]
    delimiter = find_delimiter(lines)
    if delimiter is None:
        return [plain.read(lines, notes)]

    sections: list[Section] = []
    header: TableHeader | None = None
    above: list[Record] = []
    title_unit_hz: float | None = None
    begun, header_line = False, 0  # `begun` is set by the first row that holds a frequency
    for line, cells in records(lines, delimiter):
        frequency = cells[header.frequency] if header and header.frequency < len(cells) else ""
        if not frequency[:1].isdigit():
            if plain.is_decoration("".join(cells)):
                continue
            if header and not sections[-1].rows and _apply_unit_row(header, cells, sections[-1]):
                continue
            if (found := read_header(cells)) and (found.certain or not begun):
                if header and not header.certain and not begun:
                    sections.pop()  # that was a title
                header_line = header_line if header and header.certain else line
                header = found
                sections.append(Section(header.unit_hz or title_unit_hz, header.width_unit_hz))
                sections[-1].threshold_label = header.threshold_label
                for label, cause in header.remarks:
                    notes.add(line, label, cause)
                continue
        if plain.is_comment(cells[0]):
            notes.skipped += any(map(is_frequency, [cells[0].lstrip("#/ "), *cells[1:]]))
            if not (header or begun):
                title_unit_hz = stated_unit(cells[0]) or title_unit_hz
        elif header is None:
            above.append((line, cells))
            begun = begun or any(map(is_frequency, cells))
            if not begun and not any(map(parse, cells)):
                title_unit_hz = stated_unit(" ".join(cells)) or title_unit_hz
        elif _is_split_number(header, frequency, cells):
            cause = "has more cells than the header (quote any with a comma); the row is left out"
            notes.add(line, lines[line - 1], cause)
        elif not frequency:
            notes.add(line, lines[line - 1], "has no frequency; the row is left out")
        else:
            if delimiter == "," and _may_be_split(header, frequency, cells):
                notes.add(line, lines[line - 1], "may need quotes round a decimal comma")
            sections[-1].rows += header.rows(line, cells, notes)
            begun = begun or bool(parse(frequency))
    if header is None:
        sections = [Section(title_unit_hz, rows=_without_header(above, notes))]
        lookalikes.check(lines, sections[0], notes)
        return sections
    if not header.certain or _is_example(lines, header_line, sections):
        rows = [row for section in sections for row in section.rows]
        lookalikes.check(lines, Section(sections[-1].unit_hz, rows=rows), notes)
    for line, cells in above:
        if any(map(is_frequency, cells)):
            notes.add(line, lines[line - 1], "stands above the header; the row is left out")
    return sections


def _is_example(lines: Sequence[str], header_line: int, sections: Sequence[Section]) -> bool:
    """Whether the table is only an example in a manual or program: far down, with few rows."""
    below = [line for line in lines[header_line : header_line + 2000] if line.strip(" ,;\t")]
    rows = itertools.islice((row for section in sections for row in section.rows), 2000)
    return header_line > 10 and sum(bool(parse(row.frequency)) for row in rows) < len(below) / 4


def _apply_unit_row(header: TableHeader, cells: list[str], section: Section) -> bool:
    """Apply a row of units below the header to the section. Return whether it was such a row."""
    frequency = "".join(cells[header.frequency : header.frequency + 1])
    if not (unit_hz := stated_unit(frequency)) or (read_header(cells) and len(frequency) > 8):
        return False
    section.unit_hz = unit_hz
    section.width_unit_hz = stated_unit(header.cell(cells, "width")) or section.width_unit_hz
    return True


def _is_split_number(header: TableHeader, frequency: str, cells: list[str]) -> bool:
    """Whether an unquoted decimal comma has shifted the cells, leaving 146 of 146,52."""
    surplus = len(cells) > header.size and any(cells[header.size :]) and not header.open_ended
    return surplus and len(frequency) <= 4 and frequency.isdigit()


def _may_be_split(header: TableHeader, frequency: str, cells: list[str]) -> bool:
    """Detect an unquoted decimal comma in a short row, by digits in a text column."""
    if len(frequency) > 4 or not frequency.isdigit():
        return False
    after = header.frequency + 1
    wordy = after in header.columns.get("name", []) + header.columns.get("mode", [])
    return wordy and "".join(cells[after : after + 1]).isdigit()


def _without_header(table: Sequence[Record], notes: Notes) -> list[ListRow]:
    """Read a table with no header, using the column that looks most like frequencies."""
    data = [(line, cells) for line, cells in table[:500] if any(map(parse, cells))]
    if not data:
        return [ListRow(line, " ".join(cells)) for line, cells in table]
    first_line, first = data[0]
    evident = re.search(r"[0-9]{3}[.,][0-9]|[0-9]{8}|[0-9] ?[kMG]", " ".join(first))
    for line, cells in table[: table.index(data[0])]:
        labels = sum(map(bool, cells)) > 1 and line == first_line - 1
        if labels and (has_label(cells) or not evident):
            cause = "has no frequency column; label one Frequency"
            raise notes.error(line, ",".join(cells), cause)
    if len(table) == 1 and plain.is_run([cell for cell in first if cell]):
        return [ListRow(first_line, cell) for cell in first if cell]

    ranks = {i: _rank(i, [cells for _, cells in data]) for i in range(min(len(first) + 8, 64))}
    column = max(ranks, key=ranks.__getitem__)
    if sum(rank > 1 for rank in ranks.values()) > 1 or ranks[column] < 2 < len(first):
        cause = f"has no header, so only column {column + 1} is read as a number; add a header"
        notes.add(first_line, ",".join(first), cause)
    rows = []
    for line, cells in table:
        frequency = cells[column] if column < len(cells) else ""
        if line < first_line and re.match(r"sep=|fre[qck]|\W*[kmg]?hz", "".join(cells).lower()):
            continue
        if not frequency:
            notes.add(line, ",".join(cells), NO_FREQUENCY)
            continue
        words = [cell for i, cell in enumerate(cells) if i != column and cell and not parse(cell)]
        frequency += pop_unit(words)
        mode = next((word for word in words if modes.width_hz(word)), "")
        name = next((word for word in words if word != mode), "")
        rows.append(ListRow(line, frequency, name, mode=mode))
    return rows


def _rank(column: int, rows: list[list[str]]) -> int:
    """Score how much a column looks like frequencies: 0 for text, 1 for a count, up to 4."""
    numbers = [n for cells in rows if column < len(cells) and (n := parse(cells[column]))]
    if len(numbers) <= len(rows) / 3:
        return 0
    middle = sorted(numbers, key=lambda number: number.value)[len(numbers) // 2]
    if (middle.unit_hz or 0) >= MHZ or middle.value > 24e6:
        return 4
    if any(number.point for number in numbers):
        return 3 if middle.value >= 26 else 2
    return 2 if middle.value > len(rows) + 26 else 1
