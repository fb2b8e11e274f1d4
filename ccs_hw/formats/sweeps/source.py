"""The bytes of a survey, a chunk at a time: from a file, which may be gzipped, or from a pipe."""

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
GATHER_S = 0.25
"""A pipe's chunk is handed on after so long, however short it is."""
GZIP = b"\x1f\x8b"
_STEP = 1 << 13
"""No more than this is lost before the damage in a compressed file."""
_BACKLOG_READS = 256
"""16 MiB, at a pipe's usual size. A radio's program stalls while its pipe is full."""


class ByteChunk(NamedTuple):
    data: bytes
    share: float
    """How much of the file lies before its end. A pipe gives 0."""


Chunks = Generator[ByteChunk, None, None]


class File:
    is_live = was_stopped = False

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, str(path)

    def start(self) -> Chunks:
        """The chunks, for a look at the first few."""
        return self.chunks(lambda _: None)

    def chunks(self, warn: Warn) -> Chunks:
        """What comes before damage is kept: a logger that is killed leaves its gzip open."""
        try:
            with self.path.open("rb") as raw:
                size, parts = max(self.path.stat().st_size, 1), []
                file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(GZIP) else raw
                try:
                    while part := file.read1(min(_STEP, CHUNK)):
                        parts.append(part)
                        if len(parts) * _STEP >= CHUNK:
                            yield ByteChunk(b"".join(parts), raw.tell() / size)
                            parts = []
                except (EOFError, zlib.error, gzip.BadGzipFile):
                    warn(f"{self.name} is cut short or damaged; reading what comes before that")
                yield ByteChunk(b"".join(parts), 1.0)
        except OSError as error:
            cause = error.strerror or error
            raise InputError(f"cannot read {self.name}: {cause}; check the file") from error

    def tail(self, size: int) -> bytes:
        """Its last bytes, from a whole character on. Nothing of a compressed file."""
        with suppress(OSError), self.path.open("rb") as file:
            if file.read(2) != GZIP:
                file.seek(max(self.path.stat().st_size - size, 0) // 4 * 4)
                return file.read(2 * size)
        return b""


class Pipe:
    """Once `is_up`, it ends as if its writer had, even if the writer has stalled."""

    def __init__(self, path: Path, is_up: Callable[[], bool]) -> None:
        self.path, self.name = path, "standard input" if path == STANDARD_INPUT else str(path)
        self.is_live = False
        """Its writer has kept us waiting, as one that is measuring does."""
        self.was_stopped = self._has_ended = False
        self._is_up = is_up
        self._seen: deque[ByteChunk] = deque()
        self._reads: queue.Queue[bytes | OSError] = queue.Queue(_BACKLOG_READS)
        self._closed = threading.Event()
        weakref.finalize(self, self._closed.set)
        arguments = path, self._reads, self._closed
        threading.Thread(target=_forward, args=arguments, name="ccs pipe", daemon=True).start()

    def start(self) -> Chunks:
        """What this gives, `chunks` gives again."""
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
            if self._is_up():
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


Source = File | Pipe


def _forward(path: Path, reads: "queue.Queue[bytes | OSError]", closed: threading.Event) -> None:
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
