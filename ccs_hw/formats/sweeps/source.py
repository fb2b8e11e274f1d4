"""Reads a survey's bytes in chunks, from a file, which may be gzipped, or from a pipe."""

import gzip
import os
import queue
import threading
import time
import weakref
import zlib
from collections import deque
from collections.abc import Callable, Generator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.pipe import POLL_S, STANDARD_INPUT

CHUNK = 1 << 20
GATHER_S = 0.25  # a pipe's chunk is passed on after this time, however short it is
GZIP = b"\x1f\x8b"
_READ_BYTES = 1 << 13  # at most this much is lost before the damage in a compressed file
_BACKLOG_READS = 256  # 16 MiB at a pipe's usual size; a radio's program stalls on a full pipe


class ByteChunk(NamedTuple):
    data: bytes
    share: float
    """The share of the file that has been read. Always 0 for a pipe."""


Chunks = Generator[ByteChunk, None, None]


class FileSource:
    is_live = was_stopped = False

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, str(path)

    def start(self) -> Chunks:
        """Yield the chunks without warnings, so that the format can be recognised."""
        return self.chunks(lambda _: None)

    def chunks(self, warn: Warn) -> Chunks:
        """Yield the chunks up to any damage. A logger that is killed leaves its gzip unfinished."""
        try:
            with self.path.open("rb") as raw:
                size, parts = max(self.path.stat().st_size, 1), []
                file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(GZIP) else raw
                try:
                    while part := file.read1(min(_READ_BYTES, CHUNK)):
                        parts.append(part)
                        if len(parts) * _READ_BYTES >= CHUNK:
                            yield ByteChunk(b"".join(parts), raw.tell() / size)
                            parts = []
                except (EOFError, zlib.error, gzip.BadGzipFile):
                    warn(f"{self.name} is cut short or damaged; reading what comes before that")
                yield ByteChunk(b"".join(parts), 1.0)
        except OSError as error:
            cause = error.strerror or error
            raise InputError(f"cannot read {self.name}: {cause}; check the file") from error

    def tail(self, size: int) -> bytes:
        """Return the first 4 bytes, for their BOM, and the last `size`. Nothing if compressed."""
        with suppress(OSError), self.path.open("rb") as file:
            if not (start := file.read(4)).startswith(GZIP):
                file.seek(max(self.path.stat().st_size - size, 4) // 4 * 4)  # a whole character
                return start + file.read(2 * size)
        return b""


class PipeSource:
    """Reads a pipe on a thread. It ends once `must_stop` is true, even if the writer stalls."""

    def __init__(self, path: Path, must_stop: Callable[[], bool]) -> None:
        self.path, self.name = path, "standard input" if path == STANDARD_INPUT else str(path)
        self.is_live = False  # set once the writer pauses, as it does while still measuring
        self.was_stopped = self._has_ended = False
        self._should_stop = must_stop
        self._seen: deque[ByteChunk] = deque()
        self._reads: queue.Queue[bytes | OSError] = queue.Queue(_BACKLOG_READS)
        self._closed = threading.Event()
        weakref.finalize(self, self._closed.set)
        arguments = path, self._reads, self._closed
        threading.Thread(target=_forward, args=arguments, name="ccs pipe", daemon=True).start()

    def start(self) -> Chunks:
        """Yield the chunks and keep them, so that `chunks` yields them again."""
        yield from list(self._seen)
        while chunk := self._next():
            self._seen.append(chunk)
            yield chunk

    def chunks(self, warn: Warn) -> Chunks:
        while chunk := self._seen.popleft() if self._seen else self._next():
            yield chunk

    def tail(self, size: int) -> bytes:
        return b""

    def _next(self) -> ByteChunk | None:
        data, began_s = bytearray(), time.monotonic()
        while len(data) < CHUNK and not self._has_ended:
            if self._should_stop():
                self.was_stopped = self._has_ended = self.is_live = True
                self._closed.set()
            elif data and time.monotonic() > began_s + GATHER_S and self._reads.empty():
                self.is_live = True
                break
            with suppress(queue.Empty):
                if isinstance(read := self._reads.get(timeout=POLL_S), OSError):
                    raise InputError(f"cannot read {self.name}: {read.strerror}")
                began_s = began_s if data else time.monotonic()
                data += read
                self._has_ended |= not read
        return ByteChunk(bytes(data), 0.0) if data else None


Source = FileSource | PipeSource


def _forward(path: Path, reads: "queue.Queue[bytes | OSError]", closed: threading.Event) -> None:
    """Copy the pipe into the queue, and end with an empty read or an error."""

    def put(read: bytes | OSError) -> None:
        while not closed.is_set():
            with suppress(queue.Full):
                reads.put(read, timeout=POLL_S)
                return

    try:  # opening a named pipe waits for its writer, so that is done here too
        descriptor = os.dup(0) if path == STANDARD_INPUT else os.open(path, os.O_RDONLY)
        with os.fdopen(descriptor, "rb", buffering=0) as file:
            while not closed.is_set() and (read := file.read(CHUNK)) != b"":
                if read is None:  # another program has left it non-blocking
                    time.sleep(POLL_S / 10)
                else:
                    put(read)
        put(b"")
    except OSError as error:
        put(error)
