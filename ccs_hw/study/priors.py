"""Where a scenario's targets are likely to be.

A set of L channels is the targets with a chance in proportion to the product of its weights. Then
evidence plus log weight ranks the channels by their posterior, and the gap rule on that sum keeps
its bound: a normal channel j overtakes a target i by −log c with chance at most c·wj/wi, and wj/wi
turns the chance of that set into the chance of the set with j for i. So the L(M − L) pairs sum to
at most L(M − L)·c over the prior, though not for each set.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ccs_hw.study.scenario import Scenario

_MIN_PRIOR_WEIGHT = 1e-300  # what a weight of 0 counts as, since policies need finite scores


@lru_cache(maxsize=4)
def log_priors(scenario: Scenario) -> NDArray[np.float64]:
    """Returns each channel's log prior, relative to the likeliest channel."""
    ranks = np.arange(1.0, scenario.channels + 1)
    weights = np.array(scenario.priors or ranks**-scenario.prior_skew)
    logs: NDArray[np.float64] = np.log(np.maximum(weights / weights.max(), _MIN_PRIOR_WEIGHT))
    return logs


def draw_targets(scenario: Scenario, rng: np.random.Generator) -> set[int]:
    if not log_priors(scenario).any():
        return set(rng.permutation(scenario.channels)[: scenario.targets].tolist())
    while True:  # rejection sampling: include each channel independently until exactly L are in
        drawn = np.flatnonzero(rng.random(scenario.channels) < _inclusion_chances(scenario))
        if len(drawn) == scenario.targets:
            return set(drawn.tolist())


@lru_cache(maxsize=4)
def _inclusion_chances(scenario: Scenario) -> NDArray[np.float64]:
    """Scales the odds so that L channels are drawn on average, which minimises rejections."""
    from scipy.optimize import brentq  # late: it is slow to import
    from scipy.special import expit

    logs = log_priors(scenario)
    shift = brentq(lambda x: expit(logs + x).sum() - scenario.targets, -50, 50 - logs.min())
    chances: NDArray[np.float64] = expit(logs + shift)
    return chances
