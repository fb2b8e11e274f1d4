"""Reads JSON: the bookmarks of SDR++ and OpenWebRX, and band plans.

A band plan is SDR++'s, or any document whose objects have keys for a lower and an upper edge.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from ccs_drivers.errors import InputError
from ccs_hw.formats.channel_lists.header import find_role, split_unit, stated_unit
from ccs_hw.formats.channel_lists.numbers import HZ
from ccs_hw.formats.channel_lists.range_tables import find_columns, find_names
from ccs_hw.formats.channel_lists.rows import ListRow, Notes, Section
from ccs_hw.formats.text import parse_json

JSON_PATTERN = r'^\s*+(\{\s*+["}/\']|\[\s*+([\[{"\]]|[\d.]++\s*+,))|"(bookmarks|frequency)" *:'

_MODES = {str(i): mode for i, mode in enumerate(("NFM", "WFM", "AM", "DSB", "USB", "CW", "LSB"))}
_SDRPP_PLAN = {"bands", "country_code"}  # such a plan is in hertz, however low its bands


class _Pairs(tuple[tuple[str, Any], ...]):
    """A JSON object as key-value pairs, so that two bookmarks with one name both survive."""


def read_json(text: str, notes: Notes) -> list[Section]:
    notes.check_count(text.count('"frequency"'))
    document = parse_json(notes.path, text, _Pairs)
    top = _fields(document)
    lists = [document] if "bookmarks" in top else top.get("lists")
    if isinstance(lists, _Pairs):
        lists = [entries for _, entries in lists]
    if isinstance(lists, list):
        return [_sdrpp(lists, notes)]
    if isinstance(document, list):
        bookmarks = list(map(_fields, document))
        if any({"name", "frequency", "modulation"} <= fields.keys() for fields in bookmarks):
            return [_openwebrx(bookmarks)]
    if sections := _plan(document, HZ if top.keys() >= _SDRPP_PLAN else None):
        notes.entry = "band"
        return sections
    raise InputError(
        f"{notes.path} is JSON with no SDR++ or OpenWebRX bookmarks, and no bands; "
        "give frequency_manager_config.json, bookmarks.json, a band plan or a CSV table"
    )


class _NamedRange(NamedTuple):
    row: ListRow
    unit_hz: float | None
    low_key: str
    has_high_key: bool


def _plan(document: Any, unit_hz: float | None) -> list[Section]:
    """Read a band plan. Other objects may have limits too, so only the commonest key counts."""
    bands = list(_bands(document, "", unit_hz))
    commonest = Counter(band.low_key for band in bands if band.has_high_key).most_common(1)
    sections: dict[float | None, Section] = {}
    for band in bands if commonest else ():
        if band.low_key == commonest[0][0]:
            sections.setdefault(band.unit_hz, Section(band.unit_hz)).rows.append(band.row)
    return list(sections.values())


def _bands(node: Any, name: str, unit_hz: float | None) -> Iterator[_NamedRange]:
    """Yield the ranges at any depth. An object with no name or unit inherits its parent's."""
    if isinstance(node, list):
        for item in node:
            yield from _bands(item, name, unit_hz)
    elif isinstance(node, _Pairs):
        fields = {key: _text(value) for key, value in node if not isinstance(value, list | _Pairs)}
        keys, texts = [*fields, "end"], [*fields.values(), ""]  # for a band with no upper edge
        labels = [split_unit(key)[0] for key in keys]
        title = next((texts[i] for i in find_names(labels) if texts[i]), "")
        unit_hz = next((stated_unit(texts[i]) for i in find_role("unit", labels)), None) or unit_hz
        if columns := find_columns(keys):
            low, high = columns.edges
            row = ListRow(title or name or texts[low], texts[low], title or name, high=texts[high])
            yield _NamedRange(row, columns.unit_hz or unit_hz, labels[low], high < len(fields))
        for key, value in node:
            is_part = isinstance(value, _Pairs) and title  # as in {"name": …, "range": {…}}
            inherited = title if is_part else "" if isinstance(value, list) else key
            yield from _bands(value, inherited, unit_hz)


def _sdrpp(lists: list[Any], notes: Notes) -> Section:
    section = Section(HZ, HZ)
    for entries in lists:
        bookmarks = _fields(entries).get("bookmarks", entries) or _Pairs()  # null when empty
        if not isinstance(bookmarks, _Pairs):
            notes.add("bookmarks", str(bookmarks), "is not a list of bookmarks; it is left out")
            continue
        for name, bookmark in bookmarks:
            if name != "showOnWaterfall":
                frequency, width, mode = _texts(_fields(bookmark), "frequency", "bandwidth", "mode")
                section.rows.append(ListRow(name, frequency, name, width, _MODES.get(mode, mode)))
    return section


def _openwebrx(bookmarks: list[dict[str, Any]]) -> Section:
    """Read OpenWebRX's bookmarks. `scannable` is ignored: digital modes default to false."""
    texts = (_texts(b, "frequency", "name", "modulation", "underlying") for b in bookmarks)
    rows = [ListRow(name, hz, name, mode=under or mode) for hz, name, mode, under in texts]
    return Section(HZ, HZ, rows)


def _fields(value: object) -> dict[str, Any]:
    return {k.strip().lower(): v for k, v in value} if isinstance(value, _Pairs) else {}


def _texts(fields: dict[str, Any], *keys: str) -> list[str]:
    return [_text(fields.get(key)) for key in keys]


def _text(value: object) -> str:
    if isinstance(value, float):  # nine decimals cannot be taken for a group of thousands
        return f"{value:.9f}".removesuffix(".000000000")
    return "" if value is None else str(value).strip()
