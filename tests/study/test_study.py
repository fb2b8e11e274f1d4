import math
import socket
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ccs_drivers.errors import CcsError, InputError
from ccs_hw import Scenario, simulate
from ccs_hw.core.policies import POLICIES
from ccs_hw.study.dwell import sweep_dwell
from ccs_hw.study.trial import run_trial
from tools.reference import PAPER_POLICIES, SCENARIOS, STEPS_AND_RETUNES, TUNED_COST

SMALL = Scenario(channels=12, receivers=3)


def study(scenario, policy, trials):
    return simulate(scenario, policy, trials=trials, seed=1, jobs=1)[0]


@pytest.mark.parametrize("policy", PAPER_POLICIES)
@pytest.mark.parametrize("key", ["A", "F"])
def test_the_papers_policies_match_the_reference(key, policy):
    row, slack = study(SCENARIOS[key], policy, 400), 0.15 if policy == "ccs" else 0.05
    steps, retunes = STEPS_AND_RETUNES[key][PAPER_POLICIES.index(policy)]
    assert row.steps == pytest.approx(steps, abs=max(slack * steps, 3 * row.steps_se))
    assert row.retunes == pytest.approx(retunes, abs=max(slack * retunes, 3 * row.retunes_se))


@pytest.mark.parametrize("key", ["A", "E", "F", "I"])
def test_the_default_costs_no_more_than_tuned_hysteresis(key):
    row = study(SCENARIOS[key], "ccs-plus", 400)
    assert row.cost < TUNED_COST[key] + 2.5 * row.cost_se


def test_the_retunes_of_ccs_and_the_default_stay_bounded_while_those_of_dgf_grow():
    scenario = SCENARIOS["A"]

    def growth(policy):
        tiny = study(replace(scenario, delay_cost=1e-30), policy, 150)
        return tiny.retunes / study(scenario, policy, 150).retunes

    assert growth("ccs-plus") < 1.15
    assert growth("ccs") < 1.4
    assert growth("dgf") > 1.9


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("sigma_g", [2, 0.5])
def test_mistakes_happen_but_within_the_bound(policy, sigma_g):
    receivers = 1 if policy == "dbs" else 2
    scenario = Scenario(
        channels=6, receivers=receivers, targets=2, sigma_g=sigma_g, delay_cost=0.02
    )
    row = study(scenario, policy, 600)
    assert 0 < row.error_rate < scenario.error_bound + 2 * row.error_rate_se


@pytest.mark.parametrize("name", [name for name in POLICIES if name != "sweep"])
@settings(max_examples=80)
@given(
    channels=st.integers(2, 12),
    receivers=st.integers(1, 14),
    targets=st.integers(1, 11) | st.integers(1, 3),
    sigma_g=st.sampled_from([0.1, 0.5, 2, 10]),
    delay_cost=st.sampled_from([0.5, 1e-2, 1e-9]),
    switch_ratio=st.sampled_from([0, 0.05, 5, 1e6]),
    weights=st.none() | st.lists(st.sampled_from([1, 0.3, 1e-3, 1e-20, 0]), min_size=12),
)
def test_every_search_ends_and_counts_its_retunes(name, weights, **values):
    if name == "dbs":
        values["receivers"] = 1
    if weights:
        values["priors"] = weights[: values["channels"]]
        assume(np.count_nonzero(values["priors"]) >= values["targets"])
    assume(values["targets"] < values["channels"])
    assume(name != "ccs" or values["targets"] <= values["receivers"])
    asked = []

    class Watched:
        def __init__(self, search, rng):
            self.search, self.policy = search, POLICIES[name](search, rng)

        def choose(self, free):
            places = [window for window in self.search.window_of if window is not None]
            assert len(places) == len(set(places))
            assert len(asked) < 20_000
            asked.append(self.policy.choose(free))
            return asked[-1]

    _, steps, retunes = run_trial(Watched, Scenario(**values), np.random.default_rng(0))
    assert (steps, retunes) == (len(asked), sum(map(len, asked)))


@pytest.mark.parametrize(("key", "samples"), [("A", 19), ("B", 20), ("H", 177)])
def test_a_sweep_dwells_as_long_as_an_error_of_a_thousandth_needs(key, samples):
    scenario = SCENARIOS[key]
    assert sweep_dwell(replace(scenario, delay_cost=1e-3 / (scenario.channels - 1))) == samples


@pytest.mark.parametrize("sigma_g", [1.3, 1 / 1.3])
def test_the_dwell_of_a_sweep_is_the_least_that_meets_the_bound(sigma_g):
    scenario = Scenario(channels=6, targets=2, sigma_g=sigma_g, delay_cost=0.2 / 8)
    dwell, rng = sweep_dwell(scenario), np.random.default_rng(1)

    def error_rate(samples):
        energy = rng.gamma(samples, size=(200_000, 6)) * ([sigma_g**2] * 2 + [1] * 4)
        energy *= np.sign(sigma_g - 1)
        return np.mean(energy[:, :2].min(axis=1) < energy[:, 2:].max(axis=1))

    assert error_rate(dwell) < 0.2 < error_rate(dwell - 1)


def test_a_sweep_costs_what_the_reference_says():
    assert [study(SCENARIOS[key], "sweep", 2).cost for key in "AC"] == [690, 975]


def test_risk_and_loss_follow_the_papers_formulas():
    row = study(replace(SMALL, delay_cost=0.05), "dgf", 300)
    assert row.error_rate > 0
    assert row.bayes_risk == pytest.approx(row.error_rate + 0.05 * (row.steps + 5 * row.retunes))
    bound = -0.05 * math.log(0.05) / (1.6137 + 2 * 0.6363 / 11)
    assert row.relative_loss == pytest.approx(row.bayes_risk / bound - 1, rel=1e-4)


def test_the_standard_error_is_the_spread_between_seeds():
    rows = [simulate(SMALL, "dgf", trials=25, seed=seed, jobs=1)[0] for seed in range(60)]
    spread = np.std([row.retunes for row in rows], ddof=1)
    assert np.mean([row.retunes_se for row in rows]) == pytest.approx(spread, rel=0.3)


def test_progress_counts_every_trial():
    done = []
    simulate(SMALL, ["dgf", "ccs"], trials=510, jobs=1, progress=done.append)
    assert (sum(done), len(done)) == (1020, 4)


def test_a_dask_cluster_gives_the_same_figures():
    from distributed import LocalCluster

    options = {"policies": ["chernoff", "ccs-plus"], "trials": 520, "seed": 3}
    with LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", threads_per_worker=2
    ) as cluster:
        remote = simulate(SMALL, dask=cluster.scheduler_address, **options)
        assert cluster.scheduler.n_tasks == 4
    assert remote == simulate(SMALL, jobs=1, **options)


def test_a_scheduler_that_does_not_answer_is_a_fault_that_names_it(monkeypatch):
    monkeypatch.setattr("ccs_hw.study.workers._CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and never listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(CcsError, match=f"no Dask scheduler answers at {address}"):
            simulate(SMALL, dask=address)


@pytest.mark.parametrize("values", [{"channels": 2.5}, {"sigma_g": math.nan}, {"targets": None}])
def test_a_value_of_the_wrong_kind_is_refused_by_name(values):
    with pytest.raises(InputError, match=next(iter(values)).replace("_", "-")):
        Scenario(**values)
