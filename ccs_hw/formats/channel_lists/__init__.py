"""Reads channel lists and band plans.

The format is recognised from the content, and its reader returns sections of rows, still as text.
Units and decimal marks are then inferred for each whole column, because one value is often
ambiguous. A bad row is reported and skipped. An ambiguity that the column cannot resolve is an
error, and so is a file that does not look like a list.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from msgspec import structs

from ccs_drivers.errors import InputError, Warn
from ccs_hw.channel import Channel
from ccs_hw.formats.channel_lists import airband_names, modes, numbers, table, thresholds
from ccs_hw.formats.channel_lists.freqman import FREQMAN_PATTERN, read_freqman
from ccs_hw.formats.channel_lists.json_lists import JSON_PATTERN, read_json
from ccs_hw.formats.channel_lists.rows import ListRow, Notes, Section
from ccs_hw.formats.channel_lists.rtl_airband import AIRBAND_PATTERN, read_airband
from ccs_hw.formats.channel_lists.xml_lists import XML_PATTERN, read_xml
from ccs_hw.formats.text import decode, read_bytes

_READERS: dict[str, Callable[[str, Notes], list[Section]]] = {  # keyed by a pattern to search for
    JSON_PATTERN: read_json,
    XML_PATTERN: read_xml,
    AIRBAND_PATTERN: read_airband,
    FREQMAN_PATTERN: read_freqman,
    r"": table.read,
}
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CONTROLS = re.compile("\x1b\\[[0-9;]*m|[\x00-\x1f\x7f-\x9f\ud800-\udfff\u200b\ufeff]")
_MAX_NAME = 200
_HEAD_LENGTH = 1 << 16


def read_channels(
    path: Path,
    *,
    default_width_hz: float,
    unit_hz: float | None = None,
    warn: Warn,
    as_plan: bool = False,
) -> list[Channel]:
    """Return the list's channels, sorted by frequency, with rows of one frequency merged.

    `unit_hz` applies to frequencies whose value and header give no unit. A range becomes one
    channel. A file that is read `as_plan` only supplies names, so its ranges may lie anywhere.
    """
    text, notes = _read_text(path, warn), Notes(path, unit_hz is not None, as_plan)
    read = next(read for mark, read in _READERS.items() if re.search(mark, text[:_HEAD_LENGTH]))
    sections = read(text, notes)
    notes.check_count(sum(len(section.rows) for section in sections))
    _drop_unscanned(sections, notes)
    first: dict[float, Channel] = {}
    repeated: dict[float, list[Channel]] = {}
    ranges: dict[tuple[float, float], list[Channel]] = {}
    for section in sections:
        spans, section = _ranges(section, unit_hz, notes)
        for channel in spans:
            ranges.setdefault((channel.center_hz, channel.width_hz), []).append(channel)
        for channel in _channels(section, notes):
            if (earlier := first.setdefault(channel.center_hz, channel)) is not channel:
                repeated.setdefault(channel.center_hz, [earlier]).append(channel)
    if not first and not ranges:
        raise notes.nothing_usable()
    notes.report(warn)
    first.update({center_hz: _merge(channels) for center_hz, channels in repeated.items()})
    channels = sorted([*first.values(), *map(_merge, ranges.values())], key=lambda c: c.center_hz)
    return [c if c.width_hz else structs.replace(c, width_hz=default_width_hz) for c in channels]


def _read_text(path: Path, warn: Warn) -> str:
    data = read_bytes(path)
    if data.startswith(_SPREADSHEETS):
        raise InputError(f"{path} is a spreadsheet or an archive; save the sheet as CSV")
    text, guessed = decode(path, data)
    head = text[:4096]
    if len(re.findall("[\x01-\x08\x0e-\x19\x7f\ufffd]|\0{64}", head)) > 2 + len(head) / 100:
        raise InputError(f"{path} is not text; export the list as CSV in UTF-8")
    # In Shift JIS, a bar can be a character's second byte, so a wrong guess would shift columns.
    if guessed and 0 < text.count("|") < data.count(b"|"):
        raise InputError(f"{path} is not UTF-8, and its columns are ambiguous; save it as UTF-8")
    if guessed:
        warn(f"{path} is not UTF-8; it is read as {guessed}, which may garble its names and labels")
    # Python's csv module on Windows ends lines in \r\r\n; DOS ends a file in \x1a.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "```" in text:  # copied from Markdown with its fence
        text = re.sub(r"(?m)^```.*", "", text)
    return text.replace("\0", "").replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")


def _drop_unscanned(sections: list[Section], notes: Notes) -> None:
    """Drop the rows whose `Scan` column is off, unless that would drop them all."""
    rows = [row for section in sections for row in section.rows]
    if not (unscanned := [row for row in rows if row.unscanned]):
        return
    if any(numbers.parse(row.frequency) for row in rows if not row.unscanned):
        notes.skipped += len(unscanned)
        for section in sections:
            section.rows = [row for row in section.rows if not row.unscanned]
    else:
        cause = "is off in the Scan column, like every other row, so that column is ignored"
        notes.add(unscanned[0].place, unscanned[0].frequency, cause)


def _ranges(section: Section, unit_hz: float | None, notes: Notes) -> tuple[list[Channel], Section]:
    """Split a section into its ranges and the section that remains."""
    rows = section.rows.copy()
    for index, row in enumerate(rows):
        if row.high and not numbers.has_end(row.frequency, row.high):
            rows[index] = structs.replace(row, high="")
    spans: list[tuple[ListRow, float, float]] = []
    unit_hz = section.unit_hz or unit_hz
    if any(row.high for row in rows):
        spans, unit_hz = numbers.ranges(rows, unit_hz, notes)
    channels = [Channel((low + high) / 2, high - low, _name(row.name)) for row, low, high in spans]
    return channels, replace(section, unit_hz=unit_hz, rows=[row for row in rows if not row.high])


def _channels(section: Section, notes: Notes) -> Iterator[Channel]:
    """Convert a section's rows to channels. A width of 0 means that the row gives none."""
    centers_hz = numbers.frequencies(section.rows, section.unit_hz, notes)
    widths_hz = numbers.widths(section.rows, centers_hz, section.width_unit_hz, notes)
    priors = numbers.priors(section.rows, notes)
    carriers_hz = airband_names.frequencies(section.rows, centers_hz, notes)
    for index, (row, center_hz) in enumerate(zip(section.rows, centers_hz, strict=True)):
        if center_hz is None:
            continue
        width_hz = widths_hz.get(row.width, modes.width_hz(row.width))
        if width_hz is None or not (width_hz == 0 or 1 <= width_hz < 2 * center_hz):
            if row.width.lower() not in numbers.NO_VALUE:
                notes.add(row.place, row.width, "is not a usable width; the default is used")
            width_hz = 0
        if index in carriers_hz:
            center_hz, width_hz = carriers_hz[index], width_hz or airband_names.WIDTH_HZ
        width_hz = width_hz or modes.width_hz(row.mode) or 0
        if row.prior not in priors and row.prior.lower() not in numbers.NO_VALUE:
            cause = "is not a prior, a number from 0 up; the row is kept without"
            notes.add(row.place, row.prior, cause)
        channel = Channel(center_hz, width_hz, _name(row.name), priors.get(row.prior))
        if row.threshold.lower() not in numbers.NO_VALUE:
            db, unit = thresholds.threshold(row, section.threshold_label, notes)
            channel = structs.replace(channel, threshold_db=db, threshold_unit=unit)
        yield channel


def _name(text: str) -> str | None:
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _CONTROLS.sub(" ", text))
    return " ".join(text.split())[:_MAX_NAME] or None


def _merge(channels: list[Channel]) -> Channel:
    names = dict.fromkeys(c.name for c in channels if c.name)
    return structs.replace(
        next((c for c in channels if c.threshold_db is not None), channels[0]),
        width_hz=max(c.width_hz for c in channels),
        name=" / ".join(names)[:_MAX_NAME] or None,
        prior=max((c.prior for c in channels if c.prior is not None), default=None),
    )
