"""CCS with a price on each retune."""

import math
from collections.abc import Sequence

import numpy as np

from ccs_hw.core.search import Move, Phase, Search


class CcsPlus:
    def __init__(self, search: Search, rng: np.random.Generator) -> None:
        self._search = search

    @property
    def phase(self) -> Phase:
        search = self._search
        found = search.targets is not None and search.count_above(2) >= search.targets
        return "exploitation" if found else "exploration"

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        search, moves = self._search, []
        fall = search.model.normal_divergence * search.samples_per_look
        margin = math.log1p(2 * search.retune_cost * len(search.window_of) * fall)
        for r, window in zip(sorted(free, key=search.score_at), search.vacant(), strict=False):
            if search.is_resting(r):
                moves.append(Move(r, window, "the most promising window left"))
            elif search.targets and search.score_at(r) < search.score[window] - margin:
                moves.append(Move(r, window, "more promising by more than a retune costs"))
        return moves
