"""Parses numbers as spreadsheets write them in any locale, and infers missing units."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence

from msgspec import Struct

from ccs_drivers.units import format_hz
from ccs_hw.formats.channel_lists.rows import NO_FREQUENCY, ListRow, Notes

HZ, KHZ, MHZ, GHZ = 1.0, 1e3, 1e6, 1e9
UNITS = {"hz": HZ, "khz": KHZ, "mhz": MHZ, "ghz": GHZ}
NO_VALUE = {"", "-", "n/a", "na", "none", "null", "auto", "default"}

_MIN_HZ, _MAX_HZ = 9e3, 100e9
_SUFFIXES = UNITS | {"k": KHZ, "m": MHZ, "g": GHZ}
# After the unit, RadioReference marks a control channel and repeater lists the shift's sign.
_NUMBER = re.compile(
    r"\+?([0-9.,][0-9.,' ’]*?)(e[-+]?[0-9]{1,2})? ?([kmg]hz|hz|[kmg])?\.? ?(?:[ca*+-]|\([+-]\))?"
)
_PLAIN = re.compile(r"([1-9][0-9]{0,2}\.[0-9]{3})|[0-9]{1,15}(?:\.[0-9]{1,20})?")
_GROUPED = re.compile(r"([1-9][0-9]{0,2}([.,' ’])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)([.,])([0-9]*))?")
_DECIMAL = re.compile(r"([0-9]*)(?:([.,])([0-9]*))?")
_LETTER_AS_POINT = re.compile(r"^([0-9]+)([kmg])([0-9]+)(?:[a-z][0-9][a-z])?$")  # 12k5, 11K2F3E
_SIZE_BOUNDS = 0, 6, 6e3, 24e3, 1e6, 6e6, float("inf")
_UNITS_BY_SIZE = "MHz or GHz", "MHz", "kHz or MHz", "kHz", "Hz or kHz", "Hz"
"""The possible units of a value between each two bounds, for a receiver limited to 6 GHz."""
_USUAL_WIDTHS_KHZ = {6.25, 7.5, 8.33, 12.5, 25, 62.5, 125, 180, 200, 250}


class Number(Struct, frozen=True, gc=False):
    value: float
    unit_hz: float | None = None
    point: str = ""
    """The decimal mark."""
    group: str = ""
    """The thousands separator. The comma in 146,520 may be either, so it is both, with 146.52."""


def parse(text: str) -> Number | None:
    if plain := _PLAIN.fullmatch(text):  # the common case, at a fifth of the cost
        return Number(float(text), None, "." if "." in text else "", "." if plain[1] else "")
    if len(text) > 64:
        return None
    text = unicodedata.normalize("NFKC", text).lower().strip("='\" \t")
    if not (match := _NUMBER.fullmatch(_LETTER_AS_POINT.sub(r"\1.\3e0\2", text))):
        return None
    digits, exponent, unit_hz = match[1].strip(), match[2] or "", _SUFFIXES.get(match[3])
    grouped = None if exponent else _GROUPED.fullmatch(digits)
    if (decimal := _DECIMAL.fullmatch(digits)) and (decimal[1] or decimal[3]):
        point = decimal[2] or ""
        value = float(digits.replace(",", ".") + exponent)
        return Number(value, unit_hz, point, point if grouped else "")
    if grouped:
        value = float(f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or 0}")
        return Number(value, unit_hz, grouped[3] or "", grouped[2])
    return None


def pop_unit(words: list[str]) -> str:
    """Remove and return the first word that is a unit, if there is one."""
    return next((words.pop(i) for i, word in enumerate(words) if word.lower() in UNITS), "")


def _hertz(number: Number, unit_hz: float | None) -> tuple[float, float]:
    """Return a frequency in whole hertz, and the unit that was applied."""
    unit_hz = number.unit_hz or unit_hz or (HZ if number.value >= 1e6 else MHZ)
    return float(round(number.value * unit_hz)), unit_hz


def frequencies(rows: Sequence[ListRow], unit_hz: float | None, notes: Notes) -> list[float | None]:
    """Return each row's frequency in hertz, or None for a row that is reported as unreadable."""
    numbers = [parse(row.frequency) for row in rows]
    _resolve_marks(rows, numbers, unit_hz, notes)
    if unit_hz is None:
        bare = [(n.value, row) for n, row in zip(numbers, rows, strict=True) if n and not n.unit_hz]
        unit_hz = _unit_by_magnitude([pair for pair in bare if pair[0]], notes)
    result: list[float | None] = []
    for row, number in zip(rows, numbers, strict=True):
        hz = None
        if number is None or not number.value:
            notes.add(row.place, row.frequency, NO_FREQUENCY)
        else:
            hz, unit = _hertz(number, unit_hz)
            if not _MIN_HZ <= hz <= _MAX_HZ:
                cause = f"in {format_hz(unit)[2:] if unit < GHZ else 'GHz'} is not"
                cause += " between 9 kHz and 100 GHz (check the unit); the row is left out"
                notes.add(row.place, row.frequency, cause)
                hz = None
            elif "E+" in row.frequency and re.fullmatch(r"\d[.,]\d\dE\+\d\d", row.frequency):
                notes.add(row.place, row.frequency, "may have been rounded by a spreadsheet")
        result.append(hz)
    return result


def has_end(start: str, stop: str) -> bool:
    """Whether a row is a range. A stop that is empty, 0 or the start means one frequency."""
    if (number := parse(stop)) is None:
        return stop.strip().lower() not in NO_VALUE
    return bool(number.value) and number != parse(start)


def ranges(
    rows: Sequence[ListRow], unit_hz: float | None, notes: Notes
) -> tuple[list[tuple[ListRow, float, float]], float | None]:
    """Return each usable range with its edges, and the unit, which single frequencies share."""
    edges = [ListRow(row.place, text) for row in rows for text in (row.frequency, row.high)]
    numbers = [parse(edge.frequency) for edge in edges]
    _resolve_marks(edges, numbers, unit_hz, notes)
    for index in range(0, len(numbers), 2):  # as in 470 to 478 MHz
        if (low := numbers[index]) and (high := numbers[index + 1]) and not low.unit_hz:
            numbers[index] = Number(low.value, high.unit_hz)
    if unit_hz is None:
        bare = [(n.value, x) for n, x in zip(numbers, edges, strict=True) if n and not n.unit_hz]
        # A plan extends to lower frequencies than a list, so only its upper half shows the unit.
        bare = sorted((pair for pair in bare if pair[0]), key=lambda pair: pair[0])
        unit_hz = _unit_by_magnitude(bare[len(bare) // 2 :], notes)
    hertz = [_hertz(number, unit_hz)[0] if number else None for number in numbers]
    result = []
    for row, low_hz, high_hz in zip(rows, hertz[::2], hertz[1::2], strict=True):
        if not row.high:
            continue
        if low_hz is None or high_hz is None:
            cause = "is not a range of frequencies"
        elif high_hz <= low_hz:
            cause = "does not end above its start"
        elif not notes.wants_ranges and not _MIN_HZ <= low_hz < high_hz <= _MAX_HZ:
            cause = "is not between 9 kHz and 100 GHz"
        else:
            result.append((row, low_hz, high_hz))
            continue
        notes.add(row.place, f"{row.frequency} to {row.high}", f"{cause}; the row is left out")
    return result, unit_hz


def _resolve_marks(
    rows: Sequence[ListRow], numbers: list[Number | None], unit_hz: float | None, notes: Notes
) -> None:
    """Decide whether the mark in 146,520 or 1.296 separates thousands, and correct `numbers`."""
    marks = {(n.point, n.group) for n in numbers if n}
    points = {point for point, group in marks if point != group} - {""}
    groups = {group for point, group in marks if point != group}
    ambiguous = [(i, n) for i, n in enumerate(numbers) if n and n.point and n.point == n.group]
    # No radio reaches 7,000 MHz, so one such value shows that its mark is a decimal one.
    decimal_in_mhz = {n.point for _, n in ambiguous if n.value >= 7}
    for index, number in ambiguous:
        mark, unit, row = number.point, number.unit_hz or unit_hz or MHZ, rows[index]
        if unit == HZ or (mark in groups and unit != GHZ):
            thousands = True
        elif unit == GHZ or mark in points:
            thousands = False
        elif unit == KHZ:
            thousands = True
            if mark == "." and not points:
                notes.add(row.place, row.frequency, "is read with its point parting thousands")
        elif mark in decimal_in_mhz:
            thousands = False
        elif points or decimal_in_mhz or mark == ".":
            thousands = bool(points or decimal_in_mhz)
        else:
            cause = "is ambiguous: its comma may part decimals or thousands; "
            cause += f"write {number.value:g}M or {number.value * 1000:g}M"
            raise notes.error(row.place, row.frequency, cause)
        if thousands:
            numbers[index] = Number(number.value * 1000, number.unit_hz)


def _unit_by_magnitude(values: list[tuple[float, ListRow]], notes: Notes) -> float | None:
    """Infer a column's unit. Return None if it mixes Hz and MHz, as trunk-recorder allows."""
    if not values:
        return None
    seen: dict[str, ListRow] = {}
    for units, (low, high) in zip(_UNITS_BY_SIZE, itertools.pairwise(_SIZE_BOUNDS), strict=True):
        if row := next((row for value, row in values if low < value <= high), None):
            seen[units] = row
    remedy = "give --frequency-unit, or put the unit in the header, as in Frequency (MHz)"
    if "Hz" in seen and seen.keys() <= {"Hz", "Hz or kHz", "kHz", "kHz or MHz", "MHz or GHz"}:
        if row := seen.get("kHz") or seen.get("kHz or MHz"):
            notes.add(row.place, row.frequency, "is read as Hz, like the larger values")
        return HZ
    if "MHz" in seen and seen.keys() <= {"MHz or GHz", "MHz", "kHz or MHz"}:
        row = seen.get("kHz or MHz") or seen.get("MHz or GHz") or seen["MHz"]
        if len(seen) > 1 or all(v >= 1000 and v.is_integer() for v, _ in values):
            notes.add(row.place, row.frequency, f"and the rest are read as MHz; if not, {remedy}")
        return MHZ
    if "kHz" in seen and seen.keys() <= {"kHz or MHz", "kHz", "Hz or kHz"}:
        return KHZ
    if seen.keys() == {"Hz", "MHz"}:
        return None
    (units, row), *others = seen.items()
    if not others:
        raise notes.error(row.place, row.frequency, f"is ambiguous: it may be {units}; {remedy}")
    other = others[-1][1]
    cause = f"and {other.frequency!r} on line {other.place} make the unit ambiguous; {remedy}"
    raise notes.error(row.place, row.frequency, cause)


def widths(
    rows: Sequence[ListRow], centers_hz: Sequence[float | None], unit_hz: float | None, notes: Notes
) -> dict[str, float]:
    """Return the width in hertz for each numeric text in the width column."""
    first = {row.width: row for row, hz in zip(rows[::-1], centers_hz[::-1], strict=True) if hz}
    numbers = {text: number for text in first if (number := parse(text))}
    groups = {n.group for n in numbers.values() if n.group != n.point} - {""}
    nearby = [*numbers.values(), *filter(None, (parse(row.frequency) for row in rows[:1000]))]
    points = {n.point for n in nearby if n.group != n.point} - {""}
    values = {}
    for text, n in numbers.items():
        unit, thousands = n.unit_hz or unit_hz, False
        if n.point and n.point == n.group and (unit or HZ) < MHZ:
            foreign = bool(points) and n.point not in points
            usual = unit == KHZ and n.value in _USUAL_WIDTHS_KHZ
            thousands = unit == HZ or n.point in groups or (foreign and not usual)
        values[text] = n.value * (1000 if thousands else 1)
    bare = {values[text]: first[text] for text, n in numbers.items() if n.value and not n.unit_hz}
    if bare and unit_hz is None:
        unit_hz = _width_unit(bare, max(hz or 0 for hz in centers_hz), notes)
    return {t: round(values[t] * (n.unit_hz or unit_hz or HZ), 3) for t, n in numbers.items()}


def _width_unit(values: dict[float, ListRow], highest_center_hz: float, notes: Notes) -> float:
    """Infer the unit of a width column from the sizes of its values."""
    smallest, largest = min(values), max(values)
    if largest >= 2400 and smallest >= 50:
        return HZ
    if largest < 0.5 or (smallest < 0.05 and largest <= 160):
        return MHZ
    # Television, cellular and Wi-Fi channels are a few megahertz wide.
    may_be_mhz = smallest < 2 or (largest <= 160 and highest_center_hz >= 470e6)
    may_be_hz = smallest > 250
    if largest < 2400 and (values.keys() & _USUAL_WIDTHS_KHZ or not (may_be_mhz or may_be_hz)):
        return KHZ
    row = values[smallest]
    cause = "is ambiguous as a width; put the unit in the header, as in Width (kHz)"
    raise notes.error(row.place, row.width, cause)


def priors(rows: Sequence[ListRow], notes: Notes) -> dict[str, float]:
    """Return the weight for each numeric text in the prior column.

    The rest of the column, or else the frequencies, decides what the comma in 1,500 means.
    """
    first = {row.prior: row for row in reversed(rows) if row.prior and row.prior[-1] != "-"}
    numbers = {text: n for text in first if (n := parse(text.rstrip("% "))) and not n.unit_hz}
    if not numbers:
        return {}
    beside = [n for row in rows[:1000] if (n := parse(row.frequency))]
    points = _decimal_marks(numbers.values()) or _decimal_marks(beside)
    points = points or {n.point for n in beside if n.point and n.value >= 7}
    values = {}
    for text, n in numbers.items():
        is_ambiguous = bool(n.point) and n.point == n.group
        if is_ambiguous and not points and n.point == ",":
            cause = f"is read as {n.value:g}; if its comma parts thousands, remove it"
            notes.add(first[text].place, text, cause)
        is_grouped = is_ambiguous and points and n.point not in points
        value = round(n.value * 1000) if is_grouped else n.value
        values[text] = value / 100 if text.endswith("%") else float(value)
    return values


def _decimal_marks(numbers: Iterable[Number]) -> set[str]:
    """Return the decimal marks that the numbers prove, directly or by their thousands separator."""
    other = {",": ".", ".": ","}
    return {n.point or other.get(n.group, "") for n in numbers if n.point != n.group} - {""}
