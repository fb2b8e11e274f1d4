"""Infers transmissions from verdicts, for journals of 0.1.0, which have no transmission events."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ccs_hw.events import types
from ccs_hw.events.signals import can_merge, merge
from ccs_hw.events.state import RunState

Span = tuple[types.Signal | types.TransmissionEvent, float, float]
"""A signal with its start and end, in scan time."""
_STALL_S = 3.0  # A longer pause between events means that the scan was not running.


@dataclass(eq=False)
class _Group:
    start_s: float
    min_length_s: float
    snr_db: dict[int, float | None] = field(default_factory=dict)  # of all members so far
    busy: set[int] = field(default_factory=set)


class InferredTransmissions:
    """Adjacent busy channels form one transmission, until all are idle or the scan stalls."""

    def __init__(self) -> None:
        self._groups: dict[int, _Group] = {}  # by channel
        self._at_s = 0.0

    def update(self, event: types.Event, state: RunState) -> Iterator[Span]:
        """Yields the transmissions that the event ends."""
        stalled = state.at_s - getattr(event, "heard_s", 0) - self._at_s > _STALL_S
        if stalled or isinstance(event, types.StopEvent):
            yield from self.ongoing(state)
            self._groups = {}
        self._at_s = state.at_s
        if stalled:  # Verdicts from before the stall count only if they outlast a revisit.
            for verdict in state.standing.values():
                self._add(verdict, state, 2 * (state.start.question.revisit_s or 0.5))
        if isinstance(event, types.VerdictEvent) and event.verdict == "busy":
            self._add(event, state, 0)
        elif isinstance(event, types.VerdictEvent) and (group := self._groups.get(event.index)):
            group.busy.discard(event.index)
            if not group.busy:
                yield from self._span(group, state)
                for member in group.snr_db:
                    del self._groups[member]

    def ongoing(self, state: RunState) -> list[Span]:
        groups = dict.fromkeys(self._groups.values())
        return [span for group in groups for span in self._span(group, state)]

    def _add(self, verdict: types.VerdictEvent, state: RunState, min_length_s: float) -> None:
        index, channels = verdict.index, state.start.channels
        group = self._groups.setdefault(index, _Group(state.at_s, min_length_s))
        known_db = [db for db in (group.snr_db.get(index), verdict.snr_db) if db is not None]
        group.snr_db[index] = max(known_db, default=None)
        group.busy.add(index)
        for lower in (index - 1, index):
            pair = [self._groups[i] for i in (lower, lower + 1) if i in self._groups]
            if len(set(pair)) == 2 and can_merge(channels[lower], channels[lower + 1]):
                small, large = sorted(pair, key=lambda one: len(one.snr_db))
                large.start_s = min(large.start_s, small.start_s)
                large.snr_db |= small.snr_db
                large.busy |= small.busy
                self._groups |= dict.fromkeys(small.snr_db, large)

    def _span(self, group: _Group, state: RunState) -> Iterator[Span]:
        last_busy_s = state.channels().last_busy_s[list(group.snr_db)]
        end_s = min(float(np.fmax.reduce(last_busy_s, initial=group.start_s)), self._at_s)
        if end_s - group.start_s >= group.min_length_s:
            yield merge(state.start.channels, group.snr_db), group.start_s, end_s
