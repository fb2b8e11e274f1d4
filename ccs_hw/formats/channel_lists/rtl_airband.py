"""Reads RTLSDR-Airband's libconfig file. A device's `centerfreq` is not a channel."""

import re
from collections.abc import Iterator
from typing import Any

import libconf

from ccs_drivers.errors import InputError
from ccs_hw.formats.channel_lists.numbers import HZ
from ccs_hw.formats.channel_lists.rows import ListRow, Notes, Section

AIRBAND_PATTERN = r"(?im)(?:^|;)[ \t]*+devices\s*+[:=]\s*+(?:(?:#|//).*+\s*+)*+\("

_INCLUDE = re.compile(r"(?m)^[^\S\n]*+@include.*")

Group = dict[str, Any]


def read_airband(text: str, notes: Notes) -> list[Section]:
    notes.entry = "channel"
    for match in _INCLUDE.finditer(text):  # the library would open any path, with no limit
        cause = "is not followed (paste that file in its place); what it holds is left out"
        notes.add(text.count("\n", 0, match.start()) + 1, match[0], cause)
    try:
        document = libconf.loads(_INCLUDE.sub("", text))
    except (libconf.ConfigParseError, ValueError, RecursionError) as error:
        row = re.search(r"row (\d+), column", str(error))
        line = int(row[1]) if row else text.rstrip().count("\n") + 1
        cause = "is not valid in RTLSDR-Airband's configuration; mend it, or start it with #"
        if not row:
            cause = "ends a configuration that has an open bracket or a bad value; mend it"
        raise notes.error(line, "".join(text.split("\n")[line - 1 : line]), cause) from error
    section = Section(HZ, HZ)
    for device in _groups(_groups([document])[0].get("devices")):
        for channel in _groups(device.get("channels")):
            rows = list(_rows(channel))
            if device.get("disable") or channel.get("disable"):
                notes.skipped += len(rows)
            else:
                section.rows += rows
    if not (section.rows or notes.skipped or _INCLUDE.search(text)):
        raise InputError(f"{notes.path} has no device with channels; add one to `devices`")
    return [section]


def _rows(channel: Group) -> Iterator[ListRow]:
    streams = [out for out in _groups(channel.get("outputs")) if out.get("type") == "icecast"]
    stream = streams[0].get("name", "") if streams else ""
    frequencies = channel.get("freqs", channel.get("freq", ""))
    for index in range(len(frequencies) if isinstance(frequencies, tuple | list) else 1):
        frequency = _hertz(_nth(frequencies, index))
        name = str(_nth(channel.get("labels", channel.get("label", stream)), index))
        width = _hertz(_nth(channel.get("bandwidth", ""), index))
        mode = str(_nth(channel.get("modulations", channel.get("modulation", "am")), index))
        yield ListRow(name or frequency.rstrip("M"), frequency, name, width, mode)


def _groups(value: object) -> list[Group]:
    items = value if isinstance(value, tuple | list) else ()
    return [{k.lower(): v for k, v in item.items()} for item in items if isinstance(item, dict)]


def _nth(value: object, index: int) -> object:
    """Return a setting for one frequency of a scanning channel, which may give one for all."""
    if isinstance(value, tuple | list):
        return value[index] if index < len(value) else ""
    return value


def _hertz(value: object) -> str:
    """A float is in megahertz, an integer in hertz, and a string may end in k, M or G."""
    return f"{value:.6f}M" if isinstance(value, float) else str(value)
