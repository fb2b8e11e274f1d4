"""Parses and formats quantities as people type and read them."""

import math
import re
from dataclasses import dataclass
from typing import Literal

from ccs_drivers.errors import InputError

_QUANTITY = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,3})?)\s*([a-zµμ/]*)")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_HERTZ = {p + unit: scale for p, scale in _PREFIXES.items() for unit in ("", "hz", "sps", "s/s")}
_SECONDS = {"": 1, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1}
_SECONDS |= {"m": 60, "min": 60, "h": 3600, "d": 86400}
_BYTES = {p + unit: 1e3**n for n, p in enumerate(["", *"kmgt"]) for unit in ("", "b")}
_BYTES |= {p + "ib": 1024.0**n for n, p in enumerate("kmgt", 1)}


@dataclass(frozen=True)
class Level:
    """A power. 0 dBFS is a complex tone at full scale."""

    db: float
    unit: Literal["dBFS", "dBm"]

    def __str__(self) -> str:
        return f"{self.db:.15g} {self.unit}"


def _parse(value: str | float, units: dict[str, float], expected: str) -> float:
    text = str(value).strip()
    match = _QUANTITY.fullmatch(text.lower().replace("−", "-")) if len(text) < 64 else None
    if match and match[2] in units and math.isfinite(number := float(match[1]) * units[match[2]]):
        return float(f"{number:.15g}")  # 433.92 * 1e6 is not quite 433920000
    raise InputError(f"{text[:64]!r} is not {expected}")


def parse_hz(value: str | float) -> float:
    """Parses a frequency or a sample rate. `m` is mega in either case: nobody scans millihertz."""
    return _parse(value, _HERTZ, "a frequency, such as 433.92M, 12.5k or 915e6")


def parse_seconds(value: str | float) -> float:
    return _parse(value, _SECONDS, "a duration, such as 200ms, 30s, 5m or 1h")


def parse_db(value: str | float) -> float:
    return _parse(value, {"": 1, "db": 1, "dbc": 1}, "a level in dB, such as 3 or -6")


def parse_level(value: str | float | Level) -> Level:
    """Requires the unit, because a bare number could mean dBFS or dBm."""
    units = {"dbfs": 1.0, "dbm": 1.0}
    db = _parse(str(value), units, "a level with its unit, such as -60dBFS or -95dBm")
    if abs(db) > 300:
        raise InputError(f"{value} is out of range; it must be from -300 to 300")
    return Level(db, "dBm" if str(value).strip().lower().endswith("dbm") else "dBFS")


def parse_bytes(value: str | float) -> int:
    return round(_parse(value, _BYTES, "a size, such as 500MB or 10GB"))


def parse_number(value: str | float) -> float:
    return _parse(value, {"": 1}, "a number")


def parse_count(value: str | float) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if re.fullmatch(r"[0-9]{1,63}", str(value)):
        return int(value)
    number = _parse(value, {"": 1}, "a whole number")
    if not number.is_integer():
        raise InputError(f"{value!r} is not a whole number")
    return int(number)


def plain(hz: float) -> float:
    """Returns a whole number as an int, so that it is written with no decimal point."""
    return int(hz) if hz == int(hz) else float(hz)


def rounded(value: float, step: float) -> float:
    """Rounds to the largest power of ten that is no coarser than `step`."""
    return plain(round(float(value), -math.floor(math.log10(step))))


def format_hz(hz: float, step_hz: float = 1.0) -> str:
    """Formats a frequency with no digits finer than `step_hz`."""
    scale, unit = (1e6, "MHz") if abs(hz) >= 1e6 else (1e3, "kHz") if abs(hz) >= 1e3 else (1, "Hz")
    return f"{rounded(hz, max(step_hz, 1)) / scale:.13g} {unit}"


def format_seconds(seconds: float) -> str:
    for scale, unit in ((3600, "h"), (60, "min")):
        if seconds >= 2 * scale:
            return f"{seconds / scale:.1f} {unit}"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def power_ratio(db: float) -> float:
    return float(10 ** (db / 10))
