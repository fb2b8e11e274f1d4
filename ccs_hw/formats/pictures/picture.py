"""Collects the data for a scan's figure from its events, in bounded memory."""

import math
import statistics
from collections import deque

import numpy as np
from msgspec import convert

from ccs_hw.events import levels
from ccs_hw.events.levels import Row, has_waterfall, legible_step_s
from ccs_hw.events.signals import strength
from ccs_hw.events.types import Event, LookEvent, Signal, StartEvent, StopEvent, TransmissionEvent

MAX_PICTURE_ROWS, MAX_PICTURE_SIGNALS = 400, 1000


class Picture:
    """The spectrum and waterfall of a scan. As it goes on, rows merge in pairs by their peaks."""

    def __init__(self, start: StartEvent) -> None:
        self.start = start
        self.end_s = 0.0  # times here count from the start event
        # Without a waterfall, a look's levels are already the mean so far.
        averaging_s = math.inf if has_waterfall(start) else 1e-9
        self.spectrum = levels.AveragedSpectrum(len(start.channels), averaging_s)
        self.rows: dict[int, Row] = {}
        self.passed: dict[int, Signal] = {}  # a watch's strongest transmission on each channel
        self.transmissions = 0
        self._floors_db: deque[float] = deque(maxlen=MAX_PICTURE_ROWS)
        self._clock, self._fine = levels.ScanClock(start), levels.WaterfallRows(start)
        self._halvings = 0

    @property
    def step_s(self) -> float:
        return self._fine.step_s * (1 << self._halvings)

    @property
    def floor_db(self) -> float | None:
        """The noise floor's density in the receiver's own units."""
        return statistics.median(self._floors_db) if self._floors_db else None

    def add(self, event: Event) -> None:
        self._clock.follow(event)
        zero = self._clock.zero - self.start.time
        self.end_s = max(self.end_s, zero + getattr(event, "at_s", 0.0))
        if isinstance(event, LookEvent):
            self.spectrum.add(event)
            if event.floor_db is not None:
                self._floors_db.append(event.floor_db)
            if has_waterfall(self.start):
                self._fine.add(event, zero)
                if len(self._fine) > 32:
                    self._merge_rows(self._fine.pop_rows(zero + event.at_s))
        elif isinstance(event, TransmissionEvent):
            self._add_transmission(event)
        elif isinstance(event, StopEvent):
            self._merge_rows(self._fine.pop_rows())

    def _merge_rows(self, fine: dict[int, Row]) -> None:
        before, rows = self._halvings, self.rows
        min_step_s = max(self.end_s / MAX_PICTURE_ROWS, legible_step_s(self.start, self.end_s))
        while self.step_s < min_step_s:
            self._halvings += 1
        self.rows = {}
        for some, shift in ((rows, self._halvings - before), (fine, self._halvings)):
            for slot, row in some.items():
                other = self.rows.get(slot := max(0, slot) >> shift)
                self.rows[slot] = row if other is None else np.maximum(row, other)

    def _add_transmission(self, sent: TransmissionEvent) -> None:
        self.transmissions += 1
        signal = convert(sent, Signal, from_attributes=True)
        middle = sent.channels[len(sent.channels) // 2] if sent.channels else -1
        self.passed[middle] = max(signal, self.passed.get(middle, signal), key=strength)
        if len(self.passed) > MAX_PICTURE_SIGNALS:
            del self.passed[min(self.passed, key=lambda key: strength(self.passed[key]))]
