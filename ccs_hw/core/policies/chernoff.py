"""Chernoff's test: the L leaders and others at random in Case 1, only the others in Case 2.

Receivers left over from the preferred side go to the other one. With an unknown number of
targets it follows one leader at a time.
"""

import random
from collections.abc import Sequence
from itertools import islice

import numpy as np

from ccs_hw.core.search import Move, Phase, Search
from ccs_hw.core.theory import is_case_1


class Chernoff:
    phase: Phase = "exploration"

    def __init__(self, search: Search, rng: np.random.Generator) -> None:
        self._search = search
        self._random = random.Random(int(rng.integers(2**63)))  # quicker than NumPy for a few draws

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        search = self._search
        ranks, leaders = range(len(search.ranking)), search.targets or 1
        sides = [ranks[:leaders], ranks[leaders:]]
        if not is_case_1(search.model, len(search.score), search.targets or 0):
            sides.reverse()
        busy = set(search.window_of) - {None, *(search.window_of[r] for r in free)}
        wanted: list[int] = []
        for side in sides:
            needed = len(free) - len(wanted)
            drawn = self._random.sample(side, min(len(side), needed + len(busy)))
            vacant = (w for rank in drawn if (w := search.ranking[rank][1]) not in busy)
            wanted += islice(vacant, needed)
        return search.moves_to(wanted, free, "a leading window, or one drawn at random")
