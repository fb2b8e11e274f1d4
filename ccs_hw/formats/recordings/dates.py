"""Reads a recording's start time, in Unix seconds, from its header or its name."""

import re
import struct
from datetime import UTC, datetime, tzinfo

_DAY, _TIME = r"(?P<Y>\d{4})(?P<m>\d\d)(?P<d>\d\d)", r"(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)"
_DASHED_DAY, _DASHED_TIME = _DAY.replace(")(", ")-("), _TIME.replace(")(", ")[-_:](")
_NAMES: dict[str, tzinfo | None] = {  # each pattern's time zone; None is local time
    rf"(?<!\d){_DAY}[t_-]{_TIME}z(?![a-z])": UTC,  # SDR#, HDSDR, SDRuno, kiwirecorder
    rf"{_DASHED_DAY}[t_ ]{_DASHED_TIME}(\.(?P<f>\d{{3}}))?z(?![a-z])": UTC,
    rf"gqrx_{_DAY}_{_TIME}_": UTC,
    rf"{_DASHED_DAY}_{_DASHED_TIME}(-(?P<f>\d{{3}}))?_\d+sps_": UTC,  # SatDump
    rf"\dhz_{_DASHED_TIME}_(?P<d>\d\d)-(?P<m>\d\d)-(?P<Y>\d{{4}})": None,  # SDR++
}
_MIN_TIME, _MAX_TIME = 946_684_800, 4_102_444_800
"""The years 2000 and 2100. A date outside them comes from a clock that was never set."""


def from_name(name: str) -> float | None:
    """Return the time in a file's name, if the name or its recorder determines the time zone."""
    for pattern, zone in _NAMES.items():
        if match := re.search(pattern, name.lower(), re.ASCII):
            fields = {"f": "0"} | match.groupdict("0")
            return from_iso("{Y}-{m}-{d}T{H}:{M}:{S}.{f}".format_map(fields), zone)
    return None


def from_iso(text: object, zone: tzinfo | None = UTC) -> float | None:
    """Parse ISO 8601. SigMF's `core:datetime` is in UTC even if its writer omits the Z."""
    try:
        moment = datetime.fromisoformat(str(text).strip().upper())
        return plausible(moment.replace(tzinfo=moment.tzinfo or zone).timestamp())
    except (ValueError, OverflowError):
        return None


def from_auxi(auxi: bytes) -> float | None:
    """Parse a WAV's `auxi` chunk: either SDR Console's XML, or a Windows SYSTEMTIME first."""
    if found := re.search(rb'UTCSeconds="(\d{1,12})"', auxi.replace(b"\0", b"")):
        return plausible(float(found[1]))
    fields = struct.unpack_from("<2H2x5H", auxi.ljust(16, b"\0"))  # skips the day of the week
    return from_iso("{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:03}".format(*fields))


def plausible(time: float) -> float | None:
    return time if _MIN_TIME < time < _MAX_TIME else None
