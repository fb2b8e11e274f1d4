"""What a policy sees, and what it answers."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

from ccs_hw.core.evidence import Model

Phase = Literal["exploration", "exploitation"]


class Move(NamedTuple):
    receiver: int
    window: int
    reason: str


class Search:
    """The windows' scores and the receivers' places. Its owner writes it; a policy only reads."""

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
        self.window_of: list[int | None] = [None] * receivers
        self.receiver_on: list[int | None] = [None] * len(self.score)
        self.targets = targets
        """How many are still sought, at least 1; None if every channel needs a verdict."""
        self.lead = lead
        """−log c: the lead, or with `own_evidence` the evidence, that ends the search."""
        self.own_evidence = own_evidence
        """A target is named only on its own evidence, so ruling out the others is not enough."""
        self.retune_cost = retune_cost
        """The price of one retune, in steps."""
        self.samples_per_look = 1.0

    def observe(self, window: int, score: float) -> None:
        """Give a window a new score. A closed one opens again."""
        self.score[window] = score
        self.is_open[window] = True

    def close(self, window: int) -> None:
        """Nothing in this window needs another look."""
        self.is_open[window] = False

    def move(self, receiver: int, window: int | None) -> None:
        """Put a receiver on a free window, or with None take it off the air."""
        if (old := self.window_of[receiver]) is not None:
            self.receiver_on[old] = None
        self.window_of[receiver] = window
        if window is not None:
            self.receiver_on[window] = receiver


class Policy(Protocol):
    @property
    def phase(self) -> Phase: ...

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        """The retunes for the receivers that are free now; the others among them stay.

        Moves are made in order, each to a window that is open and has no receiver by then. A
        receiver that stays on a closed window, or on none, rests.
        """
