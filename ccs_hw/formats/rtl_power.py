"""A scan's levels as rtl_power rows: date, time, low Hz, high Hz, step Hz, samples, dB values.

heatmap.py draws a missing bin as 0 dB and lays a row's values on neighbouring pixels, so every
sweep has every bin, and no two bins overlap.
"""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import Warn
from ccs_hw.channel import Channel
from ccs_hw.events.types import Event, LookEvent, StartEvent, StopEvent
from ccs_hw.formats.output import Output

_MAX_ROW_BINS = 1024
_PATIENCE_S = 10.0  # a watch's first sweep waits this long, beyond a revisit, to hear every channel


@dataclass(frozen=True)
class _Row:
    bins: slice
    extent: str


class RtlPowerWriter:
    """A sink of events. It writes one sweep when a scan stops, or one a second in a watch."""

    def __init__(self, path: Path, *, warn: Warn) -> None:
        self._output = Output(path, warn)
        self._path, self._warn = path, warn
        self._sweeps: _Sweeps | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._output.close()

    def __call__(self, event: Event) -> None:
        if isinstance(event, LookEvent):
            if self._sweeps and event.channels:
                self._sweeps.add(event)
        elif isinstance(event, StartEvent):
            self._sweeps = _Sweeps(event, self._output)
        elif isinstance(event, StopEvent) and self._sweeps:
            unheard = self._sweeps.unheard()
            if unheard == len(self._sweeps.level_db):
                self._warn(f"{self._path} is not written, as no channel was heard")
                return
            self._sweeps.write()
            if unheard:
                self._warn(f"{self._path} shows the noise floor for {unheard:,} unheard channels")


class _Sweeps:
    def __init__(self, start: StartEvent, output: Output) -> None:
        count = len(start.channels)
        self.output, self.rows = output, list(_rows(start.channels))
        self.watching = start.question.kind == "watch"
        self.start_time, self.second = start.time, int(start.time)
        self.due_s = _PATIENCE_S + (start.question.revisit_s or 0)
        self.floor_db = math.inf
        self.level_db = np.full(count, np.nan)
        self.power = np.zeros(count)
        self.looks = np.zeros(count, np.int64)

    def unheard(self) -> int:
        return int(np.count_nonzero(np.isnan(self.level_db)))

    def add(self, look: LookEvent) -> None:
        if self.watching and (second := int(self.start_time + look.at_s)) > self.second:
            if self.looks.any() and (look.at_s > self.due_s or not self.unheard()):
                self.write()
            self.second = second
        floor_db = look.floor_db or 0.0
        self.floor_db = min(self.floor_db, floor_db)
        channels, level_db = np.array(look.channels), np.array(look.level_db) + floor_db
        self.level_db[channels] = level_db
        self.looks[channels] += 1
        if self.watching:
            self.power[channels] += 10 ** (level_db / 10)

    def write(self) -> None:
        """A watch gives each channel's mean power since the last sweep, else its last level."""
        heard = self.power > 0
        self.level_db[heard] = 10 * np.log10(self.power[heard] / self.looks[heard])
        levels_db = np.where(np.isfinite(self.level_db), self.level_db, self.floor_db).round(2)
        looks = self.looks
        if len(levels_db) == 1:  # see _rows
            levels_db, looks = levels_db.repeat(2), looks.repeat(2)
        if levels_db.min() == levels_db.max():  # heatmap.py divides by the range of levels
            levels_db[-1] -= 0.01
        self.output.write(self._lines(levels_db, looks))
        self.power[:], self.looks[:] = 0, 0

    def _lines(self, levels_db: NDArray[np.float64], looks: NDArray[np.int64]) -> Iterator[bytes]:
        stamp = time.strftime("%Y-%m-%d, %H:%M:%S", time.localtime(self.second))
        texts, counts = [f"{db:.2f}" for db in levels_db.tolist()], looks.tolist()
        for first in range(0, len(self.rows), 1000):
            yield "".join(
                f"{stamp}, {row.extent}, {max(1, min(counts[row.bins]))}, "
                f"{', '.join(texts[row.bins])}\n"
                for row in self.rows[first : first + 1000]
            ).encode()


def _rows(channels: Sequence[Channel]) -> Iterator[_Row]:
    """A bin for each channel, and a row for each run of equal bins that touch."""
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
            step_hz = (high_hz - low_hz) / (end - first)
            step = f"{step_hz:.2f}" if step_hz >= 100 else f"{step_hz:.6f}"
            yield _Row(slice(first, end), f"{low_hz}, {high_hz}, {step}")
