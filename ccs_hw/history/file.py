"""Opens a history's file, makes its tables, and refuses what is not one."""

import contextlib
import sqlite3
from pathlib import Path

from ccs_drivers.errors import InputError

VERSION = 1
_APPLICATION = int.from_bytes(b"CCSH")
_KEEP_S = 30 * 86400
_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
BEGIN;
CREATE TABLE settings (keep_s REAL NOT NULL);
INSERT INTO settings VALUES ({_KEEP_S});
CREATE TABLE transmissions (
    start REAL NOT NULL, end REAL NOT NULL, center_hz REAL NOT NULL, width_hz REAL NOT NULL,
    snr_db REAL, name TEXT, new INTEGER, ended INTEGER NOT NULL DEFAULT 1, site TEXT,
    simulated INTEGER NOT NULL DEFAULT 0, recording TEXT, run TEXT, start_s REAL);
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
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_ADDED = {
    "levels": "end REAL, level_dbfs REAL, level_dbm REAL",
    "saved": "start REAL, end REAL, width_hz REAL, snr_db REAL, name TEXT, whole INTEGER, "
    "lost_s REAL, simulated INTEGER, files BLOB",
}
"""Tables that not every file of this version has, and that earlier releases pass over."""
_KEY = "site, run, start_s, center_hz"
_CANNOT_WRITE = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)


def connect(path: Path | None) -> tuple[sqlite3.Connection, bool]:
    """With whether it can be written. With no path it is a scratch file."""
    try:
        return _opened(path, "", writes=True), True
    except sqlite3.OperationalError as error:
        if not (path and path.is_file() and error.sqlite_errorcode & 0xFF in _CANNOT_WRITE):
            raise
    with contextlib.suppress(sqlite3.OperationalError):
        return _opened(path, "mode=ro", writes=False), False
    # SQLite cannot make its index of the log here, so no writer is at work. With no locks it keeps
    # that index in memory, and still reads the log that a kill has left.
    has_log = Path(f"{path}-wal").exists()
    return _opened(path, "mode=ro&vfs=unix-none" if has_log else "immutable=1", writes=False), False


def _opened(path: Path | None, options: str, *, writes: bool) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}" if path else ""
    db = sqlite3.connect(uri, 2, isolation_level=None, check_same_thread=False, uri=True)
    try:
        if "unix-none" in options:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
        _check(db, path)
        if writes:
            db.execute("PRAGMA journal_mode = WAL")  # whole after a kill, and open to other readers
            db.execute("PRAGMA synchronous = NORMAL")
            db.execute("PRAGMA journal_size_limit = 8000000")
            db.execute("UPDATE settings SET keep_s = keep_s")  # the proof that it can be
        tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
        for name in _ADDED.keys() - tables:
            db.execute(
                f"CREATE {'' if writes else 'TEMP'} TABLE IF NOT EXISTS {name} (site TEXT, "
                f"run TEXT, start_s REAL, center_hz REAL, {_ADDED[name]}, UNIQUE ({_KEY}))"
            )
            db.execute(f"CREATE INDEX IF NOT EXISTS {name}_by_end ON {name} (site, end)")
    except BaseException:
        db.close()
        raise
    return db


def _check(db: sqlite3.Connection, path: Path | None) -> None:
    [(application,)] = db.execute("PRAGMA application_id")
    [(version,)] = db.execute("PRAGMA user_version")
    if not application and not db.execute("SELECT 1 FROM sqlite_master").fetchall():
        db.executescript(_SCHEMA)
    elif application != _APPLICATION:
        raise sqlite3.DatabaseError("it is another program's database")
    elif version > VERSION:
        raise InputError(
            f"{path} is a history of version {version}, and this program reads version "
            f"{VERSION}; upgrade ccs-hw, or name another file"
        )
