"""What a retune costs, and whether a radio may go on before its last look is judged."""

from ccs_drivers.receiver import Look
from ccs_hw.core.search import Search

WEIGHT = 0.2
"""The weight of the newest measurement in the mean times of a retune and a look."""
RUN, MISS, MOST_CREDIT = 8, 16, 64
"""A radio counts on one look settling its window once `RUN` have. A wrong guess costs a retune to
come back, and so takes `MISS` off that count: it adds at most one retune in so many."""
SHORT = 5.0
"""Judging is worth hiding behind looks of up to this many times a retune, or `JUDGING_S`."""
JUDGING_S = 1e-3


class Timings:
    """For receivers that keep their own time, on which a retune has the paper's fixed price."""

    retune_s = 0.0

    def measure(self, receiver: int, retune_s: float | None, look_s: float, look: Look) -> None:
        """`retune_s` is None if the receiver stayed where it was."""

    def note(self, settled: bool) -> None:
        """Whether a look finished its window."""

    def may_run_ahead(self) -> bool:
        return False


class MeasuredTimings(Timings):
    def __init__(self, search: Search, price_s: float) -> None:
        """`price_s` is what a retune costs beyond its own time."""
        self._search = search
        self._price_s = price_s
        self._times_s: dict[int, tuple[float, float]] = {}
        self._look_s = 0.0
        self._credit = 0

    def measure(self, receiver: int, retune_s: float | None, look_s: float, look: Look) -> None:
        if retune_s is None and receiver not in self._times_s:
            return
        old = self._times_s.get(receiver, (retune_s or 0.0, look_s))
        new = (old[0] if retune_s is None else retune_s, look_s)
        self._times_s[receiver] = (
            old[0] + WEIGHT * (new[0] - old[0]),
            old[1] + WEIGHT * (new[1] - old[1]),
        )
        retunes_s, looks_s = map(sum, zip(*self._times_s.values(), strict=True))
        self.retune_s, self._look_s = retunes_s / len(self._times_s), looks_s / len(self._times_s)
        # A retune holds up only one of the K receivers that share a step.
        self._search.retune_cost = retunes_s / looks_s / len(self._search.crew([receiver]))
        self._search.retune_cost += self._price_s / self._look_s
        self._search.samples_per_look = max(max(look.count.tolist()) * len(look.energy), 1.0)

    def note(self, settled: bool) -> None:
        self._credit = (
            min(self._credit + 1, MOST_CREDIT) if settled else max(self._credit - MISS, 0)
        )

    def may_run_ahead(self) -> bool:
        is_short = self._look_s < SHORT * max(self.retune_s, JUDGING_S)
        return self._credit >= RUN and is_short and self._price_s <= self.retune_s
