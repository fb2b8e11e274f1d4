"""Turns a policy's choices into errands that real receivers can run."""

from collections.abc import Sequence
from typing import NamedTuple

from ccs_drivers.receiver import Ask, Tuning
from ccs_hw.core.search import Move, Policy, Search
from ccs_hw.scan.judge import Judge

PACE_WEIGHT = 0.2
"""The weight of the newest measurement in the mean times of a retune and a look."""


class Errand(NamedTuple):
    """One look, after a retune if there is a reason for one."""

    receiver: int
    window: int | None
    """None for a detour to measure the floor."""
    tuning: Tuning
    reason: str | None
    ask: Ask


class Dispatcher:
    def __init__(self, search: Search, policy: Policy, judge: Judge) -> None:
        self.search = search
        self.policy = policy
        self._judge = judge
        receivers = len(judge.receivers)
        self._last: list[Errand | None] = [None] * receivers
        self._reasons = [""] * receivers
        self._pace_s: dict[int, tuple[float, float]] = {}

    def errands(self, free: Sequence[int]) -> list[Errand]:
        search, heard_by = self.search, self._judge.plan.heard_by
        choosers = [receiver for receiver in free if not self._is_bound(receiver)]
        for move in self.policy.choose(choosers) if choosers else ():
            if move.receiver not in choosers or not search.is_open[move.window]:
                raise ValueError(f"{move} is for a receiver that is not free, or a closed window")
            if move.receiver in heard_by[move.window] and search.receiver_on[move.window] is None:
                self._move(move)
        if len(self._judge.plan.reach_counts) > 1 or len(heard_by[0]) < len(self._last):
            # A policy knows nothing of reach, and may have left a receiver with nothing to do.
            for receiver in filter(search.is_resting, choosers):
                window = next((w for w in search.vacant() if receiver in heard_by[w]), None)
                if window is not None:
                    self._move(Move(receiver, window, "the best window that it can reach"))
        return [self._errand(receiver) for receiver in free if not search.is_resting(receiver)]

    def release(self, receiver: int) -> None:
        """Take a receiver off the air, so that the others can have its window."""
        self.search.move(receiver, None)
        self._last[receiver] = None

    def measure(self, receiver: int, retune_s: float | None, look_s: float, count: float) -> None:
        """Price a retune from a radio's times. It holds up only one of the K that share a step."""
        if retune_s is None and receiver not in self._pace_s:
            return
        old = self._pace_s.get(receiver, (retune_s or 0.0, look_s))
        new = (old[0] if retune_s is None else retune_s, look_s)
        self._pace_s[receiver] = (
            old[0] + PACE_WEIGHT * (new[0] - old[0]),
            old[1] + PACE_WEIGHT * (new[1] - old[1]),
        )
        retunes_s, looks_s = map(sum, zip(*self._pace_s.values(), strict=True))
        self.search.retune_cost = retunes_s / looks_s / len(self.search.crew([receiver]))
        self.search.samples_per_look = max(count, 1.0)

    def _move(self, move: Move) -> None:
        self.search.move(move.receiver, move.window)
        self._reasons[move.receiver] = move.reason

    def _is_bound(self, receiver: int) -> bool:
        """It has yet to hear the window that it was given, or to hear it out."""
        window, last = self.search.window_of[receiver], self._last[receiver]
        if window is None or last is None or not self.search.is_open[window]:
            return False
        return last.window is None or self._judge.holds(window, receiver)

    def _errand(self, receiver: int) -> Errand:
        judge, last = self._judge, self._last[receiver]
        window = self.search.window_of[receiver]
        assert window is not None
        tuning, why = judge.tuning(window)
        if detour := judge.grounding.detour(receiver, tuning):
            errand = Errand(
                receiver, None, detour, "to measure the noise floor", judge.grounding.ask
            )
        else:
            reason: str | None = None
            if last is None or last.window != window:
                reason, self._reasons[receiver] = self._reasons[receiver] or why, ""
                reason = reason or "back from measuring the noise floor"
            elif why and tuning is not last.tuning:
                reason = why
            errand = Errand(receiver, window, tuning, reason, judge.ask(window, receiver))
        self._last[receiver] = errand
        return errand
