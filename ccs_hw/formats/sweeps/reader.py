"""Assembles sweeps in one pass and bounded memory. A file's start determines the bins."""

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
from ccs_hw.formats.sweeps.source import GATHER_S, PipeSource, Source
from ccs_hw.formats.sweeps.table import BadSweepsError, Content, Counts, Part, Table
from ccs_hw.formats.sweeps.text import MISFIT
from ccs_hw.limits import MAX_CHANNELS
from ccs_hw.survey import Levels, Survey, Sweeps, joined

_HEAD_CHUNKS = 8  # the bins come from this many chunks, or from the first sweep if that is longer
BATCH_LEVELS, _MIN_BATCH, _MAX_BATCH = 1 << 20, 8, 1 << 14
"""A batch has about this many levels, within these limits on its number of sweeps."""
_MAX_ABS_DB = 400.0  # larger levels occur when a spreadsheet has lost the decimal mark
_MAX_LINEAR_MEDIAN = 0.1  # positive levels with a median under this are not in decibels
_MAX_DBM_FLOOR = -30.0  # a floor in dBm is far under this; in dBµV or a dongle's units it is over
_MAX_SHORT_LOOK = 0.5  # a level measured for more of the sweep period is a mean over that period
_MAX_WARNINGS_PER_CAUSE = 3


class SurveyReader:
    def __init__(self, source: Source, content: Content, warn: Warn) -> None:
        self._source, self._content, self._warn = source, content, warn
        self._name, self._form = source.name, (form := content.form)
        self._problem_counts: dict[str, int] = {}
        self._rest = content.parts(self._report)
        self._is_whole = False  # whether the head holds the whole file
        self._head = deque(self._read_head())
        tables = [table for table, _ in self._head]
        keys, counts = (np.concatenate([table[i] for table in tables]) for i in (0, 1))
        if sum(self._problem_counts.values()) > len(keys) and isinstance(form, rows.HopRowFormat):
            raise BadSweepsError(f"{self._name} {MISFIT}")
        self._grid = Grid(form, keys, counts)
        if not 1 < len(self._grid.low_hz) + (len(keys) > 1) <= MAX_CHANNELS:
            raise InputError(
                f"{self._name} has {len(self._grid.low_hz):,} bin(s), and a search needs from 2 to "
                f"{MAX_CHANNELS:,}"
            )
        self._hops = self._grid.hops(keys, counts)
        self._batch_size = min(max(BATCH_LEVELS // len(self._grid.low_hz), _MIN_BATCH), _MAX_BATCH)
        self._is_left_out = np.zeros(len(self._grid.low_hz), bool)
        levels = np.concatenate([table.levels for table in tables]).T.ravel()
        # Filler repeats one value, which says nothing of the scale.
        is_new = np.append(True, levels[1:] != levels[:-1])
        self._is_linear, self._in_dbm = self._scale(levels[is_new & np.isfinite(levels)])
        self._has_filler = False

    def survey(self, *, is_watched: bool = False) -> Survey:
        """Return the survey. If a pipe `is_watched`, its sweeps are yielded as they arrive."""
        is_pipe = isinstance(self._source, PipeSource)
        has_ended = self._is_whole and not self._source.was_stopped
        is_open = is_pipe and (is_watched or not has_ended)
        tables = [table for table, _ in self._head]
        share = 1 if is_pipe or self._is_whole else self._head[-1][1]
        stamps = [table.stamp(row) for table in tables for row in (0, len(table.keys) - 1)]
        stamps = [stamp for stamp in stamps if stamp] or [""]
        last = self._content.last_stamp() if share < 1 else None
        stamps += [last] if last else []
        self._clock = TimeStampParser(stamps, self._form.in_utc, self._report)
        span_s = self._clock.between(stamps[0], stamps[-1]) / (1 if last else share)
        count = round(np.bincount(self._hops + 1)[1:].max() / share) * len(self._form.holds)
        batches, are_sweeps, began = self._batches(), True, self._clock.time
        if is_watched:
            batches = self._live_batches()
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
            has_short_looks=self._form.look_s
            <= _MAX_SHORT_LOOK * (span_s or 1) / max(count - 1, 1),
            left_out=self._is_left_out.copy,
        )

    def _by_kind(self, whole: Sweeps) -> tuple[Iterator[Sweeps], bool]:
        """Give each hold or average trace its own batch. Also return whether there were none."""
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
        for count, (table, share) in enumerate(self._rest, 1):
            yield table, share
            first = table.keys[0] if first is None else first
            seen += int(np.count_nonzero(table.keys == first))
            levels += len(table.levels)
            is_long = count >= _HEAD_CHUNKS or self._source.is_live
            if is_long and (seen > 1 or levels > 2 * MAX_CHANNELS):
                return
        if first is None:
            raise InputError(f"{self._name} holds no whole row of levels; check the file")
        self._is_whole = True

    def _scale(self, levels: Levels) -> tuple[bool, bool]:
        """Return whether the levels are linear, and whether they are in dBm."""
        if not len(levels) or levels.min() == levels.max():
            raise InputError(f"{self._name} holds one level throughout, or none; sweep again")
        middle = float(np.median(levels))
        is_out_of_range = np.mean(np.abs(levels) > _MAX_ABS_DB) > 0.1
        if is_out_of_range and (middle < 0 or levels.min() < 0 < middle - _MAX_ABS_DB):
            raise InputError(
                f"{self._name} holds levels such as {levels.min():.0f}, which are not decibels; "
                "if a spreadsheet has lost their decimal marks, use the original"
            )
        is_linear = levels.min() >= 0 and not _MAX_LINEAR_MEDIAN < middle < _MAX_ABS_DB
        if is_linear:
            self._warn(f"{self._name} is not in decibels, and is read as power")
        is_low = np.quantile(levels, 0.1) < _MAX_DBM_FLOOR
        return bool(is_linear), bool(self._form.may_be_dbm and is_low)

    def _batches(self) -> Iterator[Sweeps]:
        """Yield batches that are long enough for each to give its own noise floor estimate."""
        size = self._batch_size
        held: list[Sweeps] = []
        count = 0
        for sweeps in filter(None, self._sweeps(size)):
            held.append(sweeps)
            count += len(sweeps.times_s)
            while count >= size + size // 2:
                times_s, level_db = joined(held)
                held, count = [Sweeps(times_s[size:], level_db[size:].copy())], count - size
                yield from self._without_filler(times_s[:size], level_db[:size])
        if count:
            yield from self._without_filler(*joined(held))

    def _live_batches(self) -> Iterator[Sweeps]:
        held: list[Sweeps] = []
        count, min_count = 0, 2  # a first sweep of pure filler is recognised only beside a second
        for sweeps in self._sweeps(self._batch_size):
            if sweeps:
                held.append(sweeps)
                count += len(sweeps.times_s)
            if count >= (self._batch_size if sweeps else min_count):
                yield from self._without_filler(*joined(held))
                held, count, min_count = [], 0, 1
        if count:
            yield from self._without_filler(*joined(held))

    def _without_filler(self, times_s: Floats, level_db: Levels) -> Iterator[Sweeps]:
        """Yield the batch with filler replaced by NaN, and without sweeps that hold only filler."""
        is_filler = find_filler(level_db, self._grid.hop_starts) & (level_db == level_db)
        if is_filler.any():
            if not self._has_filler:
                self._warn(
                    f"{self._name} repeats {np.median(level_db[is_filler]):g} as noise cannot; "
                    "that is taken for filler, and is read as no level"
                )
            self._has_filler, level_db[is_filler] = True, np.nan
        if (has_levels := (level_db == level_db).any(axis=1)).all():
            yield Sweeps(times_s, level_db)
        elif has_levels.any():
            yield Sweeps(times_s[has_levels], level_db[has_levels])

    def _sweeps(self, limit: int) -> Iterator[Sweeps | None]:
        """Assemble rows into sweeps, and yield None after each table, as the next may be delayed.

        A sweep ends with its last hop, or where a hop repeats. Timestamps cannot show this.
        """
        width, depth = len(self._grid.low_hz), len(self._form.holds)
        shape, limit = (width, depth) if depth > 1 else (width,), max(limit // depth, 1)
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
            for at in range(0, len(starts), limit):
                some, after = starts[at : at + limit], starts[at + limit : at + limit + 1]
                cuts = bounds[[*some, *(after or [len(hops)])]]
                level_db = np.full((1 + len(some), *shape), np.nan, np.float32)
                level_db[0] = open_db
                cells = np.repeat(width * np.arange(1, len(cuts)), np.diff(cuts))
                part = slice(cuts[0], cuts[-1])
                level_db.reshape(-1, *shape[1:])[cells + bins[part]] = levels[part]
                stamps = map(table.stamp, rows[some].tolist())
                times_s = [*open_s, *map(self._clock.next, stamps)]
                yield _unstacked(times_s[:-1], level_db[not open_s : -1])
                open_s, open_db = times_s[-1:], level_db[-1].copy()
            open_hops = hops[starts[-1] :] if starts else np.append(open_hops, hops)
            if len(open_hops) == self._grid.hop_count:
                yield _unstacked(open_s, open_db[None])
                open_s, open_hops, open_db = [], open_hops[:0], np.full_like(open_db, np.nan)
            yield None
        if open_s:
            yield _unstacked(open_s, open_db[None])
        for cause, number in self._problem_counts.items():
            if (unreported := number - _MAX_WARNINGS_PER_CAUSE) > 0:
                self._warn(f"{self._name}: and {unreported:,} more, of which each {cause}")

    def _fitting(self, table: Table) -> tuple[Counts, Counts, Counts, Levels]:
        """Return the rows that fit the bins, their hops and counts, and their levels in dB."""
        hops, counts, levels = self._grid.hops(*table[:2]), table.counts, table.levels
        rows = np.flatnonzero(fits := hops >= 0)
        if len(rows) < len(hops):
            for row in np.flatnonzero(~fits).tolist():
                self._report(
                    "was swept with other settings than the file's start, and is left out; "
                    "search it in a file of its own",
                    f"the row of {table.keys[row].real:.0f} Hz, {table.stamp(row).strip()}",
                )
            misfits = self._form.bins(table.keys[~fits], counts[~fits])
            self._is_left_out |= self._grid.overlap(misfits)
            hops, counts, levels = hops[rows], counts[rows], levels[np.repeat(fits, counts)]
        if self._is_linear:
            with np.errstate(divide="ignore", invalid="ignore"):
                levels = 10 * np.log10(levels)
        levels[np.abs(levels) > _MAX_ABS_DB] = np.nan
        return rows, hops, counts, levels

    def _report(self, cause: str, place: str) -> None:
        self._problem_counts[cause] = count = self._problem_counts.get(cause, 0) + 1
        if count <= _MAX_WARNINGS_PER_CAUSE:
            self._warn(f"{self._name}, {place} {cause}")


def _timed_on_arrival(batches: Iterable[Sweeps]) -> Iterator[Sweeps]:
    """Spread each batch's sweeps over the time since the previous batch, or its last second."""
    began_s, last_s = time.monotonic() - GATHER_S, 0.0
    for _, level_db in batches:
        now_s = time.monotonic() - began_s
        from_s, last_s = max(last_s, now_s - NOMINAL_S), now_s
        yield Sweeps(np.linspace(from_s, now_s, len(level_db), endpoint=False), level_db)


def _unstacked(times_s: list[float], level_db: Levels) -> Sweeps:
    """Turn each column of levels into a sweep of its own, if the lines have several."""
    if level_db.ndim == 2:
        return Sweeps(np.array(times_s), level_db)
    _, width, depth = level_db.shape
    steps = np.add.outer(np.multiply(times_s, depth), np.arange(depth))
    return Sweeps(steps.ravel(), level_db.transpose(0, 2, 1).reshape(-1, width))


def _starts(hops: Counts) -> list[int]:
    """Return the rows at which sweeps begin: the first, and each that repeats a hop."""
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
