"""Reads the sweep files of other programs as a `Survey`. The files are never modified.

The format is recognised from the content. Each format yields tables whose rows hold the levels of
one hop (one tuning of the instrument). `reader` assembles these into sweeps on the frequency grid
of the file's start, in bounded memory. Bad rows are reported and skipped, filler values become
NaN, and a date whose day and month are ambiguous leaves the survey undated.
"""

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
from ccs_hw.formats.sweeps.source import GZIP, FileSource, PipeSource, Source
from ccs_hw.formats.sweeps.table import BadSweepsError, Content
from ccs_hw.formats.text import ascii_part
from ccs_hw.survey import Survey

_MIN_HEAD_BYTES, _HEAD_BYTES = 32, 4096


def is_sweep_file(path: Path) -> bool:
    """Whether the file starts like a sweep file, even a damaged one that `open_survey` refuses."""
    try:
        is_candidate = path.is_file() and _may_be_levels(path)
        return is_candidate and bool(_recognise(FileSource(path), 1, lambda _: None))
    except (InputError, OSError) as error:
        return isinstance(error, BadSweepsError)


def _may_be_levels(path: Path, size: int = 1 << 16) -> bool:
    """Rule out quiet IQ cheaply. It may have no line break, and be read whole as one line."""
    with path.open("rb") as file:
        head = file.read(size)
    is_binary = head.startswith((GZIP, NPY)) or hackrf_binary.is_record(head)
    return len(head) < size or is_binary or sum(map(head.count, b"0123456789")) > size / 16


def _head(source: Source) -> bytes:
    head = b""
    with contextlib.closing(source.start()) as chunks:
        while len(head) < _MIN_HEAD_BYTES and (chunk := next(chunks, None)):
            head += chunk.data[:_HEAD_BYTES]
    return head


def _recognise(source: Source, unit_hz: float | None, warn: Warn) -> Content | None:
    if hackrf_binary.is_record(head := _head(source)):
        return hackrf_binary.HackRfRecords(source, warn)
    if head.startswith(NPY):
        return qttinysa.recognise(source.path)
    return text.recognise(source, head, unit_hz, warn)


def refuse_lookalike(path: Path) -> None:
    """If the file is another of our outputs, raise an error that says which."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                kind = describe_lookalike(ascii_part(file.read(_HEAD_BYTES)))
            if kind:
                raise InputError(f"{path} is neither a recording nor a sweep file, but {kind}")


def open_survey(path: Path, *, unit_hz: float | None = None, warn: Warn) -> Survey:
    """Open a sweep file. `unit_hz` applies to a trace that does not name its frequency unit."""
    if not (content := _recognise(source := FileSource(path), unit_hz, warn)):
        raise InputError(f"{path} holds neither rtl_power's rows nor lines of frequency and level")
    return SurveyReader(source, content, warn).survey()


def open_pipe(
    path: Path,
    *,
    unit_hz: float | None,
    is_watched: bool,
    must_stop: Callable[[], bool],
    warn: Warn,
) -> Survey:
    """Open a pipe, and wait for the first sweep, which gives the bins. `must_stop` ends it."""
    if path == STANDARD_INPUT and os.isatty(0):
        raise InputError("standard input is a terminal; pipe sweeps in, as in hackrf_sweep | ...")
    source = PipeSource(path, must_stop)
    if not (head := _head(source)):
        raise InputError(f"nothing came on {source.name}; check the program that writes to it")
    if head.startswith((GZIP, NPY)):
        raise InputError(f"what comes on {source.name} is compressed, or NumPy's; name the file")
    if not (content := _recognise(source, unit_hz, warn)):
        kind = describe_lookalike(ascii_part(head))
        why = f", but {kind}" if kind else "; for raw IQ, give --format, --center and --sample-rate"
        raise InputError(f"{source.name} holds no sweeps{why}")
    return SurveyReader(source, content, warn).survey(is_watched=is_watched)
