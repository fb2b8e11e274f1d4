"""Stores each site's transmissions and waterfall in SQLite. docs/dashboard.md gives the format.

The waterfall is a pyramid: a row is merged into every coarser tier by taking the maximum. A tier
keeps only its latest rows, so resolution falls with age and any period needs a few hundred rows.
"""

import hashlib
import math
import sqlite3
import threading
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from ccs_drivers.errors import InputError, Warn
from ccs_hw.events.codec import encode
from ccs_hw.events.levels import TIERS, Row, finest_tier, is_recording
from ccs_hw.events.types import StartEvent
from ccs_hw.history.file import connect

ROWS_PER_TIER = 16384
_COMMIT_S, _PRUNE_S = 0.5, 60
_MAX_PENDING = 20_000  # statements, and rows, held while the file cannot be written
_SCRATCH_ROWS_PER_TIER, _SCRATCH_TRANSMISSIONS = 4096, 500_000
_LIST_TABLES = ("transmissions", "levels", "saved")


class Setup:
    """A site's channels and settings. Runs with the same setup share one waterfall."""

    def __init__(self, site: str, start: StartEvent) -> None:
        self.site, self.tier, self.start = site, finest_tier(start), zlib.compress(encode(start), 1)
        bare = start if is_recording(start) else replace(start, run="", time=0.0)
        self.id = int.from_bytes(hashlib.sha256(encode([site, bare])).digest()[:7])


def unpack(levels: bytes) -> Row:
    return np.frombuffer(zlib.decompress(levels), np.uint8)


class History(AbstractContextManager["History"]):
    """A thread-safe history. Writes are batched, and committed twice a second or before a read.

    With no path it uses a temporary file, which is limited by row counts instead of by age.
    """

    def __init__(
        self, path: Path | None = None, keep_s: float | None = None, *, warn: Warn = lambda _: None
    ) -> None:
        self.trouble = ""  # the current read or write error, if any
        self.rows_per_tier = ROWS_PER_TIER if path else _SCRATCH_ROWS_PER_TIER
        self._path, self._warn = path, warn
        self._lock = threading.RLock()
        self._rows: dict[tuple[int, int, int], Row] = {}
        self._extents: dict[Setup, tuple[float, float]] = {}
        self._statements: list[tuple[str, Sequence[Any]]] = []
        self._committed_at, self._pruned_at = time.monotonic(), -math.inf
        self._is_closed, self._new_keep_s = False, keep_s
        self._db, self._keep_s, is_writable = connect(path)
        if not is_writable:
            if keep_s:
                self._db.close()
                raise InputError(f"{path} is read-only, so leave out --keep")
            warn(f"{path} is read-only: it is shown, and nothing is added to it")

    def apply_keep(self) -> None:
        """Stores a new maximum age, deletes what is older, and reports how much that was.

        Opening does not do this, so a dashboard that fails to start deletes nothing. The first
        commit does it if no caller has.
        """
        with self._lock:
            try:
                self._apply_keep()
            except sqlite3.Error as error:
                self._report("write", error)

    def _apply_keep(self) -> None:
        if not (keep_s := self._new_keep_s):
            return
        db, count = self._db, "SELECT (SELECT count(*) FROM transmissions), count(*) FROM waterfall"
        with db:
            db.execute("BEGIN IMMEDIATE")
            db.execute("UPDATE settings SET keep_s = ?", [keep_s])
            before = db.execute(count).fetchone()
            self._prune(time.time() - keep_s)
            transmissions, rows = np.subtract(before, db.execute(count).fetchone())
        self._keep_s, self._new_keep_s = keep_s, None
        if transmissions or rows:
            self._warn(
                f"--keep has removed {transmissions + rows:,} older row(s) from {self._path}: "
                f"{transmissions:,} transmission(s) and {rows:,} of the waterfall"
            )

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self.commit()
            self._is_closed = True
            self._db.close()

    def define(self, name: str, function: Callable[..., Any]) -> None:
        """Registers a function for use in queries."""
        with self._lock:
            self._db.create_function(name, -1, function, deterministic=True)

    def read(self, query: str, *values: Any) -> list[Any]:
        self.commit()
        return self._read(query, *values)

    def sites(self) -> list[str]:
        return [site for (site,) in self.read("SELECT DISTINCT site FROM setups ORDER BY site")]

    def extent(self, site: str) -> tuple[float, float] | None:
        """Returns the earliest and latest times for which the site has data."""
        with self._lock:
            spans = self._read("SELECT first, last FROM setups WHERE site = ?", site)
            spans += [span for setup, span in self._extents.items() if setup.site == site]
        return (min(spans)[0], max(last for _, last in spans)) if spans else None

    def has_saved(self, site: str) -> bool:
        return bool(self._read("SELECT 1 FROM saved WHERE site = ? LIMIT 1", site))

    def write(self, statement: str, *values: Any) -> None:
        with self._lock:
            self._statements.append((statement, values))

    def insert(self, table: str, *values: Any) -> None:
        """Adds a row, unless the table already has it."""
        self.write(f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * len(values))})", *values)

    def extend(self, setup: Setup, first: float, last: float) -> None:
        with self._lock:
            before = self._extents.get(setup, (first, last))
            self._extents[setup] = min(first, before[0]), max(last, before[1])

    def add_rows(self, setup: Setup, finest: int, rows: dict[int, Row]) -> None:
        with self._lock:
            for tier in range(finest, TIERS.stop):
                coarser: dict[int, Row] = {}
                for slot, row in rows.items():
                    _merge_peaks(self._rows, (setup.id, tier, slot), row)
                    _merge_peaks(coarser, slot >> 2, row)
                rows = coarser

    def commit_if_due(self) -> None:
        if time.monotonic() - self._committed_at > _COMMIT_S:
            self.commit()

    def commit(self) -> None:
        """Writes the batch. If the file is full or locked, a bounded part is kept for a retry."""
        with self._lock:
            if self._is_closed or not (self._rows or self._statements or self._extents):
                return
            if self.trouble and time.monotonic() - self._committed_at < _COMMIT_S:
                return
            try:
                self._apply_keep()
                with self._db:
                    self._db.execute("BEGIN IMMEDIATE")
                    self._store()
            except (sqlite3.Error, zlib.error) as error:
                self._report("write", error)
                del self._statements[:-_MAX_PENDING]
                if len(self._rows) > _MAX_PENDING:  # the coarser rows still cover that time
                    finest = min(tier for _, tier, _ in self._rows)
                    self._rows = {key: row for key, row in self._rows.items() if key[1] > finest}
            else:
                self.trouble, self._rows, self._statements, self._extents = "", {}, [], {}
            self._committed_at = time.monotonic()

    def _read(self, query: str, *values: Any) -> list[Any]:
        try:
            with self._lock:
                return [] if self._is_closed else self._db.execute(query, values).fetchall()
        except sqlite3.Error as error:
            self._report("read", error)
            return []

    def _report(self, verb: str, error: Exception) -> None:
        trouble = f"cannot {verb} the history {self._path or ''}: {error}"
        if not self.trouble:
            self._warn(f"{trouble}; the page goes on, and tries again")
        self.trouble = trouble

    def _store(self) -> None:
        db = self._db
        for setup, span in self._extents.items():
            widen = "UPDATE setups SET first = min(first, ?), last = max(last, ?) WHERE id = ?"
            if not db.execute(widen, (*span, setup.id)).rowcount:
                values = setup.id, setup.site, setup.tier, *span, setup.start
                db.execute("INSERT INTO setups VALUES (?, ?, ?, ?, ?, ?)", values)
        for key, row in self._rows.items():
            find = "SELECT levels FROM waterfall WHERE setup = ? AND tier = ? AND slot = ?"
            if stored := db.execute(find, key).fetchone():
                row = np.maximum(row, before := unpack(stored[0]))
                if np.array_equal(row, before):
                    continue
            db.execute(
                "INSERT INTO waterfall VALUES (?, ?, ?, ?) "
                "ON CONFLICT (setup, tier, slot) DO UPDATE SET levels = excluded.levels",
                (*key, zlib.compress(row.tobytes(), 1)),
            )
        for statement, parameters in self._statements:
            db.execute(statement, parameters)
        newest = max((last for _, last in self._extents.values()), default=-math.inf)
        if newest > self._pruned_at + min(_PRUNE_S, self._keep_s / 10):
            now = min(newest, time.time())  # One wrong clock must not empty the file.
            self._prune(now - self._keep_s if self._path else -1e13)
            self._pruned_at = newest

    def _prune(self, oldest: float) -> None:
        db = self._db
        setups = db.execute("SELECT id, site, last FROM setups").fetchall()
        for setup, _, last in setups:
            for tier in TIERS:
                slot = max(last / 4.0**tier - self.rows_per_tier, oldest / 4.0**tier) - 1
                db.execute(
                    "DELETE FROM waterfall WHERE setup = ? AND tier = ? AND slot < ?",
                    (setup, tier, math.inf if last < oldest else slot),
                )
        for site in {site for _, site, _ in setups}:
            for table in _LIST_TABLES:
                db.execute(f"DELETE FROM {table} WHERE site = ? AND end < ?", (site, oldest))
        db.execute("DELETE FROM setups WHERE last < ?", [oldest])
        db.execute("UPDATE setups SET first = ? WHERE first < ?", (oldest, oldest))
        for table in () if self._path else _LIST_TABLES:
            db.execute(
                f"DELETE FROM {table} WHERE rowid < (SELECT max(rowid) FROM {table}) - ?",
                [_SCRATCH_TRANSMISSIONS],
            )


def _merge_peaks(rows: dict[Any, Row], key: Any, row: Row) -> None:
    rows[key] = np.maximum(rows[key], row) if key in rows else row
