"""An export's file: checked before the scan, and never left half written."""

import contextlib
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterable
from pathlib import Path

from ccs_drivers.errors import InputError, Warn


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

    A device, a pipe or the process's own output is written to as it is.
    """

    def __init__(self, path: Path, warn: Warn) -> None:
        self._path, self._warn = path, warn
        self._descriptor: int | None = None
        self._warned = False
        try:
            self._target = Path(os.path.realpath(path))  # replace a link's file, not the link
            status = path.stat()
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

    def write(self, chunks: Iterable[bytes]) -> None:
        try:
            if self._is_stream:
                _write_all(self._stream(), chunks)
            elif self._descriptor is None:
                self._replace(chunks)
            else:
                self._append(self._descriptor, chunks)
        except OSError as error:
            if not self._warned:
                self._warn(f"cannot write {self._path}: {error.strerror}; the result is unaffected")
            self._warned = True

    def close(self) -> None:
        if self._descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(self._descriptor)
            self._descriptor = None

    def _stream(self) -> int:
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
        self._descriptor = os.open(self._target, os.O_WRONLY | os.O_APPEND)

    @staticmethod
    def _append(descriptor: int, chunks: Iterable[bytes]) -> None:
        size = os.fstat(descriptor).st_size
        try:
            _write_all(descriptor, chunks)
        except BaseException:
            os.ftruncate(descriptor, size)
            raise


def _is_open_as(descriptor: int, status: os.stat_result) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), status)
    except OSError:
        return False
