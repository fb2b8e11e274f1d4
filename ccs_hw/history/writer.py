"""Writes one site's events into the history."""

import math

from ccs_hw.events import types
from ccs_hw.events.codec import encode
from ccs_hw.events.follower import Run
from ccs_hw.events.levels import WaterfallRows, has_waterfall, is_simulated
from ccs_hw.history.database import History, Setup
from ccs_hw.history.inferred import InferredTransmissions, Span

_MAX_OPEN_ROWS = 64  # bounds memory while a journal is read faster than real time
_DELETE = "DELETE FROM transmissions INDEXED BY unended WHERE NOT ended AND site = ? AND run = ?"


class HistoryWriter:
    """Stores a site's runs. Ongoing transmissions are stored too, so that a crash keeps them."""

    def __init__(self, history: History, site: str) -> None:
        self._history, self._site = history, site
        self._run: Run | None = None
        self._inferred: InferredTransmissions | None = None
        self._ongoing: list[Span] = []
        self._lost, self._ongoing_at_s = 0, -math.inf

    def add(self, event: types.Event, run: Run) -> None:
        """Stores an event that has already been applied to `run`."""
        if run is not self._run:
            self._begin(run)
        if not self._run:
            return
        if run.lost != self._lost:  # Their ends may have been lost, so their rows must stay.
            self._lost, self._ongoing = run.lost, []
        if run.state.alive or run.state.transmissions:
            self._inferred = None
        if self._inferred:
            for span in self._inferred.update(event, run.state):
                self._store(run, span, ended=True, whole=None)
            if run.state.at_s >= self._ongoing_at_s + 1:  # as often as `alive` events come
                self._set_ongoing(run, self._inferred.ongoing(run.state))
        match event:
            case types.LookEvent():
                self._rows.add(event, run.clock.zero)
                if len(self._rows) > _MAX_OPEN_ROWS:
                    self.flush(0)
            case types.TransmissionEvent():
                self._store(run, (event, event.start_s, event.end_s), ended=True, whole=event.whole)
            case types.SavedEvent():
                self._store_saved(run, event)
            case types.AliveEvent():
                self._set_ongoing(run, [_so_far(s, event.at_s) for s in event.signals])
            case types.SnapshotEvent():
                for missed in (*event.transmissions, *event.saved):
                    self.add(missed, run)
            case types.StopEvent():
                self._set_ongoing(run, [])
                self.flush(math.inf)

    def flush(self, silent_s: float) -> None:
        """Stores the waterfall rows that are complete `silent_s` after the last event."""
        if (run := self._run) and (rows := self._rows.pop_rows(run.time + silent_s)):
            first = max(run.state.start.time, min(rows) * self._rows.step_s)
            self._history.add_rows(self._setup, self._rows.tier, rows)
            self._history.extend(self._setup, min(first, run.time), run.time)
        self._history.commit_if_due()

    def close(self) -> None:
        self.flush(math.inf)
        self._history.commit()

    def _begin(self, run: Run) -> None:
        """Finishes the previous run. A run without a waterfall is not stored."""
        if self._run:
            self.flush(math.inf)
        self._run = run if has_waterfall(start := run.state.start) else None
        if self._run:
            self._setup, self._rows = Setup(self._site, start), WaterfallRows(start)
            self._key, self._lost = (self._site, start.run), run.lost
            self._ongoing, self._ongoing_at_s = [], -math.inf
            # Every start event since 0.1.0 has one of these fields.
            is_recent = start.sources or start.simulated or start.question.min_snr_db is not None
            is_old_watch = run.state.watching and not is_recent
            self._inferred = InferredTransmissions() if is_old_watch else None

    def _set_ongoing(self, run: Run, ongoing: list[Span]) -> None:
        for signal, start_s, _ in self._ongoing:
            delete = f"{_DELETE} AND center_hz = ? AND start_s = ?"
            self._history.write(delete, *self._key, signal.center_hz, start_s)
        for span in ongoing:
            self._store(run, span, ended=False, whole=False)
        self._ongoing, self._ongoing_at_s = ongoing, run.state.at_s

    def _store(self, run: Run, span: Span, *, ended: bool, whole: bool | None) -> None:
        (signal, start_s, end_s), start = span, run.state.start
        first, last = run.clock.zero + start_s, run.clock.zero + end_s
        low_hz, high_hz = (signal.center_hz + side * signal.width_hz for side in (-0.5, 0.5))
        # Replace its unfinished row, which a dashboard may have written before a restart.
        self._history.write(
            f"{_DELETE} AND center_hz BETWEEN ? AND ? AND name IS ? "
            "AND start_s <= ? AND start_s + (end - start) >= ?",
            *(*self._key, low_hz, high_hz, signal.name, end_s, start_s),
        )
        self._history.insert(
            "transmissions",
            *(first, last, signal.center_hz, signal.width_hz, signal.snr_db, signal.name),
            *(signal.new, ended, self._site, is_simulated(start), start.recording),
            *(start.run, start_s, whole),
        )
        levels = signal.level_dbfs, signal.level_dbm
        if ended and levels != (None, None):
            self._history.insert("levels", *self._key, start_s, signal.center_hz, last, *levels)
        self._history.extend(self._setup, first, last)

    def _store_saved(self, run: Run, saved: types.SavedEvent) -> None:
        first, last = run.clock.zero + saved.start_s, run.clock.zero + saved.end_s
        self._history.insert(
            "saved",
            *(*self._key, saved.start_s, saved.center_hz, first, last, saved.width_hz),
            *(saved.snr_db, saved.name, saved.whole, saved.lost_s),
            *(is_simulated(run.state.start), encode(saved.files)),
        )
        self._history.extend(self._setup, first, last)


def _so_far(signal: types.Signal, at_s: float) -> Span:
    """Returns what the scanner has measured so far of an ongoing transmission."""
    if signal.first_s is None or signal.last_s is None:
        return signal, at_s, at_s
    return signal, signal.first_s, max(signal.first_s, signal.last_s)
