"""When a recording began, in Unix seconds, as recorders write that in a header or a name."""

import re
import struct
from datetime import UTC, datetime, tzinfo

_DAY, _TIME = r"(?P<Y>\d{4})(?P<m>\d\d)(?P<d>\d\d)", r"(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)"
_DASHED_DAY, _DASHED_TIME = _DAY.replace(")(", ")-("), _TIME.replace(")(", ")[-_:](")
_NAMES: dict[str, tzinfo | None] = {  # each with its zone; None is the local one
    rf"(?<!\d){_DAY}[t_-]{_TIME}z(?![a-z])": UTC,  # SDR#, HDSDR, SDRuno, kiwirecorder
    rf"{_DASHED_DAY}[t_ ]{_DASHED_TIME}(\.(?P<f>\d{{3}}))?z(?![a-z])": UTC,
    rf"gqrx_{_DAY}_{_TIME}_": UTC,
    rf"{_DASHED_DAY}_{_DASHED_TIME}(-(?P<f>\d{{3}}))?_\d+sps_": UTC,  # SatDump
    rf"\dhz_{_DASHED_TIME}_(?P<d>\d\d)-(?P<m>\d\d)-(?P<Y>\d{{4}})": None,  # SDR++
}
_EARLIEST, _LATEST = 946_684_800, 4_102_444_800
"""2000 and 2100. A date outside them is that of a clock which was never set."""


def of_name(name: str) -> float | None:
    """Only where the name or its program fixes the zone."""
    for pattern, zone in _NAMES.items():
        if match := re.search(pattern, name.lower(), re.ASCII):
            milliseconds = int(match.groupdict().get("f") or 0)
            return _time([*(int(match[key]) for key in "YmdHMS"), milliseconds], zone)
    return None


def of_iso(text: object) -> float | None:
    """SigMF's `core:datetime`, which is in UTC even where a writer leaves out the Z."""
    try:
        moment = datetime.fromisoformat(str(text).strip().upper())
    except ValueError:
        return None
    return credible(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def of_auxi(auxi: bytes) -> float | None:
    """A WAV's `auxi` chunk opens with a Windows SYSTEMTIME, or is SDR Console's XML."""
    if found := re.search(rb'UTCSeconds="(\d{1,12})"', auxi.replace(b"\0", b"")):
        return credible(float(found[1]))
    year, month, _, *rest = struct.unpack_from("<8H", auxi.ljust(16, b"\0"))
    return _time([year, month, *rest], UTC)


def credible(time: float) -> float | None:
    return time if _EARLIEST < time < _LATEST else None


def _time(parts: list[int], zone: tzinfo | None) -> float | None:
    year, month, day, hour, minute, second, milliseconds = parts
    try:
        moment = datetime(year, month, day, hour, minute, second, 1000 * milliseconds, zone)
        return credible(moment.timestamp())
    except (ValueError, OverflowError):
        return None
