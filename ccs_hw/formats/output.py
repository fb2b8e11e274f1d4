"""An export's file: checked before the scan, and never left half written."""

import contextlib
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Self

from ccs_drivers.errors import CcsError, InputError, Warn
from ccs_hw.events.line_file import IsWhole, LineFile, is_packed, packed
from ccs_hw.events.outage import Outage
from ccs_hw.formats.stream import Stream

STANDARD_OUTPUT = Path("-")


def check_folder(path: Path, folder: Path) -> None:
    """Prove that `path` can be made in `folder`, and leave no trace."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        remedy = "choose another folder" if folder.exists() else f"create {folder} first"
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

    def __init__(self, path: Path, warn: Warn, is_whole: IsWhole = lambda _: False) -> None:
        self._path = path
        self.name = "standard output" if path == STANDARD_OUTPUT else str(path)
        self._outage = Outage(self.name, warn)
        self._lines = LineFile(path, is_whole)
        self._replaces = True
        self._descriptor: int | None = None
        self._stream: Stream | None = None
        self._patient: bool | None = None
        self._error: OSError | None = None
        try:
            self._target = Path(os.path.realpath(path))  # replace a link's file, not the link
            status = os.fstat(1) if path == STANDARD_OUTPUT else path.stat()
        except FileNotFoundError:
            status = None
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}; name another file") from error
        self._standard = status and next((fd for fd in (1, 2) if _is_open_as(fd, status)), None)
        self._is_stream = status is not None and bool(
            self._standard
            or not stat.S_ISREG(status.st_mode)
            or str(path.absolute()).startswith(("/dev/fd/", "/proc/"))
        )
        if status and stat.S_ISDIR(status.st_mode):
            raise InputError(f"cannot write {path}: it is a folder; name a file in it")
        if status and not self._standard and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only; name another file")
        if not self._is_stream:
            check_folder(path, self._target.parent)

    def keep_earlier(self, is_ours: Callable[[bytes], bool], kind: str) -> None:
        """Add to an earlier file, which must be of our `kind` by its first bytes."""
        self._replaces = False
        if not self._is_stream and self._path.exists():
            self._lines.take_over(is_ours, kind)

    def serve_watch(self, *, patient: bool) -> None:
        """From now on a pipe may fail and come back. Only a `patient` watch waits for it."""
        self._patient = patient

    def write(self, chunks: Iterable[bytes]) -> None:
        data = packed(chunks) if is_packed(self._path) else chunks
        try:
            if self._is_stream and self._patient is not None:
                self._stream = self._stream or Stream(
                    self._open(), self._outage, patient=self._patient
                )
                self._stream.write(b"".join(data))
                return
            if self._is_stream:
                _write_all(self._open(), data)
            elif self._replaces:
                self._replace(data)
                self._replaces = False
            else:
                self._lines.add(lambda _: chunks)
            self._outage.worked()
        except OSError as error:
            if self._path == STANDARD_OUTPUT:
                self._error = error
            else:
                self._outage.failed(error.strerror)

    def close(self) -> None:
        """What a scan writes to `-` is its answer, so a failure there is raised at the end."""
        if self._stream:
            self._stream.close()
        if self._descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(self._descriptor)
            self._descriptor = None
        if isinstance(self._error, BrokenPipeError):
            raise self._error
        if self._error:
            raise CcsError(f"cannot write to {self.name}: {self._error.strerror}; name a file")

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

    def _replace(self, chunks: Iterable[bytes]) -> None:
        draft = self._target.with_name(f".ccs-{secrets.token_hex(6)}.part")
        try:
            with draft.open("xb") as file:
                file.writelines(chunks)
                file.flush()
                os.fsync(file.fileno())
            with contextlib.suppress(OSError):
                shutil.copymode(self._target, draft)
            draft.replace(self._target)
        finally:
            draft.unlink(missing_ok=True)


class OutputSink:
    """A sink of events that owns an output."""

    _output: Output

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._output.close()


def _is_open_as(descriptor: int, status: os.stat_result) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), status)
    except OSError:
        return False
