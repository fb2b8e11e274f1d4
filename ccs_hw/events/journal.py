"""Writes and reads journals, which hold one JSON event per line."""

import codecs
import contextlib
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO

from ccs_drivers.errors import InputError, Warn
from ccs_hw.events.codec import MAX_EVENT_BYTES, Malformed, decode, encode
from ccs_hw.events.line_file import GZIP_MAGIC, LineFile, unpacked
from ccs_hw.events.outage import Outage
from ccs_hw.events.progress import Progress
from ccs_hw.events.state import RunState
from ccs_hw.events.types import Event, StartEvent

_FLUSH_S = 0.1
_FLUSH_BYTES = 1 << 18


class Journal(AbstractContextManager["Journal"]):
    """An event sink that appends to a file. Events that cannot be written are dropped.

    Each file can be read alone: after a rotation, the new file begins with the run's `start`.
    After any gap, a snapshot supplies the verdicts that were missed. An existing file is not
    changed until the scan has measured something.
    """

    def __init__(self, path: Path | str, *, warn: Warn, progress: Progress | None = None) -> None:
        self._path = Path(path).absolute()
        self._file = LineFile(self._path, _is_event)
        self._outage = Outage(f"the journal {path}", warn)
        self._is_new, self._progress = True, progress or Progress()
        try:
            self._path.touch(exist_ok=False)
        except FileExistsError:
            self._is_new = False
            self._file.check_appendable()
        except OSError as error:
            problem = f"cannot make the journal {path}: {error.strerror}"
            raise InputError(f"{problem}; choose another path") from error
        self._state: RunState | None = None
        self._start = b""
        self._unwritten = bytearray()
        self._is_started = self._has_gap = False
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(
            target=self._flush_periodically, name="journal", daemon=True
        )
        self._thread.start()

    def __call__(self, event: Event) -> None:
        with self._lock:
            if self._closing.is_set():
                return
            if isinstance(event, StartEvent):
                self._flush()
                self._state, self._start = RunState(event), encode(event) + b"\n"
                self._is_started = False
                self._flush()
                return
            if self._state:
                self._state.apply(event)
            self._unwritten += encode(event) + b"\n"
            if len(self._unwritten) >= _FLUSH_BYTES:
                self._flush()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        with self._lock:
            self._flush()
            if self._is_new and not self._start:
                with contextlib.suppress(OSError):
                    if not self._path.stat().st_size:  # Another scan may have written to it.
                        self._path.unlink()
            self._is_new = False

    def __exit__(self, *_: object) -> None:
        self.close()

    def _flush_periodically(self) -> None:
        while not self._closing.wait(_FLUSH_S):
            with self._lock:
                self._flush()

    def _flush(self) -> None:
        if not self._unwritten and (self._is_started or not self._start):
            return
        if not self._is_new and not self._progress.has_heard:
            if len(self._unwritten) >= _FLUSH_BYTES:
                self._unwritten, self._has_gap = bytearray(), True
            return
        try:
            if not self._is_started:
                self._file.add(lambda _: [self._start])
                self._is_started = True
            if self._unwritten:
                self._file.add(self._chunks, allow_partial=True)
        except OSError as error:
            self._has_gap |= bool(self._unwritten)
            self._outage.failed(error.strerror)
        else:
            self._has_gap = False
            self._outage.worked()
        self._unwritten = bytearray()

    def _chunks(self, is_empty: bool) -> Iterator[bytes]:
        if is_empty:
            yield self._start
        yield bytes(self._unwritten)
        if (is_empty or self._has_gap) and self._state and not self._state.result:
            yield encode(self._state.snapshot()) + b"\n"


def _is_event(line: bytes) -> bool:
    try:
        decode(line)
    except Malformed:
        return False
    return True


def read_journal(path: Path | str) -> Iterator[Event]:
    """Yields the events of every run. A damaged line is skipped, which leaves a gap in `seq`."""
    with open_journal(path) as file:
        for line in whole_lines(file):
            with contextlib.suppress(Malformed):
                yield decode(line)


def open_journal(path: Path | str) -> IO[bytes]:
    """Opens a journal at its start event. A compressed one is unpacked to allow seeking."""
    remedy = "give a file written by ccs-scan --journal"
    with contextlib.ExitStack() as stack:
        try:
            if Path(path).exists() and not Path(path).is_file():
                raise InputError(f"{path} is not a file; {remedy}")
            file: IO[bytes] = stack.enter_context(Path(path).open("rb"))
            if file.read(2) == GZIP_MAGIC:
                file.seek(0)
                with file as compressed:
                    file = stack.enter_context(tempfile.TemporaryFile())
                    file.writelines(unpacked(compressed))
            file.seek(0)
            head = file.read(4)
            if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in head:
                raise Malformed("it is not UTF-8 text")
            begin = file.seek(3 if head.startswith(codecs.BOM_UTF8) else 0)
            if (first := next(whole_lines(file), None)) is None:
                raise Malformed("it holds no whole event")
            if not isinstance(decode(first), StartEvent):
                raise Malformed("its first event is not `start`")
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; {remedy}") from error
        except Malformed as error:
            raise InputError(f"{path} is not a journal: {error}; {remedy}") from None
        file.seek(begin)
        stack.pop_all()
        return file


def whole_lines(file: IO[bytes]) -> Iterator[bytes]:
    """Yields the non-blank lines. An unterminated last line counts only if it is a whole event."""
    while line := file.readline(MAX_EVENT_BYTES):
        if not line.endswith(b"\n") and len(line) < MAX_EVENT_BYTES and not _is_event(line):
            return
        if not line.isspace():
            yield line
