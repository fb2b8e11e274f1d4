from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from ccs_hw import InputError, LookEvent, Scenario, Settings, run_scan, simulate
from ccs_hw.core.evidence import Model
from ccs_hw.core.policies import POLICIES
from ccs_hw.core.search import Search

CASE_1, CASE_2 = Model(1, 4), Model(100, 1)
SCORES = [-3.0, 2.0, -1.0, 9.0, 0.0, -8.0]
LEAD = 11.5


def heard(model, scores, targets, retune_cost=0, own_evidence=False):
    search = Search(
        model, scores, 1, targets, LEAD, retune_cost=retune_cost, own_evidence=own_evidence
    )
    [move] = POLICIES["dbs"](search, np.random.default_rng(0)).choose([0])
    return move.window


def test_case_1_probes_the_best_window_that_is_not_yet_declared():
    assert heard(CASE_1, SCORES, 2) == 3
    assert heard(CASE_1, [*SCORES, 14.0], 2) == 3  # 14 leads the best rival, 2, by enough


def test_case_2_probes_the_worst_window_that_is_not_yet_ruled_out():
    assert heard(CASE_2, SCORES, 1) == 2  # −3 and −8 trail 9 by enough
    assert heard(CASE_2, SCORES, 2) == 5
    assert heard(CASE_2, SCORES, 1, own_evidence=True) == 5


def test_the_case_turns_where_the_offset_makes_up_for_the_divergences():
    up, down, m = CASE_2.target_divergence, CASE_2.normal_divergence, len(SCORES)
    offset_per_step = (m - 2) * up * down / ((m - 1) * LEAD)
    price = (down / (m - 1) - up) / offset_per_step
    assert [heard(CASE_2, SCORES, 1, price * share) for share in (0.99, 1.01)] == [2, 3]


def test_in_case_2_its_retunes_stay_bounded_while_those_of_dgf_grow():
    near = Scenario(channels=4, receivers=1, sigma_f=3, sigma_g=1, switch_ratio=0)
    scenarios = [near, replace(near, delay_cost=1e-40)]
    dbs, dgf, far_dbs, far_dgf = simulate(scenarios, ["dbs", "dgf"], trials=100, jobs=1)
    assert far_dbs.retunes < 1.25 * dbs.retunes
    assert far_dgf.retunes > 3 * dgf.retunes
    assert far_dbs.steps == pytest.approx(far_dgf.steps, rel=0.1)


def test_in_case_2_mistakes_happen_but_within_the_bound():
    scenario = Scenario(
        channels=4, receivers=1, sigma_f=3, sigma_g=1, delay_cost=0.03, switch_ratio=0
    )
    [row] = simulate(scenario, "dbs", trials=600, jobs=1)
    assert 0 < row.error_rate < scenario.error_bound


def scan(**settings):
    """The result, and the windows in the order of their visits."""
    events = []
    result = run_scan(Settings(policy="dbs", receivers=1, **settings), on_event=events.append)
    return result, [w for w, _ in groupby(e.window for e in events if isinstance(e, LookEvent))]


def test_a_scan_in_case_2_rules_out_the_rest_and_then_confirms_what_is_left():
    for seed in range(5):
        result, visits = scan(channels=3, targets=1, find="idle", sigma_g=3, error=1e-30, seed=seed)
        assert result.found == result.truth == visits[-1:]
        assert sorted(channel.verdict for channel in result.channels) == ["busy", "busy", "idle"]


def test_a_scan_for_every_verdict_visits_each_window_once():
    result, visits = scan(channels=20, seed=1)
    assert (result.found, visits) == (result.truth, list(range(20)))


def test_a_scan_refuses_a_second_receiver():
    with pytest.raises(InputError, match="one receiver, and has 2: give --receivers 1"):
        run_scan(Settings(policy="dbs", receivers=2, targets=1))
