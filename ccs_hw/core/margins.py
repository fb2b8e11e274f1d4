"""The margins of ccs-plus, from the divergences, M, K, L and the price of a retune.

Below, r is that price in steps, and d and u are the nats by which a look lowers a normal window
and raises a target. Each formula balances two costs. The few bare factors are shared by all
settings, and their optimum is broad: tools/bench_policies.py measures them against a grid search.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from ccs_hw.core.evidence import Model


@lru_cache(maxsize=64)
def leave_margin(fall: float, receivers: int, retune_cost: float) -> float:
    """How far a window must trail the best free one before its receiver leaves.

    Leaving at −x costs r + x/(K·d) steps a visit. It misses a target with chance e^−x, which
    multiplies the visits by coth(x/2). The product is least where sinh x − x = r·K·d.
    """
    fall = -math.expm1(-fall)  # a look that settles a window at once is worth about one nat
    price = retune_cost * receivers * fall
    depth = math.cbrt(6 * price)
    for _ in range(6):
        depth = math.asinh(depth + price)
    return max(depth - 0.3 * math.sqrt(fall), 0)  # evidence overshoots a threshold


def hold_chance(rise: float, untried: int, retune_cost: float) -> float:
    """The chance that every target is already being measured, above which no rival is started.

    A visit begun in the t = 1 + 1/u looks that a target takes to show is wasted, and waiting
    instead wastes steps. Over N untried windows the two balance at odds of √(t / (r·N)).
    """
    return 1 / (1 + max(math.sqrt(retune_cost * untried / (1 + 1 / rise)) / 1.3, 0.1))


@dataclass(frozen=True, slots=True)
class GapPlan:
    """How to open the gap of the paper's stopping rule, which sinking rivals widens too."""

    rival_margin: float
    """The leave margin while rivals are being ruled out; 0 if only the leaders are raised."""
    steps_saved_per_nat: float
    """What ruling out saves, for each nat that the gap still lacks; 0 if it is not done."""
    leaves_leaders: bool
    """Case 2, with work for every receiver among the rivals."""
    turn_nats: float
    """With L > K, how far a leader is raised past the weakest before another gets a turn."""


@lru_cache(maxsize=64)
def gap_plan(
    model: Model, windows: int, receivers: int, targets: int, lead: float, retune_cost: float
) -> GapPlan:
    rivals, receivers, turn_nats = windows - targets, min(receivers, windows), math.inf
    rise = model.target_divergence
    if 1 < receivers < targets:  # long turns leave receivers idle at the end; short ones retune
        turn_nats = 1 + 2 * math.sqrt(targets * lead * retune_cost * rise)

    # The gap's growth in nats a step, for three uses of the receivers. The last two are the
    # paper's cases, except that half of a rival's last look is wasted and leaving leaders costs.
    fall = 1 / (1 / model.normal_divergence + 0.5 / lead)
    leaders_only = rise * min(receivers / targets, 1)
    leaders_first = leaders_only + fall * max(receivers - targets, 0) / rivals
    rivals_first = fall * min(receivers / rivals, 1) + rise * max(receivers - rivals, 0) / targets
    case_2 = lead / leaders_first - lead / rivals_first > 2 * retune_cost * targets
    best_rate = rivals_first if case_2 else leaders_first

    # Ruling out visits the one rival in L + 1 that a search for the targets never reaches, and
    # returns to others, unless there are receivers enough to stay on them.
    saved = 1 / leaders_only - 1 / best_rate
    extra_visits = rivals / (targets + 1) * (3 - 2 * receivers / windows)
    if lead * saved <= retune_cost * extra_visits:
        return GapPlan(0, 0, False, turn_nats)
    depth = lead * (1 if case_2 else 1 - leaders_only / best_rate)
    # One pass to that depth, as in CCS, unless retunes are so cheap that even progress is better.
    margin = min(depth, math.sqrt(rivals * depth * retune_cost * best_rate))
    return GapPlan(margin, saved, case_2 and receivers < rivals, turn_nats)
