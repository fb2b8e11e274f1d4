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
from ccs_hw.events.state import VERDICTS
from ccs_hw.events.types import StartEvent
from ccs_hw.spreadsheet import as_text

PAGE_ROWS = 100
_SIGNAL = ("center_hz", "width_hz", "snr_db", "name", "new")
_LEVELS = ("level_dbfs", "level_dbm")
_TIMES = ("start", "end", "duration_s")
_VERDICT = ("verdict", "reason", "occupancy")
_COLUMNS = {
    "signals": (*_SIGNAL, "on_air", "transmissions", "total_s", "last", "simulated", *_LEVELS),
    "transmissions": (*_TIMES, *_SIGNAL, "ended", "simulated", *_LEVELS),
    "channels": (*_SIGNAL, *_VERDICT, "last", "simulated", *_LEVELS, "sweep_share"),
    "saved": (*_TIMES, *_SIGNAL[:-1], "whole", "lost_s", "simulated", "files"),
    "free": ("low_hz", "high_hz", "center_hz", "width_hz", "simulated"),
}
_TABLES = {
    "transmissions": "(SELECT t.rowid AS id, t.*, level_dbfs, level_dbm FROM transmissions t "
    "LEFT JOIN levels USING (site, run, start_s, center_hz))",
    "saved": "(SELECT rowid AS id, *, NULL AS new FROM saved)",
}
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
    order += f" {'DESC' if query.down else 'ASC'} NULLS LAST, id"
    where = f"FROM {_TABLES[query.kind]} {where}"
    rows = history.read(
        f"SELECT {fields} {where} ORDER BY {order} LIMIT ? OFFSET ?", *values, limit, offset
    )
    total = sum(count for (count,) in history.read(f"SELECT count(*) {where}", *values))
    rows = [dict(zip(names, row, strict=True)) for row in rows]
    for row in rows if query.kind == "saved" else ():
        row["files"] = offered(row["id"], row["files"])
    return total, rows


def _current_signals(run: Run) -> list[Json]:
    common, names = {"on_air": True, "last": run.time}, (*_SIGNAL, *_LEVELS)
    return [{name: getattr(s, name) for name in names} | common for s in run.state.signals()]


def _past_signals(source: PageSource, query: ListQuery) -> list[Json]:
    names = (*_SIGNAL, "transmissions", "total_s", "last", "simulated", *_LEVELS)
    # In these runs durations are whole sweeps, so their sum would overstate the air time.
    starts = source.history.read("SELECT start FROM setups WHERE site = ?", source.name)
    unmeasured = [run for (start,) in starts if (run := _run_if_overstated(start))]
    rows = source.history.read(
        "SELECT avg(center_hz), avg(width_hz), max(snr_db), name, max(new), count(*), "
        "sum(min(end, ?) - max(start, ?)), max(end), simulated, max(level_dbfs), max(level_dbm), "
        "max(run IN (SELECT value FROM json_each(?))) "
        f"FROM {_TABLES['transmissions']} {_DURING} "
        "GROUP BY round(center_hz / 100), name, simulated",
        *(query.end, query.begin, json.dumps(unmeasured), source.name, query.begin, query.end),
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
    for name in ("snr_db", "new", "last", *_LEVELS):
        row[name] = max((one[name] for one in group if one[name] is not None), default=None)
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
