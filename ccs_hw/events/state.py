"""The one reducer of events. The publisher makes snapshots with it, and the dashboard its page."""

import copy
from collections import deque
from typing import Any, Self

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ccs_hw.channel import Verdict
from ccs_hw.events.signals import of_result, touching
from ccs_hw.events.types import (
    AliveEvent,
    Dwell,
    Event,
    FaultEvent,
    LookEvent,
    PhaseEvent,
    Result,
    SavedEvent,
    Signal,
    SnapshotEvent,
    StartEvent,
    StopEvent,
    TransmissionEvent,
    TuneEvent,
    VerdictEvent,
)

VERDICTS: tuple[Verdict, ...] = ("unknown", "idle", "busy")
UNKNOWN, IDLE, BUSY = range(3)
_CODES = {verdict: code for code, verdict in enumerate(VERDICTS)}
KEPT_DWELLS, KEPT_PHASES, KEPT_CHANGES, KEPT_TRANSMISSIONS = 1000, 500, 100, 1000


class Channels:
    """What is known of each channel. NaN stands for not measured."""

    def __init__(self, count: int) -> None:
        self.verdict = np.zeros(count, np.uint8)
        self.llr = np.full(count, np.nan)
        self.level_db = np.full(count, np.nan)
        self.heard_s = np.zeros(count)
        self.busy_s = np.zeros(count)
        self.last_busy_s = np.full(count, np.nan)


class RunState:
    """A run after its latest event, in memory that does not grow with the run's length."""

    def __init__(self, start: StartEvent) -> None:
        self.start = start
        self.watching = start.question.kind == "watch"
        self.seq, self.time, self.at_s = start.seq, start.time, 0.0
        self.looks = self.retunes = 0
        self.tuned: dict[int, Dwell] = {}
        self.phases: deque[PhaseEvent] = deque(maxlen=KEPT_PHASES)
        self.changes: deque[VerdictEvent] = deque(maxlen=KEPT_CHANGES)
        """Without first verdicts of idle, which come in thousands and would bury the rest."""
        self.faults: dict[int, FaultEvent] = {}
        """Each receiver's latest."""
        self.standing: dict[int, VerdictEvent] = {}
        """The verdicts that say more than `idle`, until the result says it all."""
        self.alive: AliveEvent | None = None
        self.transmissions: deque[TransmissionEvent] = deque(maxlen=KEPT_TRANSMISSIONS)
        self.saved: deque[SavedEvent] = deque(maxlen=KEPT_TRANSMISSIONS)
        self.result: Result | None = None
        self._left: deque[Dwell] = deque(maxlen=KEPT_DWELLS)
        self._channels = Channels(len(start.channels))
        # A look supersedes the last one at the same channels. So a window's latest waits here,
        # with the time heard, until somebody asks: a look then costs no pass over its channels.
        self._unread: dict[int | None, tuple[LookEvent, float]] = {}
        self._unread_result: Result | None = None

    def apply(self, event: Event) -> None:
        self.seq, self.time = event.seq, event.time
        if isinstance(event, LookEvent):
            self._look(event)
        elif isinstance(event, TuneEvent):
            self._tune(event)
        elif isinstance(event, VerdictEvent):
            # In a watch, the time heard so far belongs to the verdict that ends here.
            channels = self.channels() if self.watching else self._channels
            if event.verdict != "idle" or channels.verdict[event.index] != UNKNOWN:
                self.changes.append(event)
            channels.verdict[event.index] = _CODES[event.verdict]
            if event.verdict == "busy" or event.new or event.reason:
                self.standing[event.index] = event
            else:
                self.standing.pop(event.index, None)
        elif isinstance(event, AliveEvent):
            self.alive = event
        elif isinstance(event, TransmissionEvent):
            self.transmissions.append(event)
        elif isinstance(event, SavedEvent):
            self.saved.append(event)
        elif isinstance(event, PhaseEvent):
            self.phases.append(event)
        elif isinstance(event, FaultEvent):
            self.faults[event.receiver] = event
        else:
            if isinstance(event, StopEvent):
                self.result = self._unread_result = event.result
                self.standing.clear()
            return
        if event.at_s > self.at_s:
            self.at_s = event.at_s

    def _look(self, look: LookEvent) -> None:
        self.looks += 1
        if dwell := self.tuned.get(look.receiver):
            dwell.end_s = look.at_s
            dwell.looks += 1
        if not look.channels:
            return
        heard_s = look.heard_s
        if earlier := self._unread.get(look.window):
            if earlier[0].channels == look.channels:
                heard_s += self._unread.pop(look.window)[1]  # popped, to keep them in order
            else:
                self.channels()
        self._unread[look.window] = look, heard_s

    def _tune(self, tune: TuneEvent) -> None:
        self.retunes += 1
        if left := self.tuned.get(tune.receiver):
            self._left.append(left)
        self.tuned[tune.receiver] = Dwell(
            tune.receiver, tune.window, tune.center_hz, tune.reason, tune.at_s, tune.at_s
        )

    def channels(self) -> Channels:
        known = self._channels
        for look, heard_s in self._unread.values():
            where = np.array(look.channels)
            known.llr[where], known.level_db[where] = look.llr, look.level_db
            if self.watching:
                verdict = known.verdict[where]
                known.heard_s[where[verdict != UNKNOWN]] += heard_s
                if len(busy := where[verdict == BUSY]):
                    known.busy_s[busy] += heard_s
                    known.last_busy_s[busy] = look.at_s
        self._unread.clear()
        if self._unread_result:
            final, self._unread_result = self._unread_result.channels, None
            known.verdict[:] = [_CODES[channel.verdict] for channel in final]
            if self.watching:  # its llr is for the verdict, not for a change
                known.last_busy_s[:] = np.array([channel.last_busy_s for channel in final], float)
            else:
                known.llr[:] = np.array([channel.llr for channel in final], float)
        return known

    def signals(self) -> list[Signal]:
        """What is on the air, by the scanner's own word if it has given any."""
        if self.result:
            return of_result(self.start.channels, self.result)
        if self.alive:
            return self.alive.signals
        busy = {i: event for i, event in self.standing.items() if event.verdict == "busy"}
        signals = touching(self.start.channels, {i: event.snr_db for i, event in busy.items()})
        if not self.start.question.baseline:
            return signals
        return [replace(s, new=any(busy[i].new for i in s.channels)) for s in signals]

    def reasons(self) -> dict[int, str]:
        """Why channels are unknown, where that has been said."""
        if self.result:
            return {i: c.reason for i, c in enumerate(self.result.channels) if c.reason}
        why = {i: event.reason for i, event in self.standing.items() if event.reason}
        for reason, indexes in self.alive.reasons.items() if self.alive else ():
            why |= dict.fromkeys(indexes, reason)
        return {i: reason for i, reason in why.items() if self._channels.verdict[i] == UNKNOWN}

    def dwells(self) -> list[Dwell]:
        """The latest ones, each receiver's in order. Those still growing are copies."""
        return [*self._left, *map(copy.copy, self.tuned.values())]

    def snapshot(self) -> SnapshotEvent:
        known = self.channels()
        return SnapshotEvent(
            run=self.start.run,
            seq=self.seq,
            time=self.time,
            start=self.start,
            at_s=self.at_s,
            looks=self.looks,
            retunes=self.retunes,
            verdict=[VERDICTS[code] for code in known.verdict.tolist()],
            llr=_nullable(known.llr),
            level_db=_nullable(known.level_db),
            heard_s=known.heard_s.tolist(),
            busy_s=known.busy_s.tolist(),
            last_busy_s=_nullable(known.last_busy_s),
            dwells=self.dwells(),
            phases=list(self.phases),
            changes=list(self.changes),
            faults=list(self.faults.values()),
            result=self.result,
            standing=list(self.standing.values()),
            alive=self.alive,
            transmissions=list(self.transmissions),
            saved=list(self.saved),
        )

    @classmethod
    def restore(cls, snapshot: SnapshotEvent) -> Self:
        state = cls(snapshot.start)
        state.seq, state.time, state.at_s = snapshot.seq, snapshot.time, snapshot.at_s
        state.looks, state.retunes, state.result = snapshot.looks, snapshot.retunes, snapshot.result
        known = state._channels
        known.verdict[:] = [_CODES[verdict] for verdict in snapshot.verdict]
        for name in ("llr", "level_db", "heard_s", "busy_s", "last_busy_s"):
            setattr(known, name, np.array(getattr(snapshot, name), float))
        latest = {dwell.receiver: dwell for dwell in snapshot.dwells}
        state._left.extend(d for d in snapshot.dwells if d is not latest[d.receiver])
        state.tuned = {d.receiver: copy.copy(d) for d in snapshot.dwells if d is latest[d.receiver]}
        state.phases.extend(snapshot.phases)
        state.changes.extend(snapshot.changes)
        state.faults = {fault.receiver: fault for fault in snapshot.faults}
        state.standing = {event.index: event for event in snapshot.standing}
        state.alive = snapshot.alive
        state.transmissions.extend(snapshot.transmissions)
        state.saved.extend(snapshot.saved)
        return state


def _nullable(values: NDArray[np.float64]) -> list[Any]:
    return [None if value != value else value for value in values.tolist()]
