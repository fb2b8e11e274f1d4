"""The DGF policy: always the windows next to the gap, whatever a retune costs.

In Case 1 those are the K best, or with K < L the weakest K of the L leaders. In Case 2 they are
the K after the leaders. With an unknown number of targets it probes the K best.
"""

from collections.abc import Sequence

import numpy as np

from ccs_hw.core.search import Move, Phase, Search
from ccs_hw.core.theory import is_case_1


class Dgf:
    phase: Phase = "exploration"

    def __init__(self, search: Search, rng: np.random.Generator) -> None:
        self._search = search

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        search = self._search
        receivers, first = len(search.working(free)), search.targets or 0
        if is_case_1(search.model, len(search.score), first):
            first -= receivers
        first = max(min(first, len(search.ranking) - receivers), 0)
        reason = "a close rival of the best windows" if first else "among the most promising now"
        return search.moves_to(search.ranked(first, first + receivers), free, reason)
