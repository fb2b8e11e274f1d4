"""Bookmarks in JSON: SDR++'s frequency manager, with every list or one, and OpenWebRX's.

SDR++'s band plans are read here too.
"""

from typing import Any

from ccs_drivers.errors import InputError
from ccs_hw.formats.channel_lists.numbers import HZ
from ccs_hw.formats.channel_lists.rows import Notes, Row, Section
from ccs_hw.formats.text import parse_json

MARK = r'^\s*+(\{\s*+["}/\']|\[\s*+([\[{"\]]|[\d.]++\s*+,))|"(bookmarks|frequency)" *:'

_MODES = {str(i): mode for i, mode in enumerate(("NFM", "WFM", "AM", "DSB", "USB", "CW", "LSB"))}


class _Pairs(tuple[tuple[str, Any], ...]):
    """A JSON object that keeps both of two bookmarks with one name."""


def read(text: str, notes: Notes) -> list[Section]:
    notes.check_count(text.count('"frequency"'))
    document = parse_json(notes.path, text, _Pairs)
    top = _fields(document)
    if isinstance(bands := top.get("bands"), list):
        notes.entry = "band"
        texts = (_texts(_fields(band), "name", "start", "end") for band in bands)
        return [
            Section(HZ, rows=[Row(name, low, name, high=high or "?") for name, low, high in texts])
        ]
    lists = [document] if "bookmarks" in top else top.get("lists")
    if isinstance(lists, _Pairs):
        lists = [entries for _, entries in lists]
    if isinstance(lists, list):
        return [_sdrpp(lists, notes)]
    if isinstance(document, list):
        bookmarks = list(map(_fields, document))
        if any({"name", "frequency", "modulation"} <= fields.keys() for fields in bookmarks):
            return [_openwebrx(bookmarks)]
    raise InputError(
        f"{notes.path} is JSON with no SDR++ or OpenWebRX bookmarks; "
        "give frequency_manager_config.json, bookmarks.json, a band plan or a CSV table"
    )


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
                section.rows.append(Row(name, frequency, name, width, _MODES.get(mode, mode)))
    return section


def _openwebrx(bookmarks: list[dict[str, Any]]) -> Section:
    """`scannable` is false by default for every digital mode, so it leaves nothing out."""
    section = Section(HZ, HZ)
    for fields in bookmarks:
        frequency, name, mode, under = _texts(
            fields, "frequency", "name", "modulation", "underlying"
        )
        section.rows.append(Row(name, frequency, name, mode=under or mode))
    return section


def _fields(value: object) -> dict[str, Any]:
    return {k.strip().lower(): v for k, v in value} if isinstance(value, _Pairs) else {}


def _texts(fields: dict[str, Any], *keys: str) -> list[str]:
    return [_text(fields.get(key)) for key in keys]


def _text(value: object) -> str:
    if isinstance(value, float):  # four decimals cannot be taken for a group of thousands
        return f"{value:.4f}".removesuffix(".0000")
    return "" if value is None else str(value).strip()
