"""An export's file: checked before the scan, and never left half written."""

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
    """Prove that `path` can be made in `folder`, and leave no trace."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        remedy = f"create {folder}, or name a folder that exists"
        remedy = "choose another folder" if folder.exists() else remedy
        raise InputError(f"cannot write {path}: {error.strerror}; {remedy}") from error


def _write_all(descriptor: int, chunks: Iterable[bytes]) -> None:
    for chunk in chunks:
        view = memoryview(chunk)
        while view:
            view = view[os.write(descriptor, view) :]


class Output:
    """The first write replaces an earlier file at a stroke, and each later one adds all or nothing.

    A device, a pipe or the process's own output is written to as it is. A `.gz` is compressed.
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
        """The `header` starts each file. A failure to write what `is_answer` is raised at the end.

        That always holds for standard output. Any other failure is only a warning.
        """
        self._path, self._warn, self._guard = path, warn, guard or Guard()
        self.name = "standard output" if path == STANDARD_OUTPUT else str(path)
        self._is_answer = is_answer or path == STANDARD_OUTPUT
        self._header = header
        self._outage = Outage(self.name, warn)
        self._lines = LineFile(path, is_whole)
        self._replaces = not append
        self._has_begun = False
        self._held: list[bytes] = []
        self._descriptor: int | None = None
        self._stream: NonBlockingWriter | None = None
        self._patient: bool | None = None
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
                self._lines.take_over()

    def serve_watch(self, *, patient: bool) -> None:
        """From now on a pipe may fail and come back. Only a `patient` watch waits for it."""
        self._patient = patient

    def write(self, chunks: Iterable[bytes]) -> None:
        """While the guard forbids it, the chunks are held, and they go with the next write."""
        if self._must_wait():
            self._held += chunks
            return
        chunks, self._held, self._has_begun = chain(self._held, chunks), [], True
        try:
            if self._is_stream and self._patient is not None:
                self._stream = self._stream or NonBlockingWriter(
                    self._open(), self._outage, patient=self._patient
                )
                self._stream.write(b"".join(self._from_start(chunks)))
                self._header = b""
                return
            if self._is_stream:
                _write_all(self._open(), self._from_start(chunks))
                self._header = b""
            elif self._replaces:
                keep_old = partial(self._guard.keep_old, warn=self._warn)
                write_atomically(self._path, self._from_start(chunks), before_replacing=keep_old)
                self._replaces = False
            else:
                self._lines.add(lambda is_empty: chain([self._header * is_empty], chunks))
            self._outage.worked()
        except OSError as error:
            if self._is_answer:
                self._error = error
            else:
                self._outage.failed(error.strerror)

    def close(self) -> None:
        self._guard.close(self._warn)
        if self._held and self._guard.progress.has_heard:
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
        """A failing scan may go on with a file that it has begun, or make a new one."""
        progress = self._guard.progress
        if not progress.has_heard:
            return True
        is_untouched = not (self._has_begun or self._is_stream)
        return progress.has_failed and is_untouched and os.path.lexists(self._path)

    def _from_start(self, chunks: Iterable[bytes]) -> Iterable[bytes]:
        """The bytes of a file that begins with these chunks."""
        text = chain([self._header], chunks)
        return packed(text) if is_packed(self._path) else text

    def _open(self) -> int:
        if self._descriptor is None and self._standard:
            self._descriptor = os.dup(self._standard)  # shares its position in a redirected file
        elif self._descriptor is None:
            # Without O_NONBLOCK, a named pipe that nobody reads would hold the scan for ever.
            no_wait = getattr(os, "O_NONBLOCK", 0)
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_APPEND | no_wait)
            if no_wait:
                os.set_blocking(self._descriptor, True)
        return self._descriptor


class OutputSink:
    """A sink of events that owns an output."""

    _output: Output

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._output.close()
