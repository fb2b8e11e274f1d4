"""Bare IQ samples, described by the file's name as rtl_433, Gqrx, SDR# and SDR++ write it."""

import re
from pathlib import Path

from ccs_drivers.errors import InputError
from ccs_drivers.units import parse_hz
from ccs_hw.formats.layout import Layout, Segment

FORMATS = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4"}
"""The NumPy type of one I or Q value."""

_DTYPES = FORMATS | {"cfile": "<f4", "fc32": "<f4", "sc16": "<i2", "cs32": "<i4", "cf64": "<f8"}
_REAL = {"u8", "s8", "u16", "s16", "u32", "s32", "f32"}
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc")
# Not after "433,": read alone, the decimals of a number would pass for the whole of it.
_NUMBER = r"(?<![0-9])(?<![0-9][.,])([0-9]{1,12}(?:[.,][0-9]{1,12})?)"
_CENTER = re.compile(_NUMBER + r"(m| ?[kmg]?hz)(?![a-z0-9])")
_RATE = re.compile(_NUMBER + r"(k| ?[kmg]?sps)(?![a-z0-9])")


def center_in_name(path: Path) -> float | None:
    return _in_name(path, _CENTER, 1)


def rate_in_name(path: Path) -> float | None:
    return _in_name(path, _RATE, 2)


def _in_name(path: Path, pattern: re.Pattern[str], gqrx_field: int) -> float | None:
    """None also when the name has two values: `100M_2M` may give a centre and a rate."""
    name = path.name.lower()
    if gqrx := _GQRX.search(name):
        return float(gqrx[gqrx_field]) or None
    values = {parse_hz(number.replace(",", ".") + unit) for number, unit in pattern.findall(name)}
    return values.pop() or None if len(values) == 1 else None


def describe(path: Path, format: str | None) -> Layout:
    name = path.name.lower()
    words = re.findall("[a-z0-9]+", name)
    dtype = next((_DTYPES[word] for word in reversed(words) if word in _DTYPES), None)
    if dtype is None and _GQRX.search(name):
        dtype = FORMATS["cf32"]
    if format is None and (suffix := path.suffix.lower()[1:]) in _REAL:
        raise InputError(
            f"{path}: .{suffix} means real-valued samples, not IQ; if it is IQ, give --format"
        )
    segment = Segment(0, 0, path.stat().st_size, center_in_name(path))
    return Layout(path, dtype, rate_in_name(path), (segment,))
