"""An output file that is checked before the scan, and never left half written."""

import contextlib
import os
import tempfile
from collections.abc import Iterable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Self

from ccs_drivers.atomic_file import write_atomically
from ccs_drivers.errors import CcsError, InputError, Warn
from ccs_hw.events.line_file import IsWhole, LineFile, is_packed, packed
from ccs_hw.events.outage import Outage
from ccs_hw.formats.overwrite import STANDARD_OUTPUT, Guard, is_stream, standard_descriptor
from ccs_hw.formats.stream import NonBlockingWriter


def check_folder(path: Path, folder: Path) -> None:
    """Raise `InputError` unless `path` can be created in `folder`. Nothing is left behind."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        remedy = f"create {folder}, or name a folder that exists"
        remedy = "choose another folder" if folder.exists() else remedy
        raise InputError(f"cannot write {path}: {error.strerror}; {remedy}") from error


class Output:
    """An output file. The first write replaces any earlier file, and later writes append to it.

    Each write is atomic. A device, a pipe or standard output is written to directly, and a name
    that ends in `.gz` is compressed.
    """

    def __init__(
        self,
        path: Path,
        warn: Warn,
        guard: Guard | None = None,
        *,
        append: bool = False,
        is_whole: IsWhole = lambda _: False,
        header: bytes = b"",
        is_answer: bool = False,
    ) -> None:
        """`header` starts each file. A failed write is only a warning, except on standard output
        or if the file `is_answer`, the command's main result. Then `close` raises it.
        """
        self._path, self._warn, self._guard = path, warn, guard or Guard()
        self.name = "standard output" if path == STANDARD_OUTPUT else str(path)
        self._is_answer = is_answer or path == STANDARD_OUTPUT
        self._header = header
        self._outage = Outage(self.name, warn)
        self._lines = LineFile(path, is_whole)
        self._replaces = not append
        self._has_begun = False
        self._pending: list[bytes] = []
        self._descriptor: int | None = None
        self._stream: NonBlockingWriter | None = None
        self._blocking: bool | None = None  # none unless the output serves a watch
        self._error: OSError | None = None
        self._standard = standard_descriptor(path)
        try:
            self._is_stream, exists = is_stream(path), not self._standard and path.exists()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}; name another file") from error
        if exists and path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder; name a file in it")
        if exists and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only; name another file")
        if not self._is_stream:
            check_folder(path, Path(os.path.realpath(path)).parent)
            if append and exists:
                self._lines.check_appendable()

    def serve_watch(self, *, blocking: bool) -> None:
        """Let a pipe fail and recover from now on. With `blocking`, writes wait for its reader."""
        self._blocking = blocking

    def write(self, chunks: Iterable[bytes]) -> None:
        """Write the chunks, or keep them for the next write if the guard forbids writing yet."""
        if self._must_wait():
            self._pending += chunks
            return
        chunks, self._pending, self._has_begun = chain(self._pending, chunks), [], True
        try:
            if self._is_stream:
                self._write_to_stream(self._from_start(chunks))
                self._header = b""
            elif self._replaces:
                keep_old = partial(self._guard.keep_old, warn=self._warn)
                write_atomically(self._path, self._from_start(chunks), before_replacing=keep_old)
                self._replaces = False
            else:
                self._lines.add(lambda is_empty: chain([self._header * is_empty], chunks))
            if not self._stream:  # that reports its own outages
                self._outage.worked()
        except OSError as error:
            if self._is_answer:
                self._error = error
            else:
                self._outage.failed(error.strerror)

    def close(self) -> None:
        self._guard.close(self._warn)
        if self._pending and self._guard.progress.has_heard:
            self._warn(f"{self.name} is left as it was, because the scan failed")
        if self._stream:
            self._stream.close()
        if self._descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(self._descriptor)
            self._descriptor = None
        if isinstance(self._error, BrokenPipeError):
            raise self._error
        if self._error:
            remedy = "name a file" if self._is_stream else "name another file"
            raise CcsError(f"cannot write to {self.name}: {self._error.strerror}; {remedy}")

    def _must_wait(self) -> bool:
        """Hold back output until something is measured, and spare an old file if the scan fails."""
        progress = self._guard.progress
        if not progress.has_heard:
            return True
        is_untouched = not (self._has_begun or self._is_stream)
        return progress.has_failed and is_untouched and os.path.lexists(self._path)

    def _from_start(self, chunks: Iterable[bytes]) -> Iterable[bytes]:
        """Put the header before the chunks, and compress them if the file's name asks for it."""
        text = chain([self._header], chunks)
        return packed(text) if is_packed(self._path) else text

    def _write_to_stream(self, chunks: Iterable[bytes]) -> None:
        descriptor = self._open()
        if self._blocking is None:
            with os.fdopen(descriptor, "wb", closefd=False) as file:
                file.writelines(chunks)
            return
        if not self._stream:
            self._stream = NonBlockingWriter(descriptor, self._outage, blocking=self._blocking)
        self._stream.write(b"".join(chunks))

    def _open(self) -> int:
        if self._descriptor is None and self._standard:
            self._descriptor = os.dup(self._standard)  # shares its position in a redirected file
        elif self._descriptor is None:
            # Without O_NONBLOCK, a named pipe that has no reader would block the scan for ever.
            no_wait = getattr(os, "O_NONBLOCK", 0)
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_APPEND | no_wait)
            if no_wait:
                os.set_blocking(self._descriptor, True)
        return self._descriptor


class OutputSink:
    """The base class of event sinks that own an output, and close it as context managers."""

    _output: Output

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._output.close()
