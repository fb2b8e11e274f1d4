"""Simulated searches: the policies that drive the radios, under the paper's bare stopping rule."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, count

import numpy as np
from numpy.typing import NDArray

from ccs_hw.core.policies import POLICIES, PolicyFactory
from ccs_hw.core.policies.sluggish import Sluggish
from ccs_hw.core.search import Search
from ccs_hw.study.dwell import sweep_dwell
from ccs_hw.study.priors import draw_targets, log_priors
from ccs_hw.study.scenario import Scenario


def new_search(scenario: Scenario) -> Search:
    return Search(
        scenario.model,
        log_priors(scenario).tolist(),
        scenario.receivers,
        scenario.targets,
        scenario.lead,
        retune_cost=scenario.switch_ratio,
    )


def run_batch(name: str, scenario: Scenario, seed: int, trials: range) -> NDArray[np.int64]:
    """(wrong, steps, retunes) for each of the numbered trials of a named policy."""
    factory = (
        partial(Sluggish, chance=scenario.sluggish_p) if name == "sluggish" else POLICIES[name]
    )
    dwell = sweep_dwell(scenario) if name == "sweep" else None
    # A trial's stream depends on its number alone: any split into batches gives the same figures,
    # and all policies meet the same targets, which sharpens their comparison.
    streams = (np.random.default_rng([seed, trial]) for trial in trials)
    return np.array([run_trial(factory, scenario, rng, dwell) for rng in streams], dtype=np.int64)


def run_trial(
    factory: PolicyFactory, scenario: Scenario, rng: np.random.Generator, dwell: int | None = None
) -> tuple[bool, int, int]:
    """Searches until the L-th score leads the next by −log c, or each cell has `dwell` looks."""
    search, targets, lead = new_search(scenario), scenario.targets, scenario.lead
    truth = draw_targets(scenario, rng)
    normal_llrs, target_llrs = (_llrs(scenario, rng, is_target) for is_target in (False, True))
    policy, receivers = factory(search, rng), range(scenario.receivers)
    score, ranking, steps, retunes = search.score, search.ranking, 0, 0
    while ranking if dwell else ranking[targets][0] - ranking[targets - 1][0] < lead:
        steps += 1
        for receiver, cell, _ in policy.choose(receivers):
            search.move(receiver, cell)
            retunes += 1
        heard = [w for w in search.window_of if w is not None and search.is_open[w]]
        for cell in heard:
            search.observe(cell, score[cell] + next(target_llrs if cell in truth else normal_llrs))
        if dwell and steps % dwell == 0:
            for cell in heard:
                search.close(cell)
    named = sorted(range(scenario.channels), key=score.__getitem__)[-targets:]
    return set(named) != truth, steps, retunes


def _llrs(scenario: Scenario, rng: np.random.Generator, is_target: bool) -> Iterator[float]:
    """Yields the LLRs of an endless series of samples. Their energy is exponential."""
    model = scenario.model
    power = model.target_power if is_target else model.normal_power
    blocks = (model.llr(rng.exponential(power, 256), np.ones(1)).tolist() for _ in count())
    return chain.from_iterable(blocks)
