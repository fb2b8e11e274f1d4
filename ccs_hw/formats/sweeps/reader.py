"""Reads a survey once, in flat memory. Its start gives the bins, and its end the length."""

import itertools
import time
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ccs_drivers.errors import InputError, Warn
from ccs_dsp.arrays import Floats
from ccs_hw.formats.sweeps import rows
from ccs_hw.formats.sweeps.clock import NOMINAL_S, TimeStampParser
from ccs_hw.formats.sweeps.filler import find_filler
from ccs_hw.formats.sweeps.grid import Grid
from ccs_hw.formats.sweeps.holds import find_holds
from ccs_hw.formats.sweeps.source import GATHER_S, Pipe, Source
from ccs_hw.formats.sweeps.table import Content, Counts, Part, SpoiltError, Table
from ccs_hw.formats.sweeps.text import MISFIT
from ccs_hw.limits import MAX_CHANNELS
from ccs_hw.survey import Levels, Survey, Sweeps, joined

HEAD_PIECES = 8
"""The bins are those of so many pieces, or of the first sweep if that is longer."""
BATCH_LEVELS, FEWEST_SWEEPS, MOST_SWEEPS = 1 << 20, 8, 1 << 14
_WILD_DB = 400.0
"""No level lies further from 0 dB. A spreadsheet that has lost the decimal mark gives such."""
_LINEAR = 0.1
"""Levels that are all above 0, and mostly under this, are not in decibels."""
_DBM_FLOOR = -30.0
"""An analyser's floor in dBm is far under this. In dBµV, or on a dongle's scale, it is over."""
_SHORT_LOOK = 0.5
"""A level that was measured for more than this share of a sweep's period is a mean over it."""
_SHOWN = 3


class SurveyReader:
    def __init__(self, source: Source, content: Content, warn: Warn) -> None:
        self._source, self._content, self._warn = source, content, warn
        self._name, self._form = source.name, (form := content.form)
        self._troubles: dict[str, int] = {}
        self._rest = content.parts(self._trouble)
        self._is_whole = False
        """The head holds all that there is."""
        self._head = deque(self._read_head())
        tables = [part.table for part in self._head]
        keys, counts = (np.concatenate([table[i] for table in tables]) for i in (0, 1))
        if sum(self._troubles.values()) > len(keys) and isinstance(form, rows.Rows):
            raise SpoiltError(f"{self._name} {MISFIT}")
        self._grid = Grid(form, keys, counts)
        if not 1 < len(self._grid.low_hz) + (len(keys) > 1) <= MAX_CHANNELS:
            raise InputError(
                f"{self._name} has {len(self._grid.low_hz):,} bin(s), and a search needs from 2 to "
                f"{MAX_CHANNELS:,}"
            )
        self._hops = self._grid.hops(keys, counts)
        self._batch_size = min(
            max(BATCH_LEVELS // len(self._grid.low_hz), FEWEST_SWEEPS), MOST_SWEEPS
        )
        self._is_left_out = np.zeros(len(self._grid.low_hz), bool)
        levels = np.concatenate([table.levels for table in tables]).T.ravel()
        # Filler repeats one value, which says nothing of the scale.
        is_new = np.append(True, levels[1:] != levels[:-1])
        self._is_linear, self._in_dbm = self._scale(levels[is_new & np.isfinite(levels)])
        self._has_filler = False

    def survey(self, *, is_watched: bool = False) -> Survey:
        """If a pipe `is_watched`, its sweeps are handed on as they come."""
        is_pipe, has_ended = (
            isinstance(self._source, Pipe),
            self._is_whole and not self._source.was_stopped,
        )
        is_open = is_pipe and (is_watched or not has_ended)
        tables = [part.table for part in self._head]
        share = 1 if is_pipe or self._is_whole else self._head[-1].share
        stamps = [table.stamp(row) for table in tables for row in (0, len(table.keys) - 1)]
        stamps = [stamp for stamp in stamps if stamp] or [""]
        last = self._content.last_stamp() if share < 1 else None
        stamps += [last] if last else []
        self._clock = TimeStampParser(stamps, in_utc=self._form.in_utc, doubt=self._doubt_time)
        span_s = self._clock.between(stamps[0], stamps[-1]) / (1 if last else share)
        count = round(np.bincount(self._hops + 1)[1:].max() / share) * len(self._form.holds)
        batches, are_sweeps, began = self._batches(), True, self._clock.time
        if is_watched:
            batches = self._as_they_come()
            if not stamps[0]:
                batches, began = _timed_on_arrival(batches), time.time()
        elif not stamps[0] and share == 1 and count > 1 and not is_open:
            batches, are_sweeps = self._by_kind(joined(batches))
        return Survey(
            name=Path(self._name).name,
            low_hz=self._grid.low_hz,
            high_hz=self._grid.high_hz,
            hop_starts=self._grid.hop_starts,
            in_dbm=self._in_dbm,
            time=began,
            span_s=span_s or count - 1.0,
            count=count,
            read=lambda: batches,
            are_sweeps=are_sweeps,
            is_timed=bool(stamps[0]) or is_watched,
            is_open=is_open,
            has_short_looks=self._form.look_s <= _SHORT_LOOK * (span_s or 1) / max(count - 1, 1),
            left_out=self._is_left_out.copy,
        )

    def _by_kind(self, whole: Sweeps) -> tuple[Iterator[Sweeps], bool]:
        """Gives each trace of another kind a batch of its own, and says if all are sweeps."""
        times_s, level_db = whole
        holds = self._form.holds
        is_hold = find_holds(level_db) | np.array(holds)[times_s.astype(int) % len(holds)]
        count = max(int(np.sum(~is_hold)) // self._batch_size, 1)
        kinds = [*np.array_split(level_db[~is_hold], count), *level_db[is_hold, None]]
        times = np.split(np.arange(len(level_db), dtype=float), np.cumsum([*map(len, kinds)]))
        batches = (Sweeps(*one) for one in zip(times, kinds, strict=False) if len(one[1]))
        return batches, not is_hold.any()

    def _read_head(self) -> Iterator[Part]:
        first, seen, levels = None, 0, 0
        for count, part in enumerate(self._rest, 1):
            yield part
            first = part.table.keys[0] if first is None else first
            seen += int(np.count_nonzero(part.table.keys == first))
            levels += len(part.table.levels)
            is_long = count >= HEAD_PIECES or self._source.is_live
            if is_long and (seen > 1 or levels > 2 * MAX_CHANNELS):
                return
        if first is None:
            raise InputError(f"{self._name} holds no whole row of levels; check the file")
        self._is_whole = True

    def _scale(self, levels: Levels) -> tuple[bool, bool]:
        """Whether the levels are linear, and whether they are in dBm."""
        if not len(levels) or levels.min() == levels.max():
            raise InputError(f"{self._name} holds one level throughout, or none; sweep again")
        middle = float(np.median(levels))
        if np.mean(np.abs(levels) > _WILD_DB) > 0.1 and (
            middle < 0 or levels.min() < 0 < middle - _WILD_DB
        ):
            raise InputError(
                f"{self._name} holds levels such as {levels.min():.0f}, which are not decibels; "
                "if a spreadsheet has lost their decimal marks, use the original"
            )
        is_linear = levels.min() >= 0 and not _LINEAR < middle < _WILD_DB
        if is_linear:
            self._warn(f"{self._name} is not in decibels, and is read as power")
        is_low = np.quantile(levels, 0.1) < _DBM_FLOOR
        return bool(is_linear), bool(self._form.may_be_dbm and is_low)

    def _batches(self) -> Iterator[Sweeps]:
        """None is short, unless the file is: each has to show its own floor."""
        size = self._batch_size
        held: list[Sweeps] = []
        count = 0
        for sweeps in filter(None, self._sweeps(size)):
            held.append(sweeps)
            count += len(sweeps.times_s)
            while count >= size + size // 2:
                times_s, level_db = joined(held)
                held, count = [Sweeps(times_s[size:], level_db[size:].copy())], count - size
                yield from self._measured(times_s[:size], level_db[:size])
        if count:
            yield from self._measured(*joined(held))

    def _as_they_come(self) -> Iterator[Sweeps]:
        held: list[Sweeps] = []
        count, least = 0, 2  # a first sweep that is all filler shows as such only beside another
        for sweeps in self._sweeps(self._batch_size):
            if sweeps:
                held.append(sweeps)
                count += len(sweeps.times_s)
            if count >= (self._batch_size if sweeps else least):
                yield from self._measured(*joined(held))
                held, count, least = [], 0, 1
        if count:
            yield from self._measured(*joined(held))

    def _measured(self, times_s: Floats, level_db: Levels) -> Iterator[Sweeps]:
        """The batch without its filler, and without the sweeps that hold nothing else."""
        is_filler = find_filler(level_db, self._grid.hop_starts) & (level_db == level_db)
        if is_filler.any():
            if not self._has_filler:
                self._warn(
                    f"{self._name} repeats {np.median(level_db[is_filler]):g} as noise cannot; "
                    "that is taken for filler, and is read as no level"
                )
            self._has_filler, level_db[is_filler] = True, np.nan
        if (is_heard := (level_db == level_db).any(axis=1)).all():
            yield Sweeps(times_s, level_db)
        elif is_heard.any():
            yield Sweeps(times_s[is_heard], level_db[is_heard])

    def _sweeps(self, most: int) -> Iterator[Sweeps | None]:
        """A sweep ends with its last hop, or where one comes again. Its stamps cannot tell that.

        None follows the sweeps of each table: the next may be long in coming.
        """
        width, depth = len(self._grid.low_hz), len(self._form.holds)
        shape, most = (width, depth) if depth > 1 else (width,), max(most // depth, 1)
        open_s: list[float] = []
        open_hops, open_db = np.zeros(0, np.intp), np.full(shape, np.nan, np.float32)
        head = (self._head.popleft() for _ in range(len(self._head)))
        for table, _ in itertools.chain(head, self._rest):
            rows, hops, counts, levels = self._fitting(table)
            starts = [at - len(open_hops) for at in _starts(np.append(open_hops, hops))]
            starts = starts[bool(len(open_hops)) :]
            bounds = np.append(0, counts.cumsum())
            bins = self._grid.bins(hops, counts)
            # The rows before the first start belong to the sweep that is open.
            first = bounds[starts[0]] if starts else len(levels)
            open_db[bins[:first]] = levels[:first]
            for at in range(0, len(starts), most):
                some = starts[at : at + most]
                cuts = bounds[[*some, *starts[at + most : at + most + 1], len(hops)]][
                    : len(some) + 1
                ]
                level_db = np.full((1 + len(some), *shape), np.nan, np.float32)
                level_db[0] = open_db
                cells = np.repeat(width * np.arange(1, len(cuts)), np.diff(cuts))
                part = slice(cuts[0], cuts[-1])
                level_db.reshape(-1, *shape[1:])[cells + bins[part]] = levels[part]
                times_s = [*open_s, *(self._time(table.stamp(row)) for row in rows[some].tolist())]
                yield _unstacked(times_s[:-1], level_db[not open_s : -1])
                open_s, open_db = times_s[-1:], level_db[-1].copy()
            open_hops = hops[starts[-1] :] if starts else np.append(open_hops, hops)
            if len(open_hops) == self._grid.hop_count:
                yield _unstacked(open_s, open_db[None])
                open_s, open_hops, open_db = [], open_hops[:0], np.full_like(open_db, np.nan)
            yield None
        if open_s:
            yield _unstacked(open_s, open_db[None])
        for cause, number in self._troubles.items():
            if number > _SHOWN:
                self._warn(f"{self._name}: and {number - _SHOWN:,} more, of which each {cause}")

    def _fitting(self, table: Table) -> tuple[Counts, Counts, Counts, Levels]:
        """The rows that fit the bins, their hops and counts, and their levels in dB."""
        hops, counts, levels = self._grid.hops(*table[:2]), table.counts, table.levels
        rows = np.flatnonzero(fits := hops >= 0)
        if len(rows) < len(hops):
            for row in np.flatnonzero(~fits).tolist():
                self._trouble(
                    "was swept with other settings than the file's start, and is left out; "
                    "search it in a file of its own",
                    f"the row of {table.keys[row].real:.0f} Hz, {table.stamp(row).strip()}",
                )
            self._is_left_out |= self._grid.overlap(
                self._form.bins(table.keys[~fits], counts[~fits])
            )
            hops, counts, levels = hops[rows], counts[rows], levels[np.repeat(fits, counts)]
        if self._is_linear:
            with np.errstate(divide="ignore", invalid="ignore"):
                levels = 10 * np.log10(levels)
        levels[np.abs(levels) > _WILD_DB] = np.nan
        return rows, hops, counts, levels

    def _time(self, stamp: str) -> float:
        self._stamp = stamp
        return self._clock.next(stamp)

    def _doubt_time(self, cause: str) -> None:
        self._trouble(cause, f"the sweep of {' '.join(self._stamp.split())[:60]}")

    def _trouble(self, cause: str, place: str) -> None:
        self._troubles[cause] = count = self._troubles.get(cause, 0) + 1
        if count <= _SHOWN:
            self._warn(f"{self._name}, {place} {cause}")


def _timed_on_arrival(batches: Iterable[Sweeps]) -> Iterator[Sweeps]:
    """The sweeps of a batch are spread over the time since the last, or over a second of it."""
    began_s, last_s = time.monotonic() - GATHER_S, 0.0
    for _, level_db in batches:
        now_s = time.monotonic() - began_s
        from_s, last_s = max(last_s, now_s - NOMINAL_S), now_s
        yield Sweeps(np.linspace(from_s, now_s, len(level_db), endpoint=False), level_db)


def _unstacked(times_s: list[float], level_db: Levels) -> Sweeps:
    """Where the lines have several columns of levels, each column is a sweep."""
    if level_db.ndim == 2:
        return Sweeps(np.array(times_s), level_db)
    _, width, depth = level_db.shape
    steps = np.add.outer(np.multiply(times_s, depth), np.arange(depth))
    return Sweeps(steps.ravel(), level_db.transpose(0, 2, 1).reshape(-1, width))


def _starts(hops: Counts) -> list[int]:
    """The rows at which sweeps begin, from the first."""
    order = hops.argsort(kind="stable")
    again = np.full(len(hops), len(hops))
    same = hops[order[1:]] == hops[order[:-1]]
    again[order[:-1][same]] = order[1:][same]
    following = np.minimum.accumulate(again[::-1])[::-1]
    starts, at = [], 0
    while at < len(hops):
        starts.append(at)
        at = following.item(at)
    return starts
