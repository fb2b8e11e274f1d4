"""The folder of `--save`: a file appears in it whole, and only our own are ever removed."""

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

LEDGER, VERSION = ".ccs-saved.db", 1
"""It lists the files that we wrote, oldest first. Those of one `batch` go together."""
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS files (
    id INTEGER PRIMARY KEY, batch TEXT NOT NULL, name TEXT NOT NULL UNIQUE, bytes INTEGER NOT NULL,
    changed INTEGER NOT NULL);
CREATE INDEX IF NOT EXISTS by_batch ON files (batch);
PRAGMA user_version = {VERSION};
"""
_PART = ".ccs-saving-"
SAME_TIME_S = 2
"""FAT keeps a file's time no better."""
RECOUNT = 0.01
"""Of the limit. A full folder is counted again after so much, in case files were taken out."""

Writer = Callable[[IO[bytes]], object]


class Folder:
    def __init__(self, path: Path, limit: int, warn: Warn, inputs: Sequence[Path] = ()) -> None:
        """The run's `inputs` are never removed, even if an earlier run saved them here."""
        self._inputs = {os.path.realpath(one) for one in inputs}
        self.path, self._limit, self._warn = path.absolute(), limit, warn
        self._held = self._uncounted = 0
        try:
            self.draft().close()
            self._sweep()
            if (self.path / LEDGER).exists():
                with self._ledger() as ledger:
                    self._count(ledger)
        except OSError as error:
            cause = "it is not a folder" if path.is_file() else error.strerror
            raise InputError(f"cannot save in {path}: {cause}; name another folder") from error
        except sqlite3.Error as error:
            raise InputError(
                f"cannot use {path / LEDGER}: {error}; name another folder, or delete that file, "
                "after which --save-limit leaves the earlier files alone"
            ) from error

    def draft(self) -> IO[bytes]:
        """A file with no name."""
        self.path.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryFile(buffering=0, prefix=_PART, dir=self.path)

    def add(self, stem: str, files: Sequence[tuple[str, Writer]]) -> list[Path]:
        """The files of one transmission, by the ends of their names, which appear in this order."""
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
            with self._ledger() as ledger:  # first, so that a kill leaves no file unlisted
                self._make_room(ledger, size)
                ledger.executemany(
                    "INSERT OR REPLACE INTO files VALUES (NULL, ?, ?, ?, ?)",
                    [(paths[0].name, p.name, *_mark(q)) for p, q in zip(paths, parts, strict=True)],
                )
            for part, path in zip(parts, paths, strict=True):
                part.rename(path)
            self._held += size
        return paths

    @contextlib.contextmanager
    def _part(self, write: Writer) -> Iterator[Path]:
        """It is locked while in use, which tells it from one that a kill has left."""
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

    def _sweep(self) -> None:
        for path in self.path.glob(f"{_PART}*.part"):
            with contextlib.suppress(OSError), _locked(path):
                path.unlink()

    @contextlib.contextmanager
    def _ledger(self) -> Iterator[sqlite3.Connection]:
        """Opened for each use, so that the folder may be emptied or moved at any time."""
        with contextlib.closing(sqlite3.connect(self.path / LEDGER)) as ledger, ledger:
            [(version,)] = ledger.execute("PRAGMA user_version")
            if version > VERSION:
                raise sqlite3.DatabaseError(f"it is of version {version}, from a later ccs-hw")
            if not version:
                ledger.executescript(_SCHEMA)
            yield ledger

    def _count(self, ledger: sqlite3.Connection) -> None:
        """A file that has been moved away or changed is the user's from then on."""
        listed = ledger.execute("SELECT name, bytes, changed FROM files")
        gone = [(row[0],) for row in listed if not self._is_ours(*row)]
        ledger.executemany("DELETE FROM files WHERE name = ?", gone)
        [(self._held,)] = ledger.execute("SELECT ifnull(sum(bytes), 0) FROM files")

    def _make_room(self, ledger: sqlite3.Connection, size: int) -> None:
        self._uncounted += size
        if self._held + size > self._limit and self._uncounted > self._limit * RECOUNT:
            self._count(ledger)
            self._uncounted = 0
        oldest = "WHERE batch = (SELECT batch FROM files ORDER BY id LIMIT 1)"
        while self._held + size > self._limit:
            rows = ledger.execute(f"SELECT name, bytes, changed FROM files {oldest}").fetchall()
            for row in reversed(rows):
                path = self.path / row[0]
                if self._is_ours(*row) and os.path.realpath(path) not in self._inputs:
                    path.unlink(missing_ok=True)
            ledger.execute(f"DELETE FROM files {oldest}")
            self._held = self._held - sum(row[1] for row in rows) if rows else 0

    def _is_ours(self, name: str, size: int, changed: int) -> bool:
        try:
            now_size, now_changed = _mark(self.path / name)
        except OSError:
            return False
        return "/" not in name and now_size == size and abs(now_changed - changed) <= SAME_TIME_S


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    try:
        import fcntl
    except ImportError:  # Windows, which removes no file that is open
        yield
        return
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


def _mark(path: Path) -> tuple[int, int]:
    status = path.lstat()
    return status.st_size, int(status.st_mtime)
