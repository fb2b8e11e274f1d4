import math
import random

import numpy as np
import pytest

from ccs_hw.core.evidence import Model
from ccs_hw.core.margins import leave_margin
from ccs_hw.core.policies import POLICIES
from ccs_hw.core.search import Search

BUSY = Model(1, 4)


def situation(scores, places, targets=1, retune_cost=5, model=BUSY, own_evidence=True):
    search = Search(
        model,
        scores,
        len(places),
        targets,
        11.5,
        retune_cost=retune_cost,
        own_evidence=own_evidence,
    )
    for receiver, window in enumerate(places):
        search.move(receiver, window)
    return search, POLICIES["ccs-plus"](search, np.random.default_rng(0))


def moves(*args, **options):
    search, policy = situation(*args, **options)
    return [move[:2] for move in policy.choose(range(len(search.window_of)))]


def scan(name, seed, truth, channels=30, receivers=4, targets=1, model=BUSY):
    """Stop on own evidence, as a scan does. Returns the steps and the retunes."""
    chance, steps, retunes, sought = random.Random(seed), 0, 0, targets or math.inf
    search, _ = situation([0.0] * channels, [None] * receivers, targets, model=model)
    policy = POLICIES[name](search, np.random.default_rng(seed))
    while sought and any(search.is_open):
        steps += 1
        for receiver, window, _ in policy.choose(range(receivers)):
            search.move(receiver, window)
            retunes += 1
        for window in [w for w in search.window_of if w is not None and search.is_open[w]]:
            power = model.target_power if window in truth else model.normal_power
            score = search.score[window] + model.llr(chance.expovariate(1 / power), 1)
            search.observe(window, score)
            if abs(score) >= search.lead:
                search.close(window)
                sought -= score > 0
                search.targets = targets and max(sought, 1)
    return steps, retunes


def test_the_leave_margin_is_zero_for_free_retunes_and_grows_with_their_price():
    margins = [leave_margin(0.64, 4, price) for price in (0, 0.1, 5, 100, 1e9)]
    assert margins[0] == 0
    assert margins == sorted(set(margins))


def test_for_faint_signals_the_leave_margin_minimises_its_cost():
    fall, receivers, price = 1e-4, 4, 2000
    depth = np.linspace(0.01, 10, 5000)
    cost = (price + depth / (receivers * fall)) / np.tanh(depth / 2)
    assert leave_margin(fall, receivers, price) == pytest.approx(depth[cost.argmin()], abs=0.02)


def test_a_receiver_leaves_only_for_a_window_that_leads_by_the_margin():
    assert moves([-1.5] + [0] * 99, [0]) == []
    assert moves([-2.5] + [0] * 99, [0]) == [(0, 1)]
    assert moves([-0.1] + [0] * 99, [0], retune_cost=0) == [(0, 1)]


def test_all_hold_still_behind_a_clear_leader_but_not_while_a_target_is_missing():
    scores = [5, -6, -6] + [0] * 97
    assert moves(scores, [0, 1, 2]) == []
    assert moves(scores, [0, 1, 2], targets=2) == [(1, 3), (2, 4)]


def test_costly_retunes_start_fewer_receivers():
    started = [len(moves([0] * 200, [None] * 50, retune_cost=price)) for price in (0, 5, 1e6)]
    assert started == [50, 10, 1]


def test_in_case_2_a_leader_is_left_only_if_ruling_out_the_rest_is_enough():
    options = {"model": Model(100, 1), "retune_cost": 0.01}
    assert moves([4] + [0] * 4, [0], own_evidence=False, **options) == [(0, 1)]
    assert moves([4] + [0] * 4, [0], own_evidence=True, **options) == []


def test_in_case_2_the_leader_is_still_heard_if_a_look_at_each_rival_would_take_longer():
    assert moves([4] + [0] * 15, [0], model=Model(64, 1), retune_cost=0, own_evidence=False) == []


def test_with_more_targets_than_receivers_a_leader_is_left_once_it_is_far_enough_ahead():
    assert moves([11, 0, 0, 0], [0], targets=2, own_evidence=False) == []
    assert moves([12, 0, 0, 0], [0], targets=2, own_evidence=False) == [(0, 1)]


def test_the_phase_is_exploitation_once_every_target_has_a_clear_candidate():
    assert situation([6, 0.2, 0], [0], targets=1)[1].phase == "exploitation"
    assert situation([6, 0.2, 0], [0], targets=2)[1].phase == "exploration"


@pytest.mark.parametrize("receivers", [1, 4, 30, 45])
def test_with_an_unknown_number_of_targets_each_window_costs_one_retune(receivers):
    assert scan("ccs-plus", 1, {3, 17}, receivers=receivers, targets=None)[1] == 30


def test_a_band_with_no_target_is_settled_in_about_two_passes():
    assert np.mean([scan("ccs-plus", seed, set())[1] for seed in range(20)]) < 2.1 * 30


@pytest.mark.parametrize(("model", "targets"), [(BUSY, 1), (BUSY, 3), (Model(9, 1), 1)])
def test_it_costs_less_than_every_other_policy_when_targets_need_their_own_evidence(model, targets):
    def cost(name):
        truths = [set(random.Random(seed).sample(range(30), targets)) for seed in range(90)]
        runs = [scan(name, 99 + i, t, targets=targets, model=model) for i, t in enumerate(truths)]
        return np.mean(runs, axis=0) @ [1, 5]

    assert min(POLICIES.keys() - {"dbs"}, key=cost) == "ccs-plus"
