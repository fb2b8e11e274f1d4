"""A run on disk: one event a line, as JSON."""

import codecs
import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Self

from ccs_drivers.errors import InputError, Warn
from ccs_hw.events.codec import MAX_BYTES, Malformed, decode, encode
from ccs_hw.events.types import Event, StartEvent

_FLUSH_S = 0.1


class Journal:
    """A sink of events. Trouble with the disk ends the journal, but never the scan."""

    def __init__(self, path: Path | str, *, warn: Warn) -> None:
        self._path, self._warn = Path(path), warn
        try:
            self._file = self._path.open("xb", buffering=1 << 18)
        except FileExistsError:
            raise InputError(
                f"{path} exists, and a journal is never overwritten; choose another name"
            ) from None
        except OSError as error:
            raise InputError(
                f"cannot make the journal {path}: {error.strerror}; choose another path"
            ) from error
        self._empty = True
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_flushing, name="journal", daemon=True)
        self._thread.start()

    def __call__(self, event: Event) -> None:
        with self._lock:
            if self._file.closed:
                return
            self._empty = False
            try:
                self._file.write(encode(event) + b"\n")
            except OSError as error:
                self._give_up(error)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        with self._lock:
            try:
                self._file.close()
                if self._empty:
                    self._empty = False
                    self._path.unlink(missing_ok=True)
            except OSError as error:
                self._give_up(error)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _keep_flushing(self) -> None:
        while not self._closing.wait(_FLUSH_S):
            with self._lock:
                if self._file.closed:
                    return
                try:
                    self._file.flush()
                except OSError as error:
                    self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
        self._warn(f"the journal {self._path} ends here: {error.strerror}; the scan goes on")


def read_journal(path: Path | str) -> Iterator[Event]:
    """The events up to the last whole line. Damaged lines are skipped, which shows in `seq`."""
    with open_journal(path) as file:
        for line in whole_lines(file):
            with contextlib.suppress(Malformed):
                yield decode(line)


def open_journal(path: Path | str) -> IO[bytes]:
    """The file, placed at its start event."""
    remedy = "give a file written by ccs-scan --journal"
    with contextlib.ExitStack() as stack:
        try:
            if Path(path).exists() and not Path(path).is_file():
                raise InputError(f"{path} is not a file; {remedy}")
            file = stack.enter_context(Path(path).open("rb"))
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
    """The lines that are not blank. A last one with no line end counts only if it is complete."""
    while line := file.readline(MAX_BYTES):
        if not line.endswith(b"\n") and len(line) < MAX_BYTES:
            try:
                decode(line)
            except Malformed:
                return
        if not line.isspace():
            yield line
