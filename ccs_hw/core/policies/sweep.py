"""A fixed sweep: each window once, likeliest first and then in order, until it is closed."""

from collections.abc import Sequence

import numpy as np

from ccs_hw.core.search import Move, Phase, Search


class Sweep:
    phase: Phase = "exploration"

    def __init__(self, search: Search, rng: np.random.Generator) -> None:
        self._search = search

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        done = filter(self._search.is_resting, free)
        ahead = self._search.vacant()
        return [Move(r, w, "next in the sweep") for r, w in zip(done, ahead, strict=False)]
