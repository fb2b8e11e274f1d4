"""Reads the centre frequency and the sample rate from a file's name, if they are unambiguous.

Names also hold widths, offsets, baud rates, distances and bands in metres. A wrong centre would
shift every verdict, so a value that could be one of those is ignored, and a flag must give it.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from ccs_drivers.units import parse_hz

_MAX_RATE_HZ = 62e6  # of common receivers; above it a bare value is seldom a rate or a width
_MAX_DONGLE_RATE_HZ = 3.2e6
_BANDS_M = {2, 4, 6, 10, 12, 15, 17, 20, 30, 40, 60, 80, 160}
_ISM_MHZ = {"315", "345", "433", "434", "868", "915"}

SATDUMP = r"(?<![0-9a-z.])(?P<rate>\d+)sps_(?P<center>\d+)hz"
GQRX = r"gqrx_\d{8}_\d{6}_(?P<center>\d+)_(?P<rate>\d+)_fc"
_PROGRAMS = (
    SATDUMP,
    GQRX,
    r"-(?P<center>\d{1,3}(_\d{1,3})?[kmg])hz-(?P<rate>\d{1,3}(_\d{1,3})?[kmg])sps",  # URH
    r"-f(?P<center>\d\.\d+e\+\d\d)-s(?P<rate>\d\.\d+e\+\d\d)",  # osmocom_fft
    r"\d{8}t\d{6}z_(?P<center>\d+)_(.*_)?iq\.wav",  # kiwirecorder
    r"\d{8}_\d{6}z_(?P<center>\d+k?)hz",  # SDR#, HDSDR, SDRuno, hackrf_transfer
    r"baseband_(?P<center>\d+)hz_\d\d-",  # SDR++
)
_VALUE = re.compile(
    # Never match after "433,", or a number's decimals would be read as a whole number.
    r"(?<!\d)(?<!\d[.,p])(?P<number>\d{1,12}(?:[.,p]\d{1,12})?(?:e\+?\d)?)"
    r"(?:[ _]?(?P<unit>[kmg]?(?:hz|sps))|(?P<bare>[km])|(?-i:M)(?P<decimals>\d{1,6}))(?![a-z0-9])",
    re.IGNORECASE | re.ASCII,
)
_RATE_NEXT = re.compile(r"_[\d.]+(k|[km]?sps)(?![a-z])")
_WIDTH = "bw|bandwidth|width|wide|span|offset|shift|dev|deviation|step|spacing"
_WIDTH_NEXT = re.compile(rf"[-_ ]({_WIDTH})(?![a-z]|[-_ =]?\d[\d.]*+(?![kmg]?sps))")
_LABELS = {
    "center": "f|fc|cf|freq|frequency|center|centre",
    "rate": "fs|sr|rate|srate|samplerate|samprate",
    "other": f"{_WIDTH}|baud|(baud|bit|data|sym|symbol)[-_ ]?rate",
}


@dataclass(frozen=True)
class NameInfo:
    center_hz: float | None = None
    rate_hz: float | None = None
    unclear: tuple[str, ...] = ()
    """The values that were not used, as the name spells them."""


@dataclass(frozen=True)
class _Value:
    text: str
    hz: float
    role: str
    """`center`, `rate` or `other`; `open` if its size must decide; `unclear` if nothing can."""


def read_name(path: Path, file_rate_hz: float | None, given_rate_hz: float | None) -> NameInfo:
    """Parse a name. The header's or the flag's rate helps to separate a centre from a width."""
    name = path.name.lower()
    program = next(filter(None, (re.search(p, name, re.ASCII) for p in _PROGRAMS)), None)
    fields = program.groupdict() if program else {}
    fixed = {k: parse_hz(v.replace("_", ".")) or None for k, v in fields.items() if len(v) <= 14}
    values = [_value(match) for match in _VALUE.finditer(path.name)]
    rate_hz = fixed.get("rate") or _unique_hz([v for v in values if v.role == "rate"])
    file_rate_hz = file_rate_hz or rate_hz
    # A value up to the sample rate may be a width, so it does not compete with a larger one.
    candidates = [v for v in values if v.role in ("open", "unclear") and v.hz > (file_rate_hz or 0)]
    if centers := [v for v in values if v.role == "center"]:
        centers += [v for v in candidates if v.hz > centers[0].hz]  # the label may refer to these
    elif all(_is_center(value, given_rate_hz or file_rate_hz) for value in candidates):
        centers = candidates
    center_hz = fixed.get("center") or _unique_hz(centers)
    left = (v.text for v in values if v.hz not in (center_hz, rate_hz))
    return NameInfo(center_hz, rate_hz, () if program else tuple(left))


def _unique_hz(values: list[_Value]) -> float | None:
    """Return the frequency on which all the values agree, if there is one."""
    sizes = {value.hz for value in values}
    return sizes.pop() or None if len(sizes) == 1 else None


def _is_center(value: _Value, rate_hz: float | None) -> bool:
    """Whether an unlabelled value is too large to be a sample rate or a width."""
    if value.role != "open":
        return False
    if value.hz > _MAX_RATE_HZ:
        return value.hz > (rate_hz or 0)
    return rate_hz is not None and value.hz > 2 * rate_hz


def _value(match: re.Match[str]) -> _Value:
    number = re.sub("[,p]", ".", match["number"].lower())
    unit = (match["unit"] or match["bare"] or "M").lower()
    if match["decimals"] and number.isdigit():
        number += f".{match['decimals']}"
    hz = parse_hz(number + unit)
    before, after = match.string[: match.start()].lower(), match.string[match.end() :].lower()
    role = _role(match, hz, unit, before, after)
    if role != "other" and _may_be_fragment(match, unit, before, after):
        role = "unclear"
    return _Value(match[0], hz, role)


def _role(match: re.Match[str], hz: float, unit: str, before: str, after: str) -> str:
    if unit.endswith("sps"):
        return "rate" if hz >= 100 else "other"  # `8sps` is samples per symbol
    if match["bare"] == "M" and hz > _MAX_RATE_HZ and _RATE_NEXT.match(after):
        return "open"  # as rtl_433 writes it, so the word before is no label
    labels = {role for role, words in _LABELS.items() if _ends_with(before, words)}
    if "other" in labels or _WIDTH_NEXT.match(after):
        return "other"
    if "rate" in labels:
        return "rate" if hz <= 2 * _MAX_RATE_HZ else "unclear"
    if "center" in labels and not (match["bare"] == "m" or unit == "k"):
        return "center"
    if unit == "k":  # a small or odd one is a baud rate or a channel's width
        min_hz = 1e3 if re.search(r"\dm_$", before) else 8e3
        is_rate = (40e3 if hz % 1000 else min_hz) <= hz <= 2 * _MAX_RATE_HZ
        return "rate" if is_rate and not labels else "other"
    if match["decimals"] and hz <= _MAX_DONGLE_RATE_HZ:
        return "rate"  # rtl-wmbus
    if match["bare"] == "m":  # metres or minutes, unless it is an rtl_433 name in lower case
        is_center = hz / 1e6 not in _BANDS_M and _RATE_NEXT.match(after)
        return "open" if is_center or (hz > _MAX_RATE_HZ and hz % 1e6) else "other"
    return "unclear" if match["bare"] and hz / 1e6 in _BANDS_M else "open"


def _ends_with(text: str, words: str) -> bool:
    """Whether the text ends in a label. One letter must touch its value, as in `f433M`."""
    return bool(re.search(rf"(?<![a-z])({words})((?<=[a-z]{{2}})[-_ =:]{{1,2}})?$", text))


def _may_be_fragment(match: re.Match[str], unit: str, before: str, after: str) -> bool:
    """Whether the value may be only part of a number or range, as in `433_92MHz` or `88-108MHz`."""
    number = match["number"]
    if unit[0] not in "mg" and re.fullmatch(r"\d+,\d{3}", number):
        return True
    # A counter has a leading zero or a letter before it, and part of a date has another part.
    head = re.search(r"(?<![0-9a-z.])([1-9]\d{2,3}|(?<!\d[-_:])[1-9]\d?)[-_ ]$", before)
    if not head or not number.isdigit() or len(number) > (4 if unit[0] == "m" else 3):
        return False
    if unit == "k":
        return number.startswith("0")
    as_rtl_433 = unit == "m" and len(number) >= 3 and _RATE_NEXT.match(after)
    return len(head[1]) >= 3 or not (as_rtl_433 or number in _ISM_MHZ)
