"""The question that a scan answers, and its stopping rule. Neither depends on the policy.

A channel's evidence is a likelihood ratio, so the chance that it ever reaches b on the wrong side
is at most exp(−b), however the looks were scheduled (Ville's inequality). With b = log(M/ε) the
chance of any wrong verdict among M channels is at most ε.
"""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class StoppingRule:
    kind: Literal["targets", "auto", "first"]
    count: int | None
    """L or N; None for `auto`."""
    error: float
    channels: int

    @property
    def lead(self) -> float:
        """The paper's −log c, for c = ε / (L(M−L)); 0 if the question has no such rule."""
        if self.kind != "targets" or self.count is None or self.count >= self.channels:
            return 0.0
        return math.log(self.count * (self.channels - self.count)) - math.log(self.error)


class Tally:
    """Counts verdicts towards an answer, in constant time for each."""

    def __init__(self, question: StoppingRule) -> None:
        self.question = question
        self.targets: dict[int, float] = {}
        """The evidence of each channel that is settled as a target."""
        self._normal: set[int] = set()
        self._rivals: dict[int, float] = {}

    def settle(self, channels: list[int], targets: dict[int, float], normal: list[int]) -> None:
        """Replaces some channels' verdicts. One that is not in `targets` or `normal` has none."""
        for channel in channels if self.targets else ():
            self.targets.pop(channel, None)
        self._normal.difference_update(channels)
        self.targets.update(targets)
        self._normal.update(normal)

    def rival(self, window: int, evidence: float) -> None:
        """Records the best unsettled evidence in a window.

        A target is settled no sooner than `lead`, so only a positive rival can be too close to it.
        """
        if evidence > 0:
            self._rivals[window] = evidence
        else:
            self._rivals.pop(window, None)

    def found(self) -> list[int]:
        """The targets to name: the best, if more are settled than were asked for."""
        best = sorted(self.targets, key=self.targets.__getitem__, reverse=True)
        return sorted(best[: self.question.count])

    def answer(self) -> Literal["decided", "fewer"] | None:
        question = self.question
        unsettled = question.channels - len(self.targets) - len(self._normal)
        if question.count is None:
            return None if unsettled else "decided"
        if len(self.targets) < question.count:
            # `targets` goes on to the end, so that it names all the targets that there are.
            spare = question.count - len(self.targets) - 1 if question.kind == "first" else 0
            return "fewer" if unsettled <= spare else None
        if question.kind == "targets" and self._rivals:
            weakest = min(self.targets[channel] for channel in self.found())
            if weakest - max(self._rivals.values()) < question.lead:
                return None
        return "decided"
