"""Sluggish Procedure A: Chernoff's draw with chance p, else stay."""

from collections.abc import Sequence

import numpy as np

from ccs_hw.core.policies.chernoff import Chernoff
from ccs_hw.core.search import Move, Search


class Sluggish(Chernoff):
    def __init__(self, search: Search, rng: np.random.Generator, chance: float = 0.1) -> None:
        super().__init__(search, rng)
        self._chance = chance

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        if self._random.random() >= self._chance:
            free = [r for r in free if self._search.is_resting(r)]
        return super().choose(free) if free else ()
