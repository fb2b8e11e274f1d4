"""Turns a policy's choices into errands that real receivers can run."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, Self

from ccs_drivers.receiver import LookSize, Tuning
from ccs_hw.core.search import Move, Policy, Search
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.scan.schedule.tuning_requests import CONFIRMING
from ccs_hw.scan.schedule.tunings import WindowTunings


class Needs(Protocol):
    """What the judge wants of a window."""

    def ask(self, window: int, receiver: int) -> LookSize: ...

    def holds(self, window: int, receiver: int) -> bool:
        """Whether the receiver must stay, whatever the policy would like."""

    def claims(self) -> Mapping[int, int]:
        """The windows that must be heard next by a certain receiver, each with that receiver."""


class ReferenceNeeds(Protocol):
    """What the noise stage asks of the schedule: looks at quiet frequencies."""

    ask: LookSize

    def next_tuning(self, receiver: int, tuning: Tuning) -> Tuning | None:
        """Where a receiver must measure its floor before it uses this tuning, if anywhere."""


class LookRequest(NamedTuple):
    """One look, after a retune if there is a reason for one."""

    receiver: int
    window: int | None
    """None for a detour to measure the floor."""
    tuning: Tuning
    reason: str | None
    ask: LookSize


class Dispatcher:
    def __init__(
        self,
        plan: Plan,
        search: Search,
        policy: Policy,
        tunings: WindowTunings,
        needs: Needs,
        references: ReferenceNeeds,
    ) -> None:
        self.search = search
        self.policy = policy
        self.in_flight: set[int] = set()
        """Windows that count as closed until their latest looks are judged."""
        self._plan = plan
        self._tunings = tunings
        self._needs = needs
        self._references = references
        self._last: list[LookRequest | None] = [None] * len(search.window_of)
        self._reasons = [""] * len(search.window_of)

    def already_tuned(self, *, receiver: int, window: int) -> Self:
        """For a source that comes tuned, so that its first look counts as no retune."""
        self.search.move(receiver, window)
        self._request(receiver)
        return self

    def requests(self, free: Sequence[int]) -> list[LookRequest]:
        search, heard_by = self.search, self._plan.heard_by
        claims = self._follow_claims(free)
        choosers = [receiver for receiver in free if not self._is_bound(receiver)]
        for move in self.policy.choose(choosers) if choosers else ():
            if move.receiver not in choosers or not search.is_open[move.window]:
                raise ValueError(f"{move} is for a receiver that is not free, or a closed window")
            is_vacant = search.receiver_on[move.window] is None and move.window not in claims
            if move.receiver in heard_by[move.window] and is_vacant:
                self._move(move)
        if len(self._plan.reach_counts) > 1 or len(heard_by[0]) < len(self._last):
            # A policy knows nothing of reach, and may have left a receiver with nothing to do.
            for receiver in filter(search.is_resting, choosers):
                vacant = (window for window in search.vacant() if window not in claims)
                window = next((w for w in vacant if receiver in heard_by[w]), None)
                if window is not None:
                    self._move(Move(receiver, window, "the best window that it can reach"))
        return [self._request(receiver) for receiver in free if not search.is_resting(receiver)]

    def release(self, receiver: int) -> None:
        """Take a receiver off the air, so that the others can have its window."""
        self.search.move(receiver, None)
        self._last[receiver] = None

    def _follow_claims(self, free: Sequence[int]) -> Mapping[int, int]:
        """Hands each claimed window to its receiver. One that has failed has no claim."""
        search = self.search
        claims = {
            w: receiver for w, receiver in self._needs.claims().items() if self._last[receiver]
        }
        for window, receiver in claims.items():
            other = search.receiver_on[window]
            if other is not None and other != receiver and other in free:
                search.move(other, None)
            is_vacant = search.is_open[window] and search.receiver_on[window] is None
            if is_vacant and receiver in free and not self._is_bound(receiver):
                self._move(Move(receiver, window, CONFIRMING))
        return claims

    def _move(self, move: Move) -> None:
        self.search.move(move.receiver, move.window)
        self._reasons[move.receiver] = move.reason

    def _is_bound(self, receiver: int) -> bool:
        """It has yet to hear the window that it was given, or to hear it out."""
        window, last = self.search.window_of[receiver], self._last[receiver]
        if window is None or last is None or not self.search.is_open[window]:
            return False
        return last.window is None or self._needs.holds(window, receiver)

    def _request(self, receiver: int) -> LookRequest:
        last, window = self._last[receiver], self.search.window_of[receiver]
        assert window is not None
        tuning, why = self._tunings.tuning(window)
        if last is None or last.window != window or not tuning.is_like(last.tuning):
            self._tunings.retune(window)
            tuning, why = self._tunings.tuning(window)
        if reference := self._references.next_tuning(receiver, tuning):
            request = LookRequest(
                receiver, None, reference, "to measure the noise floor", self._references.ask
            )
        else:
            reason: str | None = None
            if last is None or last.window != window:
                reason, self._reasons[receiver] = self._reasons[receiver] or why, ""
                reason = reason or "back from measuring the noise floor"
            elif not tuning.is_like(last.tuning):
                reason = why or "back to the planned tuning"
            request = LookRequest(
                receiver, window, tuning, reason, self._needs.ask(window, receiver)
            )
        self._last[receiver] = request
        return request
