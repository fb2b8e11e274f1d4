"""Opens a history file, creates its tables, and refuses any other kind of file."""

import contextlib
import sqlite3
from pathlib import Path

from ccs_drivers.errors import InputError

SCHEMA_VERSION = 2
_APPLICATION_ID = int.from_bytes(b"CCSH")
_DEFAULT_KEEP_S = 30 * 86400
_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
BEGIN;
CREATE TABLE settings (keep_s REAL NOT NULL);
INSERT INTO settings VALUES ({_DEFAULT_KEEP_S});
CREATE TABLE transmissions (
    start REAL NOT NULL, end REAL NOT NULL, center_hz REAL NOT NULL, width_hz REAL NOT NULL,
    snr_db REAL, name TEXT, new INTEGER, ended INTEGER NOT NULL DEFAULT 1, site TEXT,
    simulated INTEGER NOT NULL DEFAULT 0, recording TEXT, run TEXT, start_s REAL, whole INTEGER);
CREATE UNIQUE INDEX once ON transmissions (site, run, start_s, center_hz, ifnull(name, ''));
CREATE INDEX by_end ON transmissions (site, end);
CREATE INDEX by_start ON transmissions (site, start);
CREATE INDEX unended ON transmissions (site, run, center_hz) WHERE NOT ended;
CREATE TABLE setups (
    id INTEGER PRIMARY KEY, site TEXT NOT NULL, tier INTEGER NOT NULL, first REAL NOT NULL,
    last REAL NOT NULL, start BLOB NOT NULL);
CREATE TABLE waterfall (
    setup INTEGER NOT NULL, tier INTEGER NOT NULL, slot INTEGER NOT NULL, levels BLOB NOT NULL,
    UNIQUE (setup, tier, slot));
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_UPGRADE_1 = """
BEGIN IMMEDIATE;
ALTER TABLE transmissions ADD COLUMN whole INTEGER;
PRAGMA user_version = 2;
COMMIT;
"""
_VIEW_1 = "CREATE TEMP VIEW transmissions AS SELECT rowid, *, NULL AS whole FROM main.transmissions"
"""Stands in for the upgrade where a file of version 1 is read-only."""
_OPTIONAL_TABLES = {
    "levels": "end REAL, level_dbfs REAL, level_dbm REAL",
    "saved": "start REAL, end REAL, width_hz REAL, snr_db REAL, name TEXT, whole INTEGER, "
    "lost_s REAL, simulated INTEGER, files BLOB",
}
"""Tables that some files of version 1 lack."""
_CANNOT_WRITE = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)


def connect(path: Path | None) -> tuple[sqlite3.Connection, float, bool]:
    """Returns the connection, the stored maximum age, and whether the file is writable."""
    try:
        try:
            return _open(path, "")
        except sqlite3.OperationalError as error:
            if not (path and path.is_file() and error.sqlite_errorcode & 0xFF in _CANNOT_WRITE):
                raise
        with contextlib.suppress(sqlite3.OperationalError):
            return _open(path, "mode=ro")
        # SQLite cannot create its write-ahead log's index here, so there is no writer. Without
        # locks it keeps that index in memory, and can still read a log left by a crash.
        has_log = Path(f"{path}-wal").exists()
        return _open(path, "mode=ro&vfs=unix-none" if has_log else "immutable=1")
    except sqlite3.Error as error:
        raise InputError(
            f"cannot use {path} as a history: {error}; name a file that --history made, "
            "or a new one in a folder that you can write to"
        ) from error


def _open(path: Path | None, read_only_options: str) -> tuple[sqlite3.Connection, float, bool]:
    uri = f"{path.absolute().as_uri()}?{read_only_options}" if path else ""
    db = sqlite3.connect(uri, 2, isolation_level=None, check_same_thread=False, uri=True)
    try:
        if "unix-none" in read_only_options:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
        _check(db, path)
        if is_writable := not read_only_options:
            db.execute("PRAGMA journal_mode = WAL")  # survives a crash, and allows other readers
            db.execute("PRAGMA synchronous = NORMAL")
            db.execute("PRAGMA journal_size_limit = 8000000")
            db.execute("UPDATE settings SET keep_s = keep_s")  # fails if the file is read-only
        if db.execute("PRAGMA user_version").fetchone() == (1,):
            db.executescript(_UPGRADE_1 if is_writable else _VIEW_1)
        tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
        for name in _OPTIONAL_TABLES.keys() - tables:
            db.execute(
                f"CREATE {'' if is_writable else 'TEMP'} TABLE IF NOT EXISTS {name} (site TEXT, "
                f"run TEXT, start_s REAL, center_hz REAL, {_OPTIONAL_TABLES[name]}, "
                "UNIQUE (site, run, start_s, center_hz))"
            )
            db.execute(f"CREATE INDEX IF NOT EXISTS {name}_by_end ON {name} (site, end)")
        [(keep_s,)] = db.execute("SELECT keep_s FROM settings")
    except BaseException:
        db.close()
        raise
    return db, keep_s, is_writable


def _check(db: sqlite3.Connection, path: Path | None) -> None:
    [(application,)] = db.execute("PRAGMA application_id")
    [(version,)] = db.execute("PRAGMA user_version")
    if not application and not db.execute("SELECT 1 FROM sqlite_master").fetchall():
        db.executescript(_SCHEMA)
    elif application != _APPLICATION_ID:
        raise sqlite3.DatabaseError("it is another program's database")
    elif version > SCHEMA_VERSION:
        raise InputError(
            f"{path} is a history of version {version}, and this program reads up to version "
            f"{SCHEMA_VERSION}; upgrade ccs-hw, or name another file"
        )
