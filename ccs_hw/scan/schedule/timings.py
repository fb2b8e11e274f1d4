"""Measures what a retune costs, and decides whether a radio may run ahead of its verdicts."""

from ccs_drivers.receiver import Look
from ccs_hw.core.search import Search

TIME_WEIGHT = 0.2
"""The weight of the newest measurement in the moving mean times of a retune and a look."""
MIN_CREDIT, MAX_CREDIT, MISS_PENALTY = 8, 64, 16
"""Each look that settles its window earns one credit, and a radio runs ahead from `MIN_CREDIT`.
Any other look costs a retune to come back, and the penalty limits those to one in 16."""
WINDOWS_PER_CREDIT = 32
"""A scan starts with a credit for this many windows, as a few retunes cost a long one little."""
MAX_LOOK_RATIO, PROCESSING_S = 5.0, 1e-3
"""Running ahead pays only while a look is under this many times a retune, or its processing."""


class Timings:
    """For receivers that keep their own time, on which a retune has the paper's fixed price."""

    retune_s = 0.0

    def measure(self, receiver: int, retune_s: float | None, look_s: float, look: Look) -> None:
        """`retune_s` is None if the receiver stayed where it was."""

    def note(self, settled: bool) -> None:
        """Notes whether a look settled its window."""

    def may_run_ahead(self) -> bool:
        return False


class MeasuredTimings(Timings):
    def __init__(self, search: Search, price_s: float) -> None:
        """`price_s` is what a retune costs beyond its own time."""
        self._search, self._price_s = search, price_s
        self._times_s: dict[int, tuple[float, float]] = {}  # by receiver: a retune and a look
        self._look_s = 0.0
        self._credit = min(len(search.is_open) // WINDOWS_PER_CREDIT, MIN_CREDIT - 1)

    def measure(self, receiver: int, retune_s: float | None, look_s: float, look: Look) -> None:
        if retune_s is None and receiver not in self._times_s:
            return
        mean_retune_s, mean_look_s = self._times_s.get(receiver, (retune_s or 0.0, look_s))
        if retune_s is not None:
            mean_retune_s += TIME_WEIGHT * (retune_s - mean_retune_s)
        self._times_s[receiver] = mean_retune_s, mean_look_s + TIME_WEIGHT * (look_s - mean_look_s)
        retunes_s, looks_s = map(sum, zip(*self._times_s.values(), strict=True))
        self.retune_s, self._look_s = retunes_s / len(self._times_s), looks_s / len(self._times_s)
        # A retune holds up only one of the K receivers that share a step.
        self._search.retune_cost = retunes_s / looks_s / len(self._search.working([receiver]))
        self._search.retune_cost += self._price_s / self._look_s
        self._search.samples_per_look = max(max(look.count.tolist()) * len(look.energy), 1.0)

    def note(self, settled: bool) -> None:
        self._credit = min(max(self._credit + (1 if settled else -MISS_PENALTY), 0), MAX_CREDIT)

    def may_run_ahead(self) -> bool:
        is_short = self._look_s < MAX_LOOK_RATIO * max(self.retune_s, PROCESSING_S)
        return self._credit >= MIN_CREDIT and is_short and self._price_s <= self.retune_s
