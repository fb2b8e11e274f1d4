"""Reduces events to a run's state, which is the source of snapshots and of the dashboard."""

import copy
from collections import deque
from typing import Any, Self

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ccs_hw.channel import Verdict
from ccs_hw.events import types
from ccs_hw.events.signals import of_result, touching

VERDICTS: tuple[Verdict, ...] = ("unknown", "idle", "busy")
UNKNOWN, IDLE, BUSY = range(3)
_CODES = {verdict: code for code, verdict in enumerate(VERDICTS)}
KEPT_DWELLS, KEPT_PHASES, KEPT_CHANGES, KEPT_TRANSMISSIONS = 1000, 500, 100, 1000
_MEASUREMENTS = ("llr", "level_db", "heard_s", "busy_s", "last_busy_s")


class Channels:
    """The state of each channel. NaN means not measured."""

    def __init__(self, count: int) -> None:
        self.verdict = np.zeros(count, np.uint8)
        self.llr, self.level_db, self.last_busy_s = np.full((3, count), np.nan)
        self.heard_s, self.busy_s = np.zeros((2, count))


class RunState:
    """A run's state after its latest event. Memory use does not grow with the run's length."""

    def __init__(self, start: types.StartEvent) -> None:
        self.start = start
        self.watching = start.question.kind == "watch"
        self.seq, self.time, self.at_s = start.seq, start.time, 0.0
        self.looks = self.retunes = 0
        self.tuned: dict[int, types.Dwell] = {}
        self.phases: deque[types.PhaseEvent] = deque(maxlen=KEPT_PHASES)
        self.changes: deque[types.VerdictEvent] = deque(maxlen=KEPT_CHANGES)
        """Omits initial idle verdicts, which come in thousands and would displace the rest."""
        self.faults: dict[int, types.FaultEvent] = {}  # each receiver's latest fault
        self.standing: dict[int, types.VerdictEvent] = {}
        """The current verdicts that are busy, new or have a reason. The result replaces them."""
        self.alive: types.AliveEvent | None = None
        self.transmissions: deque[types.TransmissionEvent] = deque(maxlen=KEPT_TRANSMISSIONS)
        self.saved: deque[types.SavedEvent] = deque(maxlen=KEPT_TRANSMISSIONS)
        self.result: types.Result | None = None
        self._past_dwells: deque[types.Dwell] = deque(maxlen=KEPT_DWELLS)
        self._channels = Channels(len(start.channels))
        # A look supersedes the previous one of the same channels. Each window's latest look and
        # total duration wait here until `channels` is called, which saves a pass per look.
        self._pending: dict[int | None, tuple[types.LookEvent, float]] = {}
        self._pending_result: types.Result | None = None

    def apply(self, event: types.Event) -> None:
        self.seq, self.time = event.seq, event.time
        if isinstance(event, types.LookEvent):
            self._look(event)
        elif isinstance(event, types.TuneEvent):
            self._tune(event)
        elif isinstance(event, types.VerdictEvent):
            # In a watch, the time measured so far belongs to the verdict that ends here.
            channels = self.channels() if self.watching else self._channels
            if event.verdict != "idle" or channels.verdict[event.index] != UNKNOWN:
                self.changes.append(event)
            channels.verdict[event.index] = _CODES[event.verdict]
            if event.verdict == "busy" or event.new or event.reason:
                self.standing[event.index] = event
            else:
                self.standing.pop(event.index, None)
        elif isinstance(event, types.AliveEvent):
            self.alive = event
        elif isinstance(event, types.TransmissionEvent):
            self.transmissions.append(event)
        elif isinstance(event, types.SavedEvent):
            self.saved.append(event)
        elif isinstance(event, types.PhaseEvent):
            self.phases.append(event)
        elif isinstance(event, types.FaultEvent):
            self.faults[event.receiver] = event
        else:
            if isinstance(event, types.StopEvent):
                self.result = self._pending_result = event.result
                self.standing.clear()
            return
        if event.at_s > self.at_s:
            self.at_s = event.at_s

    def _look(self, look: types.LookEvent) -> None:
        self.looks += 1
        if dwell := self.tuned.get(look.receiver):
            dwell.end_s = look.at_s
            dwell.looks += 1
        if not look.channels:
            return
        heard_s = look.heard_s
        if earlier := self._pending.get(look.window):
            if earlier[0].channels == look.channels:
                heard_s += self._pending.pop(look.window)[1]  # popped, to keep them in order
            else:
                self.channels()
        self._pending[look.window] = look, heard_s

    def _tune(self, tune: types.TuneEvent) -> None:
        self.retunes += 1
        if previous := self.tuned.get(tune.receiver):
            self._past_dwells.append(previous)
        self.tuned[tune.receiver] = types.Dwell(
            tune.receiver, tune.window, tune.center_hz, tune.reason, tune.at_s, tune.at_s
        )

    def channels(self) -> Channels:
        known = self._channels
        for look, heard_s in self._pending.values():
            where = np.array(look.channels)
            known.llr[where], known.level_db[where] = look.llr, look.level_db
            if self.watching:
                verdict = known.verdict[where]
                known.heard_s[where[verdict != UNKNOWN]] += heard_s
                if len(busy := where[verdict == BUSY]):
                    known.busy_s[busy] += heard_s
                    known.last_busy_s[busy] = look.at_s
        self._pending.clear()
        if self._pending_result:
            final, self._pending_result = self._pending_result.channels, None
            known.verdict[:] = [_CODES[channel.verdict] for channel in final]
            if self.watching:  # The result's llr is evidence for the verdict, not for a change.
                known.last_busy_s[:] = np.array([channel.last_busy_s for channel in final], float)
            else:
                known.llr[:] = np.array([channel.llr for channel in final], float)
        return known

    def signals(self) -> list[types.Signal]:
        """Returns the signals that the scanner reported, or else groups of busy channels."""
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
        """Returns the reason for each unknown channel that has one."""
        if self.result:
            return {i: c.reason for i, c in enumerate(self.result.channels) if c.reason}
        why = {i: event.reason for i, event in self.standing.items() if event.reason}
        for reason, indexes in self.alive.reasons.items() if self.alive else ():
            why |= dict.fromkeys(indexes, reason)
        return {i: reason for i, reason in why.items() if self._channels.verdict[i] == UNKNOWN}

    def dwells(self) -> list[types.Dwell]:
        """Returns the latest dwells, in order for each receiver. The current ones are copies."""
        return [*self._past_dwells, *map(copy.copy, self.tuned.values())]

    def snapshot(self) -> types.SnapshotEvent:
        known = self.channels()
        return types.SnapshotEvent(
            run=self.start.run,
            seq=self.seq,
            time=self.time,
            start=self.start,
            at_s=self.at_s,
            looks=self.looks,
            retunes=self.retunes,
            verdict=[VERDICTS[code] for code in known.verdict.tolist()],
            **{name: _nullable(getattr(known, name)) for name in _MEASUREMENTS},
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

    def __deepcopy__(self, _memo: object) -> Self:
        """Shares the events, which never change and would be slow to copy."""
        return self.restore(self.snapshot())

    @classmethod
    def restore(cls, snapshot: types.SnapshotEvent) -> Self:
        state = cls(snapshot.start)
        state.seq, state.time, state.at_s = snapshot.seq, snapshot.time, snapshot.at_s
        state.looks, state.retunes, state.result = snapshot.looks, snapshot.retunes, snapshot.result
        known = state._channels
        known.verdict[:] = [_CODES[verdict] for verdict in snapshot.verdict]
        for name in _MEASUREMENTS:
            setattr(known, name, np.array(getattr(snapshot, name), float))
        latest = {dwell.receiver: dwell for dwell in snapshot.dwells}
        state._past_dwells.extend(d for d in snapshot.dwells if d is not latest[d.receiver])
        state.tuned = {d.receiver: copy.copy(d) for d in snapshot.dwells if d is latest[d.receiver]}
        state.phases.extend(snapshot.phases)
        state.changes.extend(snapshot.changes)
        state.faults = {fault.receiver: fault for fault in snapshot.faults}
        state.standing = {event.index: event for event in snapshot.standing}
        state.alive = snapshot.alive
        state.transmissions.extend(snapshot.transmissions)
        state.saved.extend(snapshot.saved)
        return state


def _nullable(values: NDArray[np.float64]) -> Any:
    return [None if value != value else value for value in values.tolist()]
