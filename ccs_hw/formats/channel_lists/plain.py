"""Reads lists with no delimiter: one frequency per line, named by the words around it."""

import re
from collections.abc import Sequence

from ccs_hw.formats.channel_lists import lookalikes
from ccs_hw.formats.channel_lists.cells import LIKE_FREQUENCY
from ccs_hw.formats.channel_lists.header import TableHeader, read_header, stated_unit
from ccs_hw.formats.channel_lists.numbers import MHZ, parse
from ccs_hw.formats.channel_lists.rows import NO_FREQUENCY, ListRow, Notes, Section

_TOKEN = re.compile(
    r"""(?<![\w.+/-])(?<![0-9][,:])
    (?:\d{1,3}(?:(?:[ ]\d{3}){2,3}|[\xa0\u202f\u2009]\d{3})(?!\d)[.,\d]*+|\d(?:[.,'’]?\d)*+)
    (?:e[-+]?\d+)?(?:\s?[kmg]?hz|[kmg]\d*)?[ca*+]?+(?![\w/]|[-:]\d|\.\w)""",
    re.VERBOSE | re.IGNORECASE,
)
_RANGE = re.compile(r"\d\s?(?:[kmg]hz)?\s?(?:-|–|to)\s?\d{2,4}(?:[.,]\d+)?\s?(?:[kmg]hz|$)", re.I)
_COMMENT = re.compile(r"#(?![0-9]{1,3}(?![0-9.,])|N/A|[A-Z/0]+[!?])|//")
_SPACES = re.compile(r"\s++(?![kmg]?hz\b|[(\[])", re.IGNORECASE)
_PUNCTUATION = " \t-–—:=,;|#*•\"'"


def is_comment(text: str) -> bool:
    """Whether a line is a comment. A channel number such as `#1`, or `#REF!`, is not."""
    return text.startswith(("#", "/")) and bool(_COMMENT.match(text))


def is_decoration(text: str) -> bool:
    """Whether a line is empty or a horizontal rule."""
    return not text.strip(' \t-=_:+|*,;"')


def is_run(texts: Sequence[str]) -> bool:
    """Whether the texts are several frequencies, and not a frequency with its width or number."""
    values = [number.value if (number := parse(text)) else 0 for text in texts]
    return len(values) > 1 and min(values) > max(26, max(values) / 100)


def read(lines: Sequence[str], notes: Notes) -> Section:
    section = Section()
    header: TableHeader | None = None
    in_columns = 0  # lines that fit the header's columns
    sample = [ranks for line in lines[:500] if (ranks := [rank for rank, _ in _candidates(line)])]
    # Among lines that have proper frequencies, the 2 of "2 metre band" is not one.
    min_rank = 2 if sum(max(ranks) >= 2 for ranks in sample) >= len(sample) / 2 else 1
    for number, line in enumerate(map(str.strip, lines), 1):
        if parse(line) and (" " not in line or _TOKEN.fullmatch(line)):
            if len(sample) == 1 and line.count(",") > 1:
                notes.add(number, line, "is read as one number; put each frequency on its own line")
            section.rows.append(ListRow(number, line))
            continue
        if is_decoration(line):
            continue
        found = _candidates(line)
        best = max((rank for rank, _ in found), default=0)
        if not section.rows and best < min_rank:
            section.unit_hz = stated_unit(line) or section.unit_hz
            labels = _split(line.lstrip("#/ "), None)
            if (titled := read_header(labels)) and titled.certain and titled.columns:
                header, section.width_unit_hz = titled, titled.width_unit_hz
                section.threshold_label = titled.threshold_label
                continue
            if stated_unit(line) or re.fullmatch(r"(?i)\W*(fre[qck]\w*|qrg)\W*", line):
                continue
        if is_comment(line):
            notes.skipped += bool(best >= 2 and LIKE_FREQUENCY.search(line))
            continue
        match = next((match for rank, match in found if rank == best >= min_rank), None)
        in_prose = match and best == 1 and match.start() > 0 and match.end() < len(line)
        if not match or in_prose or _is_range(line):
            notes.add(number, line, NO_FREQUENCY)
            continue
        texts = [match[0] for rank, match in found if rank >= min(best, 2)]
        cells = _split(line, header) if header else []
        if header and "".join(cells[header.frequency : header.frequency + 1]) in texts:
            section.rows += header.rows(number, cells, notes)
            in_columns += 1
        elif len(sample) == 1 and is_run(texts) and texts == _SPACES.split(line):
            section.rows += [ListRow(number, text) for text in texts]
        else:
            if len(set(texts)) > 1:
                notes.add(number, line, "holds several numbers; only one is read as a frequency")
            before, after = line[: match.start()], line[match.end() :]
            if before.endswith("(") and after.startswith(")"):
                before, after = before[:-1], after[1:]
            name = f"{before.strip(_PUNCTUATION)} {after.strip(_PUNCTUATION)}"
            section.rows.append(ListRow(number, match[0], name))
    if in_columns <= len(section.rows) / 2:
        lookalikes.check(lines, section, notes)
    return section


def _candidates(line: str) -> list[tuple[int, re.Match[str]]]:
    """Return the numbers in a line, each ranked by how much it looks like a frequency."""
    found = []
    for match in _TOKEN.finditer(line):
        if number := parse(match[0]):
            hz = number.value * (number.unit_hz or 0)
            if hz >= MHZ and not match[0].endswith("m"):  # 2m and 70cm are bands
                rank = 3 if number.point or match.start() == 0 else 2
            elif number.unit_hz:
                rank = 2 if match.start() == 0 and (number.point or match[0][-1] != "m") else 1
            elif number.value >= 1e4 or (number.point and number.value >= 24):
                rank = 3 if match.start() == 0 else 2
            else:
                rank = 2 if number.point and match.start() == 0 else 1
            found.append((rank, match))
    return found


def _is_range(line: str) -> bool:
    """Whether a line is a band's heading, such as `144.0 - 146.0 MHz`."""
    match = _RANGE.search(line)
    pair = re.findall(r"\d+(?:[.,]\d+)?", line[: match.end()])[-2:] if match else []
    return is_run(pair)


def _split(line: str, header: TableHeader | None) -> list[str]:
    """Split columns that are aligned by spaces. Surplus words belong to the name."""
    cells = re.split(r"\s{2,}|\t", line)
    if len(cells) == header.size if header else len(cells) > 1:
        return cells
    cells = _SPACES.split(line)
    if header and header.columns.get("name") and (surplus := len(cells) - header.size) > 0:
        at = header.columns["name"][0]
        cells[at : at + surplus + 1] = [" ".join(cells[at : at + surplus + 1])]
    return cells
