"""Turns a policy's choices into look requests, which is where the path of a look begins.

A policy sees only a score for each window. The dispatcher adds each receiver's reach, the window's
tuning, reference looks for the noise floor, and the look size that the detectors need.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

from ccs_drivers.receiver import LookSize, Tuning
from ccs_hw.core.search import Move, Policy, Search
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.scan.schedule.tuning_requests import CONFIRMING
from ccs_hw.scan.schedule.tunings import WindowTunings


class DetectorNeeds(Protocol):
    """What the detection stage needs of the schedule: see `DetectorBank`."""

    def look_size(self, window: int, receiver: int) -> LookSize: ...
    def must_stay(self, window: int) -> bool: ...
    def claims(self) -> Mapping[int, int]: ...


class ReferenceNeeds(Protocol):
    """What the noise stage needs of the schedule: looks at quiet frequencies."""

    look_size: LookSize

    def next_tuning(self, receiver: int, tuning: Tuning) -> Tuning | None:
        """Where a receiver must measure its floor before it uses this tuning, if anywhere."""


class LookRequest(NamedTuple):
    """One look, after a retune if there is a `reason` for one."""

    receiver: int
    window: int | None
    """None for a reference look, which measures only the noise floor."""
    tuning: Tuning
    reason: str | None
    look_size: LookSize


@dataclass(eq=False)
class Dispatcher:
    plan: Plan
    search: Search
    policy: Policy
    tunings: WindowTunings
    detectors: DetectorNeeds
    references: ReferenceNeeds

    def __post_init__(self) -> None:
        self.in_flight: set[int] = set()
        """Windows that count as closed until their latest looks have been processed."""
        self._last: list[LookRequest | None] = [None] * len(self.search.window_of)  # by receiver
        self._move_reasons: dict[int, str] = {}

    def already_tuned(self, *, receiver: int, window: int) -> Self:
        """For a source that comes tuned, so that its first look counts as no retune."""
        self.search.move(receiver, window)
        self._request(receiver)
        return self

    def requests(self, free: Sequence[int]) -> list[LookRequest]:
        """Moves the free receivers as the policy says, and gives each its next look, if any."""
        search, reached_by = self.search, self.plan.reached_by
        claims = self._follow_claims(free)
        movable = [receiver for receiver in free if not self._must_stay(receiver)]
        for move in self.policy.choose(movable) if movable else ():
            if move.receiver not in movable or not search.is_open[move.window]:
                raise ValueError(f"{move} is for a receiver that is not free, or a closed window")
            is_vacant = search.receiver_on[move.window] is None and move.window not in claims
            if move.receiver in reached_by[move.window] and is_vacant:
                self._move(move)
        if len(self.plan.reach_counts) > 1 or len(reached_by[0]) < len(self._last):
            # A policy knows nothing of reach, and may have left a receiver with nothing to do.
            for receiver in filter(search.is_resting, movable):
                choices = (
                    w for w in search.vacant() if w not in claims and receiver in reached_by[w]
                )
                if (window := next(choices, None)) is not None:
                    self._move(Move(receiver, window, "the best window that it can reach"))
        return [self._request(receiver) for receiver in free if not search.is_resting(receiver)]

    def release(self, receiver: int) -> None:
        """Takes a failed receiver off its window, so that another can have it."""
        self.search.move(receiver, None)
        self._last[receiver] = None

    def _follow_claims(self, free: Sequence[int]) -> Mapping[int, int]:
        """Hands each claimed window to its receiver. One that has failed has no claim."""
        search = self.search
        claims = {w: owner for w, owner in self.detectors.claims().items() if self._last[owner]}
        for window, receiver in claims.items():
            other = search.receiver_on[window]
            if other is not None and other != receiver and other in free:
                search.move(other, None)
            is_vacant = search.is_open[window] and search.receiver_on[window] is None
            if is_vacant and receiver in free and not self._must_stay(receiver):
                self._move(Move(receiver, window, CONFIRMING))
        return claims

    def _move(self, move: Move) -> None:
        self.search.move(move.receiver, move.window)
        self._move_reasons[move.receiver] = move.reason

    def _must_stay(self, receiver: int) -> bool:
        """Whether it has yet to reach its window after a reference look, or a detector needs it."""
        window, last = self.search.window_of[receiver], self._last[receiver]
        if window is None or last is None or not self.search.is_open[window]:
            return False
        return last.window is None or self.detectors.must_stay(window)

    def _request(self, receiver: int) -> LookRequest:
        """A receiver's next look: at its window, unless it must first measure the noise floor."""
        last, window = self._last[receiver], self.search.window_of[receiver]
        assert window is not None
        tuning, why = self.tunings.tuning(window)
        if last is None or last.window != window or not tuning.is_like(last.tuning):
            self.tunings.retune(window)
            tuning, why = self.tunings.tuning(window)
        if not (request := self._reference_request(receiver, tuning)):
            reason = None
            if last is None or last.window != window:
                reason = self._move_reasons.pop(receiver, "") or why
                reason = reason or "back from measuring the noise floor"
            elif not tuning.is_like(last.tuning):
                reason = why or "back to the planned tuning"
            size = self.detectors.look_size(window, receiver)
            request = LookRequest(receiver, window, tuning, reason, size)
        self._last[receiver] = request
        return request

    def _reference_request(self, receiver: int, tuning: Tuning) -> LookRequest | None:
        if not (quiet := self.references.next_tuning(receiver, tuning)):
            return None
        return LookRequest(
            receiver, None, quiet, "to measure the noise floor", self.references.look_size
        )
