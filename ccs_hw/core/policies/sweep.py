"""A fixed sweep: each window once, in order, until its owner closes it."""

from collections.abc import Sequence

import numpy as np

from ccs_hw.core.search import Move, Phase, Search


class Sweep:
    phase: Phase = "exploration"

    def __init__(self, search: Search, rng: np.random.Generator) -> None:
        self._search = search

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        search = self._search
        done = (r for r in free if (w := search.window_of[r]) is None or not search.is_open[w])
        ahead = (w for w, on in enumerate(search.receiver_on) if on is None and search.is_open[w])
        return [Move(r, w, "next in the sweep") for r, w in zip(done, ahead, strict=False)]
