"""DBS, for one receiver: Chen and others, arXiv 1810.11800. docs/study.md says what is derived.

Case 1 probes the window with the most evidence, of those not yet declared targets. Case 2 probes
the one with the least, of those not yet ruled out. The stopping rule says which those are:
under the gap rule they lie −log c beyond the other side, and in a scan they are closed.
"""

from collections.abc import Sequence

import numpy as np

from ccs_hw.core.search import Move, Phase, Search


class Dbs:
    phase: Phase = "exploration"

    def __init__(self, search: Search, rng: np.random.Generator) -> None:
        if (receivers := len(search.window_of)) > 1:
            raise ValueError(
                f"dbs works with one receiver, and has {receivers}: give --receivers 1, "
                "or use ccs-plus"
            )
        self._search = search
        self._targets = search.targets or 0

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        search, targets = self._search, self._search.targets
        if targets is None:  # every window needs a verdict, so each is probed until it has one
            rank, free = 0, list(filter(search.is_resting, free))
        elif len(search.ranking) > targets and self._rules_out():
            least = search.ranked(last := self._last_candidate(targets), last + 1)
            return search.moves_to(least, free, "the nearest to being ruled out")
        else:
            rank = self._declared(targets)
        return search.moves_to(search.ranked(rank, rank + 1), free, "the most promising now")

    def _rules_out(self) -> bool:
        """Case 2: to take the M − L normal windows down costs less than to take the L targets up.

        Each costs a retune, r steps, and B/D looks, where B = −log c. With L = 1, Case 1 is then
        D(g‖f) + Δ ≥ D(f‖g)/(M − 1), for the offset Δ = r·(M − 2)·D(g‖f)·D(f‖g) / ((M − 1)·B).
        """
        search, model = self._search, self._search.model
        nats = search.lead / search.samples_per_look
        up = search.retune_cost + nats / model.target_divergence
        down = search.retune_cost + nats / model.normal_divergence
        return (len(search.score) - self._targets) * down < self._targets * up

    def _declared(self, targets: int) -> int:
        """How many of the best open windows need no more looks."""
        search = self._search
        if search.own_evidence:
            return 0
        return min(search.count_above(search.lead - search.ranking[targets][0]), targets - 1)

    def _last_candidate(self, targets: int) -> int:
        """The rank of the worst window that is not ruled out."""
        search = self._search
        if search.own_evidence:
            return len(search.ranking) - 1
        return max(search.count_above(-search.ranking[targets - 1][0] - search.lead) - 1, targets)
