"""Sweep files, recognised by content. docs/sweeps.md gives the rules. They are only ever read."""

import contextlib
from pathlib import Path

from ccs_drivers.errors import InputError, Warn
from ccs_hw.formats.sweeps.lookalikes import describe_lookalike
from ccs_hw.formats.sweeps.reader import Reader, recognise
from ccs_hw.formats.sweeps.table import SpoiltError
from ccs_hw.formats.text import decode
from ccs_hw.survey import Survey

__all__ = ["is_sweep_file", "open_survey", "refuse_lookalike"]


def is_sweep_file(path: Path) -> bool:
    """By its start alone. So is a spoilt one, of which `open_survey` says what is wrong."""
    try:
        return path.is_file() and _may_be_numbers(path) and bool(recognise(path, 1, lambda _: None))
    except (InputError, OSError) as error:
        return isinstance(error, SpoiltError)


def _may_be_numbers(path: Path, size: int = 1 << 16) -> bool:
    """Quiet IQ may hold no line break, and the search for its first line would read all of it."""
    with path.open("rb") as file:
        head = file.read(size)
    digits = sum(map(head.count, b"0123456789"))
    return len(head) < size or head.startswith(b"\x1f\x8b") or digits > size / 16


def refuse_lookalike(path: Path) -> None:
    """Says what the file is, if it is another of our outputs."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                kind = describe_lookalike(decode(file.read(4096))[0])
            if kind:
                raise InputError(f"{path} is neither a recording nor a sweep file, but {kind}")


def open_survey(path: Path, *, unit_hz: float | None = None, warn: Warn) -> Survey:
    """`unit_hz` is the unit of a trace's frequencies, where the file does not name it."""
    if not (found := recognise(path, unit_hz, warn)):
        raise InputError(
            f"{path} holds neither rtl_power's rows nor a frequency and its level on each line"
        )
    return Reader(path, *found, warn).survey()
