"""Rebuilds a scanner's run from its messages, despite losses, malformed data and restarts."""

import math
from functools import cached_property

import numpy as np

from ccs_hw.events.codec import Malformed, check, decode
from ccs_hw.events.columns import MAX_COLUMNS, edges
from ccs_hw.events.free import Edges, edges_of
from ccs_hw.events.levels import AveragedSpectrum, ScanClock, has_waterfall
from ccs_hw.events.state import RunState
from ccs_hw.events.types import Event, LookEvent, SnapshotEvent, StartEvent

_AVERAGING_S = 0.1  # the time constant of a watch's spectrum
_MAX_TRACE_POINTS = 96


class Traces:
    """Each channel's evidence after every `stride` looks. The stride doubles to bound memory."""

    def __init__(self, state: RunState) -> None:
        count = len(state.start.channels)
        count = 0 if state.watching or count > MAX_COLUMNS else count  # The page draws none then.
        self.stride = 1
        self.looks = np.zeros(count, int)
        self.llr = np.full((count, _MAX_TRACE_POINTS), np.nan)

    def add(self, look: LookEvent) -> None:
        if not look.channels or not len(self.looks):
            return
        where = np.array(look.channels)
        earlier = self.looks[where]
        if earlier.max() >= _MAX_TRACE_POINTS * self.stride:
            self.stride *= 2
            first, second = self.llr[:, ::2], self.llr[:, 1::2]
            self.llr[:, : _MAX_TRACE_POINTS // 2] = np.where(np.isnan(second), first, second)
            self.llr[:, _MAX_TRACE_POINTS // 2 :] = np.nan
        self.llr[where, earlier // self.stride] = look.llr
        self.looks[where] = earlier + 1


class Run:
    """A run's state, and what a display derives from its looks."""

    def __init__(self, state: RunState, joined_s: float | None = None) -> None:
        self.state = state
        self.key = f"{state.start.run[:64]} {state.start.time}"
        self.edges = edges(state.start.channels)
        self.clock = ScanClock(state.start)
        self.traces = Traces(state)
        averaging_s = _AVERAGING_S if state.watching else math.inf
        self.spectrum = AveragedSpectrum(len(state.start.channels), averaging_s)
        self.floors: dict[int, tuple[int, float]] = {}
        """The receiver and `floor_db` of each window's latest look."""
        self.joined_s = joined_s
        """The scan time of the first snapshot, if the start event was missed."""
        self.lost = 0

    @cached_property
    def channel_edges(self) -> Edges:
        """The channels' edges. `edges` has those of the columns, which may merge channels."""
        return edges_of(self.state.start.channels)

    @property
    def time(self) -> float:
        """The Unix time of the latest event, as the history stores it."""
        return self.clock.zero + self.state.at_s


class Follower:
    def __init__(self) -> None:
        self.run: Run | None = None
        self.needs_snapshot = False
        self.skipped = 0
        self.why_skipped = ""

    def update(self, data: bytes) -> Event | None:
        """Applies a message and returns its event, or None if it was ignored."""
        try:
            event = decode(data)
            if not self._apply(event) or not self.run:
                return None
        except Malformed as error:
            self.skip(error)
            return None
        self.run.clock.follow(event)
        return event

    def skip(self, error: Malformed) -> None:
        self.skipped += 1
        self.why_skipped = str(error)

    def _apply(self, event: Event) -> bool:
        run = self.run if self.run and self.run.state.start.run == event.run else None
        if isinstance(event, StartEvent):
            self.run, self.needs_snapshot = Run(RunState(event)), False
            return True
        if isinstance(event, SnapshotEvent):
            return self._restore(event, run)
        if run is None:
            self.needs_snapshot = True
            return False
        check(event, run.state.start)
        missed = event.seq - run.state.seq - 1
        self.needs_snapshot |= missed != 0
        if missed < 0:
            raise Malformed(f"seq {event.seq} came after {run.state.seq}")
        run.lost += missed
        if isinstance(event, LookEvent):
            run.traces.add(event)
            if event.window is not None and event.floor_db is not None:
                run.floors[event.window] = event.receiver, event.floor_db
            if has_waterfall(run.state.start):
                run.spectrum.add(event)
        run.state.apply(event)
        return True

    def _restore(self, snapshot: SnapshotEvent, run: Run | None) -> bool:
        if run and not self.needs_snapshot and snapshot.seq == run.state.seq:
            return False  # Another subscriber asked for it.
        state = RunState.restore(snapshot)
        if run and run.state.start == snapshot.start:
            run.lost += max(0, snapshot.seq - run.state.seq)
            run.state = state
        else:
            self.run = Run(state, joined_s=snapshot.at_s)
        self.needs_snapshot = False
        return True
