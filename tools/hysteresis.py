"""The benchmark for ccs-plus: plain hysteresis, with its two margins tuned for each scenario."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from ccs_hw import Scenario
from ccs_hw.core.policies import PolicyFactory
from ccs_hw.core.search import Move, Phase, Search
from ccs_hw.study.trial import run_trial

LEAVE_GRID = (0, 0.5, 1, 2, 3, 4, 6, 10, 20)
HOLD_GRID = (0.5, 2, 4, 10, math.inf)


@dataclass
class Hysteresis:
    """Move when the best free cell leads by `leave`, unless the top L are held and lead by `hold`.

    With L > K that alone would never end, so there a leader is left once it is −log c ahead.
    """

    search: Search
    rng: np.random.Generator
    leave: float
    hold: float
    phase: Phase = "exploration"

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        search, score, targets = self.search, self.search.score, self.search.targets or 1
        best, rival = next(search.vacant(), None), next(search.vacant(targets), None)
        weakest = -search.ranking[targets - 1][0]
        if best is None or (best == rival and weakest - score[best] > self.hold):
            return ()
        done = math.inf
        if targets > len(free):
            done = search.lead + (-search.ranking[targets][0] if rival is None else score[rival])
        places = sorted((s if (s := search.score_at(r)) <= done else -math.inf, r) for r in free)
        vacant = (w for w in search.vacant() if score[w] <= done)
        pairs = zip(places, vacant, strict=False)
        return [Move(r, w, "") for (here, r), w in pairs if score[w] - here > self.leave]


def costs(
    factory: PolicyFactory, scenario: Scenario, seed: int, trials: int
) -> NDArray[np.float64]:
    """steps + (s/c)·retunes for each trial. With one seed, all policies meet the same targets."""
    runs = (run_trial(factory, scenario, np.random.default_rng([seed, t])) for t in range(trials))
    return np.array([steps + scenario.switch_ratio * retunes for _, steps, retunes in runs], float)


def tune(scenario: Scenario, seed: int, trials: int) -> tuple[float, float]:
    """The (leave, hold) of the grid that costs least, by searching along each axis in turn."""

    @cache
    def cost(leave: float, hold: float) -> float:
        factory = partial(Hysteresis, leave=leave, hold=hold)
        return float(costs(factory, scenario, seed, trials).mean())

    leave, hold = 2.0, 4.0
    while True:
        best_leave = min(LEAVE_GRID, key=partial(cost, hold=hold))
        best_hold = min(HOLD_GRID, key=partial(cost, best_leave))
        if (best_leave, best_hold) == (leave, hold):
            return leave, hold
        leave, hold = best_leave, best_hold
