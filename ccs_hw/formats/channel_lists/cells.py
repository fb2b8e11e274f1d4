"""Finds a table's delimiter, and splits its lines into cells."""

import csv
import re
from collections.abc import Iterator, Sequence

from ccs_hw.formats.channel_lists.header import read_header
from ccs_hw.formats.channel_lists.numbers import parse

Record = tuple[int, list[str]]  # a row's line number and cells

LIKE_FREQUENCY = re.compile(r"[0-9]{2}[.,][0-9]|[0-9]{5}|[0-9] ?[kMG]Hz")
DELIMITERS = "\t;|,"  # if two fit, the earlier one is less likely to be punctuation

_COMMA_IN_NUMBER = re.compile(r"(?<![\w.,])[0-9]{1,6}(?:(?:,[0-9]{3}){2,3}|,[0-9]{1,6})(?![0-9.,])")
_MAX_LINES_IN_CELL = 20


def find_delimiter(lines: Sequence[str]) -> str | None:
    """Return the delimiter that best splits a header, or else the rows. None for a plain list."""
    sample = [line for line in lines[:2000] if line.strip()]
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?\W*', sample[0], re.IGNORECASE)):
        return declared[1] if declared[1] in DELIMITERS else None
    min_lines = min(2, len(sample))
    for line in sample:
        headers = [(d, read_header(_split(line, d))) for d in DELIMITERS if d in line]
        sizes = {d: len(h.columns) for d, h in headers if h and h.certain}
        # A remark such as "Frequencies, in MHz" may stand above a list that has no commas.
        if used := [d for d in sizes if sum(d in x for x in sample[:500]) >= min_lines]:
            return max(used, key=sizes.__getitem__)
    rows = [line for line in sample if re.match(r"\s*(?!#|//)\D*\d", line)][:200]
    counts = {d: sum(_splits_off_number(line, d) for line in rows) for d in DELIMITERS}
    if any(h and h.size > 1 for x in sample[:5] if (h := read_header(_split(x, ",")))):
        counts[","] = sum("," in line and any(map(parse, _split(line, ","))) for line in rows)
    best = max(counts.values())
    if best <= len(rows) / 3:
        return None
    return next(d for d, count in counts.items() if count >= 0.8 * best)


def _splits_off_number(line: str, delimiter: str) -> bool:
    if delimiter == ",":
        line = _COMMA_IN_NUMBER.sub("0", line) if line.count(",") < 4 else line
    return delimiter in line and any(map(parse, _split(line, delimiter)))


def records(lines: Sequence[str], delimiter: str) -> Iterator[Record]:
    """Yield each row with its line number. An unmatched quote never absorbs the following rows."""
    index = 0
    while index < len(lines):
        line, span = lines[index], 1
        cells = _quoted(line, delimiter) if '"' in line else line.split(delimiter)
        if cells is None:
            cells, span = _continued(lines[index : index + _MAX_LINES_IN_CELL], delimiter)
        yield index + 1, [cell.strip() for cell in cells]
        index += span


def _split(line: str, delimiter: str) -> list[str]:
    return next(records([line], delimiter))[1]


def _quoted(text: str, delimiter: str) -> list[str] | None:
    """Split a row that contains quotes. Return None if a quote is left open."""
    try:
        cells = next(csv.reader([text + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    return None if cells[-1].endswith("\n") else cells


def _continued(lines: Sequence[str], delimiter: str) -> tuple[list[str], int]:
    """Join the lines of a multi-line cell, unless they look like rows. Also return their count."""
    for span in range(2, len(lines) + 1):
        if '"' in lines[span - 1] and (cells := _quoted("\n".join(lines[:span]), delimiter)):
            rows = [x for x in lines[:span] if delimiter in x and LIKE_FREQUENCY.search(x)]
            if sum(any(map(is_frequency, x.split(delimiter))) for x in rows) < 2 or all(
                x.count(delimiter) < len(cells) - 1 for x in lines[1:span]
            ):
                return cells, span
            break
    return lines[0].split(delimiter), 1


def is_frequency(cell: str) -> bool:
    return bool(LIKE_FREQUENCY.search(cell) and parse(cell.strip()))
