"""The state of a search that a policy reads, and the moves that it returns."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from typing import Literal, NamedTuple, Protocol

from sortedcontainers import SortedList  # type: ignore[import-untyped]

from ccs_hw.core.evidence import Model

Phase = Literal["exploration", "exploitation"]


class Move(NamedTuple):
    receiver: int
    window: int
    reason: str


class Search:
    """The windows' scores and the receivers' positions. A policy only reads it."""

    def __init__(
        self,
        model: Model,
        scores: Sequence[float],
        receivers: int,
        targets: int | None,
        lead: float,
        *,
        retune_cost: float,
        own_evidence: bool = False,
    ) -> None:
        self.model = model
        self.score = list(scores)
        """A window's most promising unsettled channel: its evidence plus its log prior (≤ 0)."""
        self.is_open = [True] * len(self.score)
        self.ranking = SortedList([(-score, window) for window, score in enumerate(self.score)])
        """(−score, window) for each open window: best first, and ties to the lower index."""
        self.window_of: list[int | None] = [None] * receivers
        self.receiver_on: list[int | None] = [None] * len(self.score)
        self.targets = targets
        """How many are still sought, at least 1; None if every channel needs a verdict."""
        self.lead = lead
        """−log c: the lead, or with `own_evidence` the evidence, that ends the search."""
        self.own_evidence = own_evidence
        """A target is named only on its own evidence, so ruling out the others is not enough."""
        self.retune_cost = retune_cost  # the price of one retune, in steps
        self.samples_per_look = 1.0

    def observe(self, window: int, score: float) -> None:
        """Sets a window's score, and reopens the window if it was closed."""
        if self.is_open[window]:
            self.ranking.remove((-self.score[window], window))
        self.ranking.add((-score, window))
        self.score[window] = score
        self.is_open[window] = True

    def close(self, window: int) -> None:
        """Marks a window as needing no more looks."""
        if self.is_open[window]:
            self.ranking.remove((-self.score[window], window))
        self.is_open[window] = False

    def move(self, receiver: int, window: int | None) -> None:
        """Puts a receiver on a free window, or on none."""
        if (old := self.window_of[receiver]) is not None:
            self.receiver_on[old] = None
        self.window_of[receiver] = window
        if window is not None:
            self.receiver_on[window] = receiver

    def ranked(self, start: int, stop: int) -> list[int]:
        """The open windows from one rank up to another; the best has rank 0."""
        return [window for _, window in self.ranking[start:stop]]

    def count_above(self, score: float) -> int:
        """How many open windows score more than this."""
        count: int = self.ranking.bisect_left((-score,))
        return count

    def vacant(self, start: int = 0) -> Iterator[int]:
        """The open windows with no receiver, from a rank down. Use it before the next change."""
        entries = self.ranking.islice(start) if start > 64 else islice(self.ranking, start, None)
        return (window for _, window in entries if self.receiver_on[window] is None)

    def is_resting(self, receiver: int) -> bool:
        window = self.window_of[receiver]
        return window is None or not self.is_open[window]

    def score_at(self, receiver: int) -> float:
        """The score of a receiver's window, or −∞ if it rests."""
        window = self.window_of[receiver]
        return self.score[window] if window is not None and self.is_open[window] else -math.inf

    def working(self, free: Collection[int]) -> list[int]:
        """Returns the receivers known to be working: those on a window, and those in `free`."""
        asking = set(free)
        return [r for r, window in enumerate(self.window_of) if window is not None or r in asking]

    def moves_to(self, wanted: Collection[int], free: Iterable[int], reason: str) -> list[Move]:
        """The fewest retunes that put free receivers on the wanted windows, in their order."""
        keep = set(wanted)
        spare = (r for r in free if self.window_of[r] not in keep)
        unheard = (window for window in wanted if self.receiver_on[window] is None)
        return [Move(r, window, reason) for window, r in zip(unheard, spare, strict=False)]


class Policy(Protocol):
    @property
    def phase(self) -> Phase: ...

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        """The retunes for the receivers that are free now; the others among them stay.

        Moves are made in order, each to a window that is open and has no receiver by then. A
        receiver that stays on a closed window, or on none, rests.
        """
