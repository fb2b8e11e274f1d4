"""Writes a scan's levels as rtl_power rows: date, time, low Hz, high Hz, step Hz, samples, dB.

heatmap.py draws a missing bin as 0 dB and lays a row's values on neighbouring pixels, so every
sweep has every bin, and no two bins overlap.
"""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import Warn
from ccs_hw.channel import Channel
from ccs_hw.events.types import Event, LookEvent, Result, StartEvent, StopEvent
from ccs_hw.formats.exports.rtl_power_text import is_whole_row
from ccs_hw.formats.output import Output, OutputSink
from ccs_hw.formats.overwrite import Guard
from ccs_hw.settings import RADIOS

_MAX_ROW_BINS = 1024
_FIRST_SWEEP_WAIT_S = 10.0  # beyond one revisit, how long a watch waits to measure every channel
_CLOCK_STEP_S = 2.0  # if the host's clock moves this far from the scan's, it has been set


class RtlPowerWriter(OutputSink):
    """An event sink that writes one sweep when a scan stops, or one per interval in a watch."""

    def __init__(
        self,
        path: Path,
        *,
        warn: Warn,
        append: bool = False,
        interval_s: float | None = None,
        guard: Guard | None = None,
    ) -> None:
        self._output = Output(path, warn, guard, append=append, is_whole=is_whole_row)
        if interval_s and interval_s < 1:
            warn("--interval is raised to 1 s, as rtl_power rows are stamped in whole seconds")
        self._interval_s = interval_s and max(1.0, interval_s)
        self._name, self._warn = self._output.name, warn
        self._sweeps: _SweepAverager | None = None

    def __call__(self, event: Event) -> None:
        if isinstance(event, LookEvent):
            if self._sweeps and event.channels:
                self._sweeps.add(event)
        elif isinstance(event, StartEvent):
            self._sweeps = _SweepAverager(event, self._output, self._interval_s)
            if self._sweeps.watching:
                self._output.serve_watch(blocking=event.backend == "replay")
        elif isinstance(event, StopEvent) and self._sweeps:
            missing = self._sweeps.unmeasured()
            if missing == len(self._sweeps.level_db):
                self._warn(f"{self._name} is not written, as no channel was heard")
                return
            self._sweeps.finish(event.result)
            if missing:
                self._warn(f"{self._name} has nan for {missing:,} channel(s) that were not heard")


class _SweepAverager:
    """Averages looks into sweeps of all channels, over equal periods whatever the schedule."""

    def __init__(self, start: StartEvent, output: Output, interval_s: float | None) -> None:
        count = len(start.channels)
        self.output, self.rows = output, list(_rows(start.channels))
        self.watching = start.question.kind == "watch"
        self.averages = self.watching or bool(start.question.listen_s)
        """Whether looks are averaged here. Otherwise each already holds the mean so far."""
        self.on_radios = start.backend in RADIOS
        self.start_time = start.time
        self.period_s = interval_s or 1.0
        self.begun_s = 0.0 if interval_s else -(start.time % 1)
        """When this period began, on the scan's clock."""
        self.latest_s = 0.0
        self.has_interval, self.has_written = bool(interval_s), False
        self.due_s = _FIRST_SWEEP_WAIT_S + (start.question.revisit_s or 0)
        self.floors_db = np.full(count, math.inf)
        self.level_db = np.full(count, np.nan)
        self.energy = np.zeros(count)
        self.heard_s = np.zeros(count)
        self.looks = np.zeros(count, np.int64)

    def unmeasured(self) -> int:
        return int(np.count_nonzero(np.isnan(self.level_db)))

    def add(self, look: LookEvent) -> None:
        if self.watching and (periods := (look.at_s - self.begun_s) // self.period_s) > 0:
            if self.on_radios and abs(look.time - look.at_s - self.start_time) > _CLOCK_STEP_S:
                self.start_time = look.time - look.at_s
            if self.looks.any() and (look.at_s > self.due_s or not self.unmeasured()):
                self.write()
            self.begun_s += periods * self.period_s
        self.latest_s = max(self.latest_s, look.at_s)
        floor_db = look.floor_db or 0.0
        channels, level_db = np.array(look.channels), np.array(look.level_db) + floor_db
        self.level_db[channels], self.floors_db[channels] = level_db, floor_db
        self.looks[channels] += 1
        if self.averages:
            self.energy[channels] += look.heard_s * 10 ** (level_db / 10)
            self.heard_s[channels] += look.heard_s

    def finish(self, result: Result) -> None:
        if self.averages and not self.watching:  # a burst would be lost in its channel's mean
            for item in result.channels:
                if item.verdict == "busy" and item.snr_db is not None:
                    level = (1 + 10 ** (item.snr_db / 10)) * 10 ** (self.floors_db[item.index] / 10)
                    self.energy[item.index] = level * self.heard_s[item.index]
        # A timeout of a whole number of intervals overruns slightly into one more.
        is_sliver = self.latest_s - self.begun_s < min(1.0, self.period_s / 2)
        if not (self.has_interval and self.has_written and is_sliver):
            self.write()

    def write(self) -> None:
        """Write each channel's mean power since the last sweep, else its last level, else NaN."""
        measured = self.energy > 0
        self.level_db[measured] = 10 * np.log10(self.energy[measured] / self.heard_s[measured])
        levels_db, looks = self.level_db.round(2), self.looks
        if len(levels_db) == 1:  # see _rows
            levels_db, looks = levels_db.repeat(2), looks.repeat(2)
        if levels_db.min() == levels_db.max():  # heatmap.py divides by the range of levels
            levels_db[-1] -= 0.01
        self.output.write(self._lines(levels_db, looks))
        self.energy[:], self.heard_s[:], self.looks[:], self.has_written = 0, 0, 0, True

    def _lines(self, levels_db: NDArray[np.float64], looks: NDArray[np.int64]) -> Iterator[bytes]:
        second = int(self.start_time + self.begun_s + 1e-4)
        stamp = time.strftime("%Y-%m-%d, %H:%M:%S", time.localtime(second))
        texts, counts = [f"{db:.2f}" for db in levels_db.tolist()], looks.tolist()
        for first in range(0, len(self.rows), 1000):
            yield "".join(
                f"{stamp}, {extent}, {max(1, min(counts[bins]))}, {', '.join(texts[bins])}\n"
                for bins, extent in self.rows[first : first + 1000]
            ).encode()


def _rows(channels: Sequence[Channel]) -> Iterator[tuple[slice, str]]:
    """Yield the bins and the "low, high, step" text of each run of equal, adjacent channels."""
    centers = np.array([channel.center_hz for channel in channels], float)
    halves = np.array([channel.width_hz / 2 for channel in channels], float)
    if len(channels) == 1:  # heatmap.py cannot draw a single column
        centers, halves = centers + halves * (-0.5, 0.5), halves.repeat(2) / 2
    lows, highs = centers - halves, centers + halves
    overlaps = highs[:-1] > lows[1:]
    borders = np.clip((centers[:-1] + centers[1:]) / 2, lows[1:], highs[:-1])[overlaps]
    highs[:-1][overlaps] = lows[1:][overlaps] = borders

    widths = highs - lows
    breaks = (abs(lows[1:] - highs[:-1]) > 0.01) | (abs(np.diff(widths)) > 0.01)
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(centers)]
    high_hz = -math.inf
    for start, stop in itertools.pairwise(edges):
        for first in range(start, stop, _MAX_ROW_BINS):
            end = min(stop, first + _MAX_ROW_BINS)
            low_hz = max(round(lows[first]), high_hz)
            high_hz = max(round(highs[end - 1]), low_hz + 1)
            step = _step(high_hz - low_hz, end - first)
            yield slice(first, end), f"{low_hz}, {high_hz}, {step}"


def _step(span_hz: float, bins: int) -> str:
    """Format a step, rounded up, or readers that divide the span by it would find an extra bin."""
    digits = 2 if span_hz >= 100 * bins else 6
    units = span_hz * 10**digits // bins
    while span_hz / (units / 10**digits) > bins:
        units += 1
    return f"{units / 10**digits:.{digits}f}"
