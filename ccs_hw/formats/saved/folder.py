"""The folder of `--save`. Files appear in it atomically, and only our own are ever deleted."""

import contextlib
import itertools
import os
import secrets
import sqlite3
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO

from ccs_drivers.errors import InputError, Warn

INDEX_NAME, _INDEX_VERSION = ".ccs-saved.db", 1
"""The index lists the files that we wrote, oldest first. A `batch` is deleted as a whole."""
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS files (
    id INTEGER PRIMARY KEY, batch TEXT NOT NULL, name TEXT NOT NULL UNIQUE, bytes INTEGER NOT NULL,
    changed INTEGER NOT NULL);
CREATE INDEX IF NOT EXISTS by_batch ON files (batch);
PRAGMA user_version = {_INDEX_VERSION};
"""
_PART = ".ccs-saving-"
_MTIME_TOLERANCE_S = 2  # the resolution of FAT's timestamps
_RECOUNT_SHARE = 0.01  # after this share of the limit, check whether the user has removed files

Writer = Callable[[IO[bytes]], object]


class Folder:
    def __init__(self, path: Path, limit: int, warn: Warn, inputs: Sequence[Path] = ()) -> None:
        """The run's `inputs` are never deleted, even if an earlier run saved them here."""
        self._inputs = {os.path.realpath(one) for one in inputs}
        self.path, self._limit, self._warn = path.absolute(), limit, warn
        self._used_bytes = self._uncounted = 0
        try:
            self.draft().close()
            self._delete_stale_parts()
            if (self.path / INDEX_NAME).exists():
                with self._open_index() as index:
                    self._count(index)
        except OSError as error:
            cause = "it is not a folder" if path.is_file() else error.strerror
            raise InputError(f"cannot save in {path}: {cause}; name another folder") from error
        except sqlite3.Error as error:
            raise InputError(
                f"cannot use {path / INDEX_NAME}: {error}; name another folder, or delete that "
                "file, after which --save-limit leaves the earlier files alone"
            ) from error

    def draft(self) -> IO[bytes]:
        """Open an anonymous temporary file in the folder."""
        self.path.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryFile(buffering=0, prefix=_PART, dir=self.path)

    def add(self, stem: str, files: Sequence[tuple[str, Writer]]) -> list[Path]:
        """Write one transmission's files, given as name endings and writers, in that order."""
        with contextlib.ExitStack() as stack:
            parts = [stack.enter_context(self._part(write)) for _, write in files]
            if (size := sum(part.stat().st_size for part in parts)) > self._limit:
                self._warn("a transmission is larger than --save-limit, and is not saved")
                return []
            for copy in itertools.count(1):
                marked = f"{stem}_{copy}" if copy > 1 else stem
                paths = [self.path / (marked + ending) for ending, _ in files]
                if not any(map(os.path.lexists, paths)):
                    break
            stats = map(_size_and_mtime, parts)
            rows = [(paths[0].name, p.name, *stat) for p, stat in zip(paths, stats, strict=True)]
            with self._open_index() as index:  # first, so that a kill leaves no file unlisted
                self._delete_oldest(index, size)
                index.executemany("INSERT OR REPLACE INTO files VALUES (NULL, ?, ?, ?, ?)", rows)
            for part, path in zip(parts, paths, strict=True):
                part.rename(path)
            self._used_bytes += size
        return paths

    @contextlib.contextmanager
    def _part(self, write: Writer) -> Iterator[Path]:
        """Write a temporary file. Its lock distinguishes it from one that a killed run has left."""
        path = self.path / f"{_PART}{secrets.token_hex(6)}.part"
        with contextlib.ExitStack() as stack:
            stack.callback(path.unlink, missing_ok=True)
            with path.open("xb") as file:
                with contextlib.suppress(OSError):  # not every system has locks
                    stack.enter_context(_locked(path))
                write(file)
                file.flush()
                os.fsync(file.fileno())
            yield path

    def _delete_stale_parts(self) -> None:
        for path in self.path.glob(f"{_PART}*.part"):
            with contextlib.suppress(OSError), _locked(path):
                path.unlink()

    @contextlib.contextmanager
    def _open_index(self) -> Iterator[sqlite3.Connection]:
        """Open the index for one transaction only, since the user may empty or move the folder."""
        with contextlib.closing(sqlite3.connect(self.path / INDEX_NAME)) as index, index:
            [(version,)] = index.execute("PRAGMA user_version")
            if version > _INDEX_VERSION:
                raise sqlite3.DatabaseError(f"it is of version {version}, from a later ccs-hw")
            if not version:
                index.executescript(_SCHEMA)
            yield index

    def _count(self, index: sqlite3.Connection) -> None:
        """Total our files' sizes. A file that has been moved or changed now belongs to the user."""
        listed = index.execute("SELECT name, bytes, changed FROM files")
        gone = [(row[0],) for row in listed if not self._is_ours(*row)]
        index.executemany("DELETE FROM files WHERE name = ?", gone)
        [(self._used_bytes,)] = index.execute("SELECT ifnull(sum(bytes), 0) FROM files")

    def _delete_oldest(self, index: sqlite3.Connection, size: int) -> None:
        self._uncounted += size
        if self._used_bytes + size > self._limit and self._uncounted > self._limit * _RECOUNT_SHARE:
            self._count(index)
            self._uncounted = 0
        oldest = "WHERE batch = (SELECT batch FROM files ORDER BY id LIMIT 1)"
        while self._used_bytes + size > self._limit:
            rows = index.execute(f"SELECT name, bytes, changed FROM files {oldest}").fetchall()
            for row in reversed(rows):
                path = self.path / row[0]
                if self._is_ours(*row) and os.path.realpath(path) not in self._inputs:
                    path.unlink(missing_ok=True)
            index.execute(f"DELETE FROM files {oldest}")
            self._used_bytes = self._used_bytes - sum(row[1] for row in rows) if rows else 0

    def _is_ours(self, name: str, size: int, changed: int) -> bool:
        try:
            now_size, now_changed = _size_and_mtime(self.path / name)
        except OSError:
            return False
        is_unchanged = now_size == size and abs(now_changed - changed) <= _MTIME_TOLERANCE_S
        return is_unchanged and "/" not in name


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    try:
        import fcntl
    except ImportError:  # Windows, which never deletes an open file
        yield
        return
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


def _size_and_mtime(path: Path) -> tuple[int, int]:
    status = path.lstat()
    return status.st_size, int(status.st_mtime)
