"""PortaPack's frequency manager: one line of `key=value` fields for each entry, in hertz."""

import re

from ccs_hw.formats.channel_lists import numbers, plain
from ccs_hw.formats.channel_lists.numbers import HZ
from ccs_hw.formats.channel_lists.rows import NO_FREQUENCY, ListRow, Notes, Section

_KEY = r"(?:bw|[abcdflmrst])"
# Two fields, or a lone f= in hertz: `A = 146.52` is a line of a plain list.
FREQMAN_PATTERN = (
    rf'(?m)^[ \t"]*+(?:(?i:[afrl] ?= ?\d[^=\n]{{0,20}}[,;\t|][ "]*+{_KEY} ?=)|f=\d{{5,}}+[ ,"]*+$)'
    rf'|^[ \t"]*+(?i:{_KEY}=[^\n]{{0,200}}[,;\t|][ "]*+f=\d)'
)

_FIELD = re.compile(r'(?:^|[,;\t|])[ "]*+([a-z]{1,2}) ?=', re.IGNORECASE)
_FILTER = re.compile(r"(?:dsb|usb|lsb)[ +-]*(?:fm)?", re.IGNORECASE)  # as in DSB 6k and USB+3k
_THIRD_OF_25_KHZ = 8330


def read_freqman(text: str, notes: Notes) -> list[Section]:
    notes.check_count(text.count("\n"))
    section = Section(HZ, HZ)
    mode = width = ""
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if plain.is_comment(line.lstrip('"')):
            notes.skipped += bool(re.match(FREQMAN_PATTERN, line.lstrip('"#/')))
            continue
        parts = [part.strip(' \t,;|"') for part in _FIELD.split(line)]
        fields = dict(zip(map(str.lower, parts[1::2]), parts[2::2], strict=True))
        # An entry with no mode or filter keeps those of the entry before it.
        if fields.get("m", mode) != mode:
            mode, width = fields["m"], ""
        if "bw" in fields:
            width = _FILTER.sub("", fields["bw"]) or "USB"
        name = fields.get("d", "").partition(",")[0]
        if "a" in fields and numbers.has_end(fields["a"], fields.get("b", "")):
            entry = ListRow(number, line, name, width, mode)
            section.rows += _range(entry, fields, len(section.rows), notes)
        elif key := next((key for key in "frla" if key in fields), None):
            section.rows.append(ListRow(number, fields[key], name, width, mode))
            if key == "r" and fields.get("t", fields[key]) not in (fields[key], "0"):
                tx_name = name and f"{name} (TX)"
                section.rows.append(ListRow(number, fields["t"], tx_name, width, mode))
        elif not plain.is_decoration(line):
            notes.add(number, line, NO_FREQUENCY)
    return [section]


def _range(entry: ListRow, fields: dict[str, str], row_count: int, notes: Notes) -> list[ListRow]:
    """Expand a range into one row per step, or into one wide row if it has no step."""
    line = entry.frequency
    low_hz, high_hz = _hertz(fields["a"]), _hertz(fields.get("b", ""))
    step_hz = _hertz(fields["s"].partition("(")[0] if "s" in fields else entry.width)
    if not 0 < low_hz <= high_hz or ("s" in fields and step_hz < 1):
        cause = "is not a range, as in a=433050000,b=434790000,s=25kHz; the row is left out"
        notes.add(entry.place, line, cause)
        return []
    if step_hz < 1 or not fields.keys() & {"s", "bw"}:
        notes.add(entry.place, line, "has no step, and is one channel; to part it, add s=25kHz")
        center, width = f"{(low_hz + high_hz) / 2:.0f}", f"{high_hz - low_hz:.0f}"
        return [ListRow(entry.place, center, entry.name, width)]
    if step_hz == _THIRD_OF_25_KHZ:
        step_hz = 25e3 / 3
    count = int((high_hz - low_hz + 1) / step_hz) + 1
    notes.check_count(row_count + count)
    width = entry.width or f"{step_hz:.0f}"
    centers_hz = (low_hz + index * step_hz for index in range(count))
    return [ListRow(entry.place, f"{hz:.0f}", entry.name, width, stepped=True) for hz in centers_hz]


def _hertz(text: str) -> float:
    number = numbers.parse(text.strip())
    return round(number.value * (number.unit_hz or HZ)) if number else 0
