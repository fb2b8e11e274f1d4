"""Follows one scanner's messages through losses, rubbish and restarts."""

import copy
from dataclasses import dataclass
from typing import Self

from ccs_hw.dashboard.history import History
from ccs_hw.events.codec import Malformed, check, decode
from ccs_hw.events.state import RunState
from ccs_hw.events.types import Event, LookEvent, SnapshotEvent, StartEvent, StopEvent


@dataclass
class Run:
    state: RunState
    history: History
    joined_s: float | None = None
    """When a snapshot first told of it, if its start was missed."""
    lost: int = 0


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
        if run := self.run:
            state = RunState.restore(run.state.snapshot())
            twin.run = Run(state, run.history.copy(), run.joined_s, run.lost)
        return twin

    def _apply(self, event: Event) -> bool:
        run = self.run if self.run and self.run.state.start.run == event.run else None
        if isinstance(event, StartEvent):
            state = RunState(event)
            self.run, self.needs_snapshot = Run(state, History(state)), False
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
        if isinstance(event, StopEvent):
            run.history.end_row(run.state)
        return True

    def _restore(self, snapshot: SnapshotEvent, run: Run | None) -> bool:
        if run and not self.needs_snapshot and snapshot.seq == run.state.seq:
            return False  # it was sent for someone else
        state = RunState.restore(snapshot)
        if run and run.state.start == snapshot.start:
            run.lost += max(0, snapshot.seq - run.state.seq)
            run.state = state
        else:
            self.run = Run(state, History(state), joined_s=snapshot.at_s)
        self.needs_snapshot = False
        return True
