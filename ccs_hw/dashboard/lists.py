"""Searches, sorts and paginates the page's tables, and exports them as CSV."""

import contextlib
import csv
import functools
import io
import json
import zlib
from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from ccs_drivers.errors import InputError
from ccs_drivers.units import parse_hz
from ccs_hw.dashboard.frame import Json, Time, free, occupancy
from ccs_hw.dashboard.saved import offered
from ccs_hw.dashboard.sources import PageSource
from ccs_hw.events.follower import Run
from ccs_hw.events.levels import is_simulated
from ccs_hw.events.state import BUSY, VERDICTS
from ccs_hw.events.types import StartEvent
from ccs_hw.spreadsheet import as_text

PAGE_ROWS = 100
_SIGNAL = ("center_hz", "width_hz", "snr_db", "name", "new")
_LEVELS = ("level_dbfs", "level_dbm")
_TIMES = ("start", "end", "duration_s")
_VERDICT = ("verdict", "reason", "occupancy")
_TOTALS = ("transmissions", "total_s", "last", "simulated", *_LEVELS, "whole")
_COLUMNS = {
    "signals": (*_SIGNAL, "on_air", *_TOTALS, "period_s"),
    "transmissions": (*_TIMES, *_SIGNAL, "ended", "simulated", *_LEVELS, "whole"),
    "channels": (*_SIGNAL, *_VERDICT, "last", "simulated", *_LEVELS, "sweep_share"),
    "saved": (*_TIMES, *_SIGNAL[:-1], "whole", "lost_s", "simulated", "files", "complete"),
    "free": ("low_hz", "high_hz", "center_hz", "width_hz", "simulated"),
}
_OWN_ROWS = {
    "transmissions": "SELECT rowid AS id, * FROM transmissions",
    "saved": "SELECT rowid AS id, *, NULL AS new FROM saved",
}
_TRANSMISSIONS = """(
SELECT id, run, start, t.end, center_hz, width_hz, snr_db, name, new, simulated, ended,
    ended AND whole AS whole, level_dbfs, level_dbm
FROM ({own}) t
LEFT JOIN levels USING (site, run, start_s, center_hz))"""
_SAVED = """(
SELECT id, s.center_hz, s.width_hz, s.snr_db, s.name, s.simulated,
    lost_s, files, s.whole AS complete, ifnull(t.start, s.start) AS start,
    ifnull(t.end, s.end) AS end, iif(t.ended IS NULL, s.whole, t.ended AND t.whole) AS whole
FROM ({own}) s
LEFT JOIN transmissions t ON t.rowid = (
    SELECT rowid FROM transmissions WHERE site = s.site AND run = s.run
    AND start_s <= s.start_s + (s.end - s.start) / 2 + 1e-5
    AND start_s + (end - start) >= s.start_s + (s.end - s.start) / 2 - 1e-5
    AND abs(center_hz - s.center_hz) <= min(width_hz, s.width_hz) / 2
    AND width_hz BETWEEN s.width_hz / 4 AND s.width_hz * 4
    ORDER BY start_s DESC LIMIT 1))"""
"""Files may hold only part of a transmission, so a row takes its times from the transmission that
was on at the files' midpoint (times are rounded to 1 µs). Files that were written while it was
under way have only its approximate centre and width. If its event was lost, their own times serve.
"""
_TABLES = {"transmissions": _TRANSMISSIONS, "saved": _SAVED}
_DURING = "WHERE site = ? AND end >= ? AND start <= ?"


class ListQuery(Struct, frozen=True):
    kind: Literal["signals", "transmissions", "channels", "saved", "free"] = "signals"
    source: int = 0
    at_s: float | None = None
    begin: Time | None = None
    """The start of the period to list. None lists all transmissions, or the current signals."""
    end: Time = 1e12
    past: bool = False
    """Whether to omit the current run's state, and list only the history."""
    search: str = ""
    sort: str = ""
    down: bool = False
    offset: Annotated[int, Meta(ge=0, lt=2**53)] = 0


def page(sources: list[PageSource], query: ListQuery) -> Json:
    total, rows = _rows(sources[query.source % len(sources)], query, query.offset, PAGE_ROWS)
    return {"total": total, "page": PAGE_ROWS, "rows": rows}


def as_csv(sources: list[PageSource], query: ListQuery) -> bytes:
    _, rows = _rows(sources[query.source % len(sources)], query, 0, 2**53)
    names, file = _COLUMNS[query.kind], io.StringIO()
    csv.writer(file).writerow(names)
    csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(
        [_cell(name, row.get(name)) for name in names] for row in rows
    )
    text = file.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the BOM.


def _cell(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return as_text(value)
    if isinstance(value, list):
        return as_text(value[0]["name"]) if value else None
    if value is None or value != value:
        return None
    if name in ("start", "end", "last"):
        with contextlib.suppress(ValueError, OverflowError, OSError):
            return datetime.fromtimestamp(value).astimezone().isoformat(timespec="milliseconds")
    return round(value, 4)  # This also turns True into 1.


def _rows(source: PageSource, query: ListQuery, offset: int, limit: int) -> tuple[int, list[Json]]:
    names = _COLUMNS[query.kind]
    sort = query.sort if query.sort in names else names[0]
    if query.kind in _TABLES:
        return _stored(source, query, sort, offset, limit)
    with source.lock:
        run = None if query.past else source.follower(query.at_s).run
        rows = _OF_RUN[query.kind](run) if run else []
        simulated = run and is_simulated(run.state.start)
    for row in rows:
        row["simulated"] = simulated
    if query.kind == "signals" and query.begin is not None:
        rows = [row | {"transmissions": 0} for row in rows]  # the history counts the period's
        rows = _by_emitter(rows + _past_signals(source, query))
    if query.search:
        fields = ("center_hz", "width_hz", "new", "name", "verdict", "reason")
        rows = [row for row in rows if _matches(query.search, *map(row.get, fields))]
    rows.sort(key=lambda row: row["center_hz"])
    fold: Callable[[Any], Any] = str.casefold if sort == "name" else lambda value: value
    blank = [row for row in rows if row.get(sort) is None]
    rows = [row for row in rows if row.get(sort) is not None]
    rows = sorted(rows, key=lambda row: fold(row[sort]), reverse=query.down) + blank
    return len(rows), rows[offset : offset + limit]


def _stored(
    source: PageSource, query: ListQuery, sort: str, offset: int, limit: int
) -> tuple[int, list[Json]]:
    history, names = source.history, ("id", *_COLUMNS[query.kind])
    where, values = "WHERE site = ?", list[Any]([source.name])
    if query.begin is not None:
        where, values = _DURING, [source.name, query.begin, query.end]
    if query.search:
        history.define("matches", _matches)
        where += " AND matches(?, center_hz, width_hz, new, name)"
        values.append(query.search)
    fields = ", ".join(names).replace("duration_s", "end - start AS duration_s")
    order = f"{sort} COLLATE NOCASE" if sort == "name" else sort
    order = f"ORDER BY {order} {'DESC' if query.down else 'ASC'} NULLS LAST, id"
    own, limited = f"{_OWN_ROWS[query.kind]} {where}", f"{order} LIMIT ? OFFSET ?"
    paged = f"{_TABLES[query.kind].format(own=own)} {limited}"
    if query.kind == "saved" and sort in ("start", *_SIGNAL):
        # The files' own columns choose the page, so that only its rows look up a transmission.
        paged = f"{_SAVED.format(own=f'{own} {limited}')} {order}"
    rows = history.read(f"SELECT {fields} FROM {paged}", *values, limit, offset)
    total = sum(count for (count,) in history.read(f"SELECT count(*) FROM ({own})", *values))
    rows = [dict(zip(names, row, strict=True)) for row in rows]
    for row in rows if query.kind == "saved" else ():
        row["files"] = offered(row["id"], row["files"])
    return total, rows


def _current_signals(run: Run) -> list[Json]:
    state, rows = run.state, []
    for signal in state.signals():
        row = {name: getattr(signal, name) for name in (*_SIGNAL, *_LEVELS, "period_s")}
        row |= {"transmissions": signal.count, "on_air": True, "last": run.time}
        if state.watching and state.result and signal.last_s is not None:  # it may be long gone
            row["on_air"] = BUSY in state.channels().verdict[signal.channels]
            row["last"] = run.clock.zero + signal.last_s
        rows.append(row)
    return rows


def _past_signals(source: PageSource, query: ListQuery) -> list[Json]:
    names = (*_SIGNAL, *_TOTALS)
    # In these runs durations are whole sweeps, so their sum would overstate the air time.
    starts = source.history.read("SELECT start FROM setups WHERE site = ?", source.name)
    unmeasured = [run for (start,) in starts if (run := _run_if_overstated(start))]
    table = _TRANSMISSIONS.format(own=f"{_OWN_ROWS['transmissions']} {_DURING}")
    rows = source.history.read(
        "SELECT avg(center_hz), avg(width_hz), max(snr_db), name, max(new), count(*), "
        "sum(end - start), max(end), simulated, max(level_dbfs), max(level_dbm), "
        "min(whole), max(run IN (SELECT value FROM json_each(?))) "
        f"FROM {table} GROUP BY round(center_hz / 100), name, simulated",
        *(json.dumps(unmeasured), source.name, query.begin, query.end),
    )
    return [
        dict(zip(names, row, strict=True))
        | {"on_air": False}
        | ({"total_s": None} if is_unmeasured else {})
        for *row, is_unmeasured in rows
    ]


@functools.lru_cache(64)
def _run_if_overstated(stored: bytes) -> str | None:
    start = msgspec.json.decode(zlib.decompress(stored), type=StartEvent)
    return start.run if start.overstates_time else None


def _by_emitter(rows: list[Json]) -> list[Json]:
    """Merges rows of similar frequency and width, since measurements of one emitter vary."""
    groups: list[list[Json]] = []
    for row in sorted(rows, key=lambda r: (r["simulated"], r["name"] or "", r["center_hz"])):
        for group in reversed(groups[-4:]):
            first = group[0]
            narrow, wide = sorted((first["width_hz"], row["width_hz"]))
            is_alike = (first["name"], first["simulated"]) == (row["name"], row["simulated"])
            is_near = abs(row["center_hz"] - first["center_hz"]) <= narrow / 2
            if is_alike and is_near and wide <= 4 * narrow:
                group.append(row)
                break
        else:
            groups.append([row])
    return [_merged(group) for group in groups]


def _merged(group: list[Json]) -> Json:
    row = dict(max(group, key=lambda one: (one["on_air"], one.get("total_s") or 0)))

    def known(name: str) -> list[Any]:
        return [one[name] for one in group if one.get(name) is not None]

    for name in ("snr_db", "new", "last", "period_s", *_LEVELS):
        row[name] = max(known(name), default=None)
    row["whole"] = min(known("whole"), default=None)
    for name in ("transmissions", "total_s"):
        values = [one.get(name, 0) for one in group]
        row[name] = None if None in values else sum(values)
    return row


def _channels(run: Run) -> list[Json]:
    state = run.state
    known, reasons = state.channels(), state.reasons()
    latest: Any = dict(enumerate(state.result.channels)) if state.result else state.standing
    values = (known.verdict, occupancy(state), known.last_busy_s + run.clock.zero)
    return [
        {
            "center_hz": channel.center_hz,
            "width_hz": channel.width_hz,
            "snr_db": latest[i].snr_db if i in latest and VERDICTS[verdict] == "busy" else None,
            "name": channel.name,
            "new": latest[i].new if i in latest else None,
            "verdict": VERDICTS[verdict],
            "reason": reasons.get(i),
            "occupancy": share if share == share else None,
            "last": last if last == last else None,
            **{name: getattr(latest.get(i), name, None) for name in (*_LEVELS, "sweep_share")},
        }
        for i, (channel, verdict, share, last) in enumerate(
            zip(state.start.channels, *(some.tolist() for some in values), strict=True)
        )
    ]


_OF_RUN = {"signals": _current_signals, "channels": _channels, "free": free}


def _matches(search: str, center_hz: Any, width_hz: Any, new: Any, *words: str | None) -> bool:
    """Matches a substring of a word, a prefix of the centre in MHz, or a covered frequency."""
    text, hz = _parsed(search)
    if hz is not None and (
        abs(hz - center_hz) <= width_hz / 2 or f"{center_hz / 1e6:.6f}".startswith(text)
    ):
        return True
    return bool(new and text == "new") or any(text in word.casefold() for word in words if word)


@functools.lru_cache(8)
def _parsed(search: str) -> tuple[str, float | None]:
    text = search.strip().casefold()
    try:
        hz = parse_hz(text)
    except InputError:
        return text, None
    return text, hz if text[-1].isalpha() or hz > 1e5 else hz * 1e6
