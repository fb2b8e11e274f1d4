"""The SDR++ frequency manager's JSON: its config file with every list, or one exported list."""

from typing import Any

from ccs_drivers.errors import InputError
from ccs_hw.formats.channel_lists.numbers import HZ
from ccs_hw.formats.channel_lists.rows import Notes, Row, Section
from ccs_hw.formats.text import parse_json

_MODES = {str(i): mode for i, mode in enumerate(("NFM", "WFM", "AM", "DSB", "USB", "CW", "LSB"))}


class _Pairs(tuple[tuple[str, Any], ...]):
    """A JSON object that keeps both of two bookmarks with one name."""


def read(text: str, notes: Notes) -> list[Section]:
    notes.check_count(text.count('"frequency"'))
    document = parse_json(notes.path, text, _Pairs)
    top = _fields(document)
    lists = [document] if "bookmarks" in top else top.get("lists")
    if isinstance(lists, _Pairs):
        lists = [entries for _, entries in lists]
    if not isinstance(lists, list):
        raise InputError(
            f"{notes.path} is JSON with no SDR++ lists or bookmarks; "
            "give frequency_manager_config.json, or a CSV table"
        )
    section = Section(HZ, HZ)
    for entries in lists:
        bookmarks = _fields(entries).get("bookmarks", entries) or _Pairs()  # null when empty
        if not isinstance(bookmarks, _Pairs):
            notes.add("bookmarks", str(bookmarks), "is not a list of bookmarks; it is left out")
            continue
        for name, bookmark in bookmarks:
            if name != "showOnWaterfall":
                fields = _fields(bookmark)
                frequency, width, mode = (
                    _text(fields.get(key)) for key in ("frequency", "bandwidth", "mode")
                )
                section.rows.append(Row(name, frequency, name, width, _MODES.get(mode, mode)))
    return [section]


def _fields(value: object) -> dict[str, Any]:
    return {k.strip().lower(): v for k, v in value} if isinstance(value, _Pairs) else {}


def _text(value: object) -> str:
    if isinstance(value, float):  # four decimals cannot be taken for a group of thousands
        return f"{value:.4f}".removesuffix(".0000")
    return "" if value is None else str(value).strip()
