from collections import Counter

import numpy as np
import pytest

from ccs_hw.core.evidence import Model
from ccs_hw.core.policies import POLICIES
from ccs_hw.core.search import Search

CASE_1, CASE_2 = Model(1, 4), Model(100, 1)
SCORES = [-3.0, 2.0, -1.0, 5.0, 0.0, -2.0]  # ranked 3, 1, 4, 2, 5, 0


def places(name, model, receivers, targets, steps=1):
    """The windows heard at each step, while the scores stand still."""
    search = Search(model, SCORES, receivers, targets, 12.0, retune_cost=5)
    policy, heard = POLICIES[name](search, np.random.default_rng(1)), []
    for _ in range(steps):
        for receiver, window, _ in policy.choose(range(receivers)):
            assert window not in (heard[-1] if heard else ()), "a receiver keeps a chosen window"
            search.move(receiver, window)
        heard.append(set(search.window_of))
    return heard


@pytest.mark.parametrize(
    ("model", "receivers", "targets", "expected"),
    [
        (CASE_1, 3, 1, {3, 1, 4}),
        (CASE_1, 2, 3, {1, 4}),
        (CASE_2, 3, 1, {1, 4, 2}),
        (CASE_2, 5, 2, {1, 4, 2, 5, 0}),
        (CASE_2, 2, None, {3, 1}),
    ],
)
def test_dgf_probes_the_windows_next_to_the_gap(model, receivers, targets, expected):
    assert places("dgf", model, receivers, targets) == [expected]


@pytest.mark.parametrize(("model", "leader", "other"), [(CASE_1, 1, 2 / 5), (CASE_2, 0, 3 / 5)])
def test_chernoff_draws_evenly_and_probes_the_leader_only_in_case_1(model, leader, other):
    counts = Counter(window for step in places("chernoff", model, 3, 1, 2000) for window in step)
    assert counts[3] == 2000 * leader
    shares = [counts[window] / 2000 for window in (0, 1, 2, 4, 5)]
    assert shares == pytest.approx([other] * 5, abs=0.04)  # 3.6 standard errors


def test_sluggish_draws_afresh_one_step_in_ten():
    heard = places("sluggish", CASE_1, 3, 1, 5000)
    changed = np.mean([heard[i] != heard[i + 1] for i in range(4999)])
    assert changed == pytest.approx(0.1 * 0.9, abs=0.015)  # one draw in ten repeats the last


def test_sweep_stays_until_its_window_is_closed_and_goes_by_prior_then_index():
    search = Search(CASE_1, [-1.0, 0.0, -1.0, 0.0], 1, 1, 12.0, retune_cost=5)
    policy, order = POLICIES["sweep"](search, np.random.default_rng(0)), []
    while moves := policy.choose([0]):
        order.append(moves[0].window)
        search.move(0, order[-1])
        search.observe(order[-1], -50.0)
        assert not policy.choose([0])
        search.close(order[-1])
    assert order == [1, 3, 0, 2]
