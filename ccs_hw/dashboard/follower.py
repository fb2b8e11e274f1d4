"""Follows one scanner's messages through losses, rubbish and restarts."""

import copy
from typing import Self

from ccs_hw.dashboard.history import Traces, Waterfall
from ccs_hw.events.codec import Malformed, check, decode
from ccs_hw.events.state import RunState
from ccs_hw.events.types import Event, LookEvent, SnapshotEvent, StartEvent


class Run:
    def __init__(self, state: RunState, joined_s: float | None = None) -> None:
        self.state = state
        self.history = Waterfall(state) if state.watching else Traces(state)
        self.joined_s = joined_s
        """When a snapshot first told of it, if its start was missed."""
        self.lost = 0

    def copy(self) -> Self:
        """Far cheaper than a deep copy, since it shares all that never changes."""
        twin = copy.copy(self)
        twin.state = RunState.restore(self.state.snapshot())
        twin.history = copy.copy(self.history)
        vars(twin.history).update({k: copy.copy(v) for k, v in vars(self.history).items()})
        return twin


class Follower:
    def __init__(self) -> None:
        self.run: Run | None = None
        self.needs_snapshot = False
        self.skipped = 0
        self.why_skipped = ""

    def take(self, data: bytes) -> Event | None:
        """Apply a message, and return its event unless it was of no use."""
        try:
            event = decode(data)
            return event if self._apply(event) else None
        except Malformed as error:
            self.skip(error)
            return None

    def skip(self, error: Malformed) -> None:
        self.skipped += 1
        self.why_skipped = str(error)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.run = self.run and self.run.copy()
        return twin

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
            run.history.add(event, run.state)
        run.state.apply(event)
        return True

    def _restore(self, snapshot: SnapshotEvent, run: Run | None) -> bool:
        if run and not self.needs_snapshot and snapshot.seq == run.state.seq:
            return False  # it was sent for someone else
        state = RunState.restore(snapshot)
        if run and run.state.start == snapshot.start:
            run.lost += max(0, snapshot.seq - run.state.seq)
            run.state = state
        else:
            self.run = Run(state, joined_s=snapshot.at_s)
        self.needs_snapshot = False
        return True
