"""Bare IQ samples, whose type is in the file's name."""

import re
from pathlib import Path

from ccs_drivers.errors import InputError
from ccs_hw.formats.recordings import names
from ccs_hw.formats.recordings.layout import Layout, Segment

FORMATS = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4"}
"""The NumPy type of one I or Q value."""

TYPES = FORMATS | {"cu16": "<u2", "cs32": "<i4", "cf64": "<f8"}

_WORDS = TYPES | {"cfile": "<f4", "fc32": "<f4", "sc16": "<i2", "ci16": "<i2", "ci8": "i1"}
_SUFFIXES = {"c16": "<i2", "c8": "i1", "complex": "<f4"}
# URH counts the bits of I and Q together.
_SUFFIXES |= {"complex16u": "u1", "complex16s": "i1", "complex32u": "<u2", "complex32s": "<i2"}
_REAL = {"u8", "s8", "u16", "s16", "u32", "s32", "f32"}


def dtype_of(format: str) -> str:
    if (dtype := FORMATS.get(format.lower())) is None:
        raise InputError(f"--format {format!r} is not one of {', '.join(FORMATS)}")
    return dtype


def describe(path: Path, format: str | None) -> Layout:
    name, suffix = path.name.lower(), path.suffix.lower()[1:]
    words = re.findall("[a-z0-9]+", name)
    dtype = next((_WORDS[word] for word in reversed(words) if word in _WORDS), None)
    dtype = _SUFFIXES.get(suffix, dtype)
    if dtype is None and re.search(names.GQRX, name):
        dtype = FORMATS["cf32"]
    if suffix in _REAL and re.search(names.SATDUMP, name) and f"c{suffix}" in TYPES:
        dtype = TYPES[f"c{suffix}"]
    elif suffix in _REAL and format is None:
        raise InputError(
            f"{path}: .{suffix} means real-valued samples, not IQ; if it is IQ, give --format"
        )
    segment = Segment(0, 0, path.stat().st_size, None)
    return Layout(path, dtype, None, (segment,), type_is_named=True)
