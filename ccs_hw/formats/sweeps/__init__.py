"""Sweep files, recognised by content. docs/sweeps.md gives the rules. They are only ever read."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path

from numpy.lib.format import MAGIC_PREFIX as NPY

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.pipe import STANDARD_INPUT
from ccs_hw.formats.sweeps import hackrf_binary, qttinysa, text
from ccs_hw.formats.sweeps.lookalikes import describe_lookalike
from ccs_hw.formats.sweeps.reader import SurveyReader
from ccs_hw.formats.sweeps.source import GZIP, File, Pipe, Source
from ccs_hw.formats.sweeps.table import Content, SpoiltError
from ccs_hw.formats.text import decode
from ccs_hw.survey import Survey

__all__ = ["is_sweep_file", "open_pipe", "open_survey", "refuse_lookalike"]

_LEAST_HEAD, _HEAD = 32, 4096
_FOR_IQ = "for raw IQ, give --format, --center and --sample-rate"


def is_sweep_file(path: Path) -> bool:
    """By its start alone. So is a spoilt one, of which `open_survey` says what is wrong."""
    try:
        return (
            path.is_file()
            and _may_be_levels(path)
            and bool(_recognise(File(path), 1, lambda _: None))
        )
    except (InputError, OSError) as error:
        return isinstance(error, SpoiltError)


def _may_be_levels(path: Path, size: int = 1 << 16) -> bool:
    """Quiet IQ may hold no line break, and the search for its first line would read all of it."""
    with path.open("rb") as file:
        head = file.read(size)
    is_binary = head.startswith((GZIP, NPY)) or hackrf_binary.is_record(head)
    return len(head) < size or is_binary or sum(map(head.count, b"0123456789")) > size / 16


def _head(source: Source) -> bytes:
    head = b""
    with contextlib.closing(source.start()) as chunks:
        while len(head) < _LEAST_HEAD and (chunk := next(chunks, None)):
            head += chunk.data[:_HEAD]
    return head


def _recognise(source: Source, unit_hz: float | None, warn: Warn) -> Content | None:
    if hackrf_binary.is_record(head := _head(source)):
        return hackrf_binary.Records(source, warn)
    if head.startswith(NPY):
        return qttinysa.recognise(source.path)
    return text.recognise(source, head, unit_hz, warn)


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
    if not (content := _recognise(source := File(path), unit_hz, warn)):
        raise InputError(
            f"{path} holds neither rtl_power's rows nor a frequency and its level on each line"
        )
    return SurveyReader(source, content, warn).survey()


def open_pipe(
    path: Path, *, unit_hz: float | None, is_watched: bool, is_up: Callable[[], bool], warn: Warn
) -> Survey:
    """Waits for its first sweep to end, which gives the bins. It is read until `is_up`."""
    if path == STANDARD_INPUT and os.isatty(0):
        raise InputError("standard input is a terminal; pipe sweeps in, as in hackrf_sweep | ...")
    source = Pipe(path, is_up)
    if not (head := _head(source)):
        raise InputError(f"nothing came on {source.name}; check the program that writes to it")
    if head.startswith((GZIP, NPY)):
        raise InputError(f"what comes on {source.name} is compressed, or NumPy's; name the file")
    if not (content := _recognise(source, unit_hz, warn)):
        kind = describe_lookalike(decode(head)[0])
        rest = f", but {kind}" if kind else f"; {_FOR_IQ}"
        raise InputError(f"{source.name} holds no sweeps{rest}")
    return SurveyReader(source, content, warn).survey(is_watched=is_watched)
