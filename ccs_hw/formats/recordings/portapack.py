"""A PortaPack capture: bare samples, and a `.TXT` of the same name with their centre and rate."""

import re
from dataclasses import replace
from pathlib import Path

from ccs_drivers.errors import InputError
from ccs_hw.formats.recordings import raw
from ccs_hw.formats.recordings.layout import Layout
from ccs_hw.formats.text import decode, read_bytes

SUFFIXES = (".c16", ".c8")
NOTES = (".txt",)


def samples_of(notes: Path) -> Path:
    if samples := _beside(notes, SUFFIXES):
        return samples
    raise InputError(f"{notes} is a text file with no .C16 or .C8 beside it; name the samples")


def notes_of(samples: Path) -> Path | None:
    return _beside(samples, NOTES) if samples.suffix.lower() in SUFFIXES else None


def describe(path: Path) -> Layout:
    layout = raw.describe(path, None)
    if not (notes := notes_of(path)):
        return layout
    text = decode(notes, read_bytes(notes))[0]
    values = {key: _hertz(text, key) for key in ("center_frequency", "sample_rate")}
    missing = " or ".join(key for key, hz in values.items() if not hz)
    remark = f"{notes.name} gives no single {missing} in whole hertz" if missing else None
    segment = replace(layout.segments[0], center_hz=values["center_frequency"])
    return replace(layout, sample_rate_hz=values["sample_rate"], segments=(segment,), remark=remark)


def _beside(path: Path, suffixes: tuple[str, ...]) -> Path | None:
    """Find a sibling file in either case: the SD card ignores case, but a copy of it may not."""
    spellings = (path.with_suffix(case(s)) for s in suffixes for case in (str.upper, str.lower))
    return next((other for other in spellings if other.is_file()), None)


def _hertz(text: str, key: str) -> float | None:
    pairs = (line.partition("=") for line in text.lower().splitlines())
    values = {value.strip() for name, _, value in pairs if name.strip() == key}
    if len(values) == 1 and re.fullmatch(r"[0-9]{5,12}(\.0+)?", value := values.pop()):
        return float(value) or None
    return None
