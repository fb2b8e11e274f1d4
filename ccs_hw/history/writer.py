"""Writes one site's events into the history."""

import math

from ccs_hw.dashboard.follower import Run
from ccs_hw.dashboard.stand_in import Heard, StandIn
from ccs_hw.events.codec import encode
from ccs_hw.events.levels import WaterfallRows, has_waterfall, is_simulated
from ccs_hw.events.types import (
    AliveEvent,
    Event,
    LookEvent,
    SavedEvent,
    Signal,
    SnapshotEvent,
    StopEvent,
    TransmissionEvent,
)
from ccs_hw.history.database import History, Setup

_UNENDED = "DELETE FROM transmissions INDEXED BY unended WHERE NOT ended AND site = ? AND run = ?"


class HistoryWriter:
    def __init__(self, history: History, site: str) -> None:
        self._history, self._site = history, site
        self._writer: _Writer | None = None

    def take(self, event: Event, run: Run) -> None:
        """Call it once the run has taken the event."""
        if self._writer and self._writer.run is not run:
            self.flush(math.inf)
            self._writer = None
        if has_waterfall(run.state.start):
            self._writer = self._writer or _Writer(self._history, self._site, run)
            self._writer.take(event)

    def close(self) -> None:
        self.flush(math.inf)
        self._history.commit()

    def flush(self, silent_s: float) -> None:
        """Store the rows that have ended, `silent_s` after the last event."""
        if self._writer:
            self._writer.flush(silent_s)
        self._history.commit_if_due()


class _Writer:
    """One run. What is still on the air is stored as far as it has come, so a kill keeps it."""

    def __init__(self, history: History, site: str, run: Run) -> None:
        self.run, self._history = run, history
        start = run.state.start
        self._setup, self._rows = Setup(site, start), WaterfallRows(start)
        self._ours = site, start.run
        self._unended: list[Heard] = []
        self._lost, self._noted_s = run.lost, -math.inf
        tells = start.sources or start.simulated or start.question.min_snr_db is not None
        self._stand_in = StandIn() if run.state.watching and not tells else None

    def take(self, event: Event) -> None:
        state = self.run.state
        if self.run.lost != self._lost:  # their ends may be among what was lost, so let them be
            self._lost, self._unended = self.run.lost, []
        if state.alive or state.transmissions:
            self._stand_in = None
        if self._stand_in:
            for heard in self._stand_in.take(event, state):
                self._store(heard, ended=True)
            if state.at_s >= self._noted_s + 1:
                self._note(self._stand_in.on_air(state))
        if isinstance(event, LookEvent):
            self._rows.add(event, self.run.clock.zero)
            if len(self._rows) > 64:
                self.flush(0)
        elif isinstance(event, TransmissionEvent):
            self._store(Heard(event, event.start_s, event.end_s), ended=True)
        elif isinstance(event, SavedEvent):
            self._store_saved(event)
        elif isinstance(event, AliveEvent):
            self._note([self._so_far(signal, event.at_s) for signal in event.signals])
        elif isinstance(event, SnapshotEvent):
            for sent in event.transmissions:
                self._store(Heard(sent, sent.start_s, sent.end_s), ended=True)
            for saved in event.saved:
                self._store_saved(saved)
        elif isinstance(event, StopEvent):
            self._note([])
            self.flush(math.inf)

    def flush(self, silent_s: float) -> None:
        if rows := self._rows.take(self.run.time + silent_s):
            first = max(self.run.state.start.time, min(rows) * self._rows.step_s)
            self._history.add_rows(self._setup, self._rows.tier, rows)
            self._history.extend(self._setup, min(first, self.run.time), self.run.time)
        self._history.commit_if_due()

    def _so_far(self, signal: Signal, at_s: float) -> Heard:
        state = self.run.state
        since_s = (state.standing[i].at_s for i in signal.channels if i in state.standing)
        return Heard(signal, min(at_s, min(since_s, default=at_s)), at_s)

    def _note(self, on_air: list[Heard]) -> None:
        for signal, start_s, _ in self._unended:
            same = f"{_UNENDED} AND center_hz = ? AND start_s = ?"
            self._history.write(same, *self._ours, signal.center_hz, start_s)
        for heard in on_air:
            self._store(heard, ended=False)
        self._unended, self._noted_s = on_air, self.run.state.at_s

    def _store(self, heard: Heard, *, ended: bool) -> None:
        (signal, start_s, end_s), zero, start = heard, self.run.clock.zero, self.run.state.start
        first, last = zero + start_s, zero + end_s
        low_hz, high_hz = (signal.center_hz + side * signal.width_hz for side in (-0.5, 0.5))
        # It replaces what was known of it so far, perhaps by a dashboard that has since restarted.
        self._history.write(
            f"{_UNENDED} AND center_hz BETWEEN ? AND ? AND name IS ? AND start <= ? AND end >= ?",
            *(*self._ours, low_hz, high_hz, signal.name, last, first),
        )
        self._history.write(
            f"INSERT OR IGNORE INTO transmissions VALUES ({', '.join('?' * 13)})",
            *(first, last, signal.center_hz, signal.width_hz, signal.snr_db, signal.name),
            *(signal.new, ended, self._ours[0], is_simulated(start), start.recording),
            *(start.run, start_s),
        )
        if ended and (signal.level_dbfs, signal.level_dbm) != (None, None):
            self._history.write(
                "INSERT OR IGNORE INTO levels VALUES (?, ?, ?, ?, ?, ?, ?)",
                *(*self._ours, start_s, signal.center_hz, last),
                *(signal.level_dbfs, signal.level_dbm),
            )
        self._history.extend(self._setup, first, last)

    def _store_saved(self, saved: SavedEvent) -> None:
        first, last = (self.run.clock.zero + at_s for at_s in (saved.start_s, saved.end_s))
        self._history.write(
            f"INSERT OR IGNORE INTO saved VALUES ({', '.join('?' * 13)})",
            *(*self._ours, saved.start_s, saved.center_hz, first, last, saved.width_hz),
            *(saved.snr_db, saved.name, saved.whole, saved.lost_s),
            *(is_simulated(self.run.state.start), encode(saved.files)),
        )
        self._history.extend(self._setup, first, last)
