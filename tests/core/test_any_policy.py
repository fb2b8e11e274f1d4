"""The contract of every policy in a scan, where receivers ask in any order and may fail."""

import math
import random

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ccs_hw.core.evidence import Model
from ccs_hw.core.policies import POLICIES
from ccs_hw.core.search import Search

LEAD = 6.0
MODELS = [Model(1, 4), Model(4, 1), Model(100, 1), Model(1, 100)]


def ask(search, policy, free):
    """Make the moves that a policy asks for, checking each against the contract."""
    moves = policy.choose(free)
    assert len({move.receiver for move in moves}) == len(moves)
    for receiver, window, reason in moves:
        assert receiver in free
        assert search.is_open[window]
        assert search.receiver_on[window] is None
        assert reason
        search.move(receiver, window)
    return moves


def look(search, receiver, is_target, chance):
    """One sample; returns whether it settled the window as a target."""
    if search.is_resting(receiver):
        return False
    window, model = search.window_of[receiver], search.model
    power = model.target_power if is_target[window] else model.normal_power
    search.observe(window, search.score[window] + model.llr(chance.expovariate(1 / power), 1.0))
    if abs(search.score[window]) >= LEAD:
        search.close(window)
    return search.score[window] >= LEAD


@pytest.mark.parametrize("name", POLICIES)
@settings(max_examples=150)
@given(
    priors=st.lists(st.sampled_from([0.0, 0.0, -0.5, -4.0]), min_size=1, max_size=14),
    receivers=st.integers(1, 9),
    targets=st.none() | st.integers(1, 16) | st.integers(1, 3),
    model=st.sampled_from(MODELS),
    retune_cost=st.sampled_from([0, 0.2, 5, 1e4]),
    density=st.sampled_from([0, 0.15, 0.5, 1]),
    together=st.booleans(),
    trouble=st.sampled_from([0, 0.1]),
    seed=st.integers(0, 2**32),
)
def test_every_window_gets_settled_whatever_happens_to_the_receivers(
    name, priors, receivers, targets, model, retune_cost, density, together, trouble, seed
):
    assume(name != "ccs" or (targets or math.inf) <= receivers)
    receivers = 1 if name == "dbs" else receivers
    chance = random.Random(seed)
    is_target = [chance.random() < density for _ in priors]
    search = Search(
        model, priors, receivers, targets, LEAD, retune_cost=retune_cost, own_evidence=True
    )
    policy = POLICIES[name](search, np.random.default_rng(seed))
    alive = list(range(receivers))
    for turn in range(20_000):
        if not any(search.is_open):
            return
        if turn < 200 and chance.random() < trouble:
            disturb(search, policy, alive, chance)
        free = alive if together else [chance.choice(alive)]
        ask(search, policy, free)
        assert policy.phase in ("exploration", "exploitation")
        if together:
            assert not all(map(search.is_resting, alive))
        for receiver in free:
            if look(search, receiver, is_target, chance) and search.targets:
                search.targets = max(search.targets - 1, 1)
    pytest.fail(f"still open: {search.ranking}")


def disturb(search, policy, alive, chance):
    receiver, window = chance.randrange(len(search.window_of)), chance.randrange(len(search.score))
    match chance.choice(["die or rejoin", "decline", "displace", "reopen", "remeasure"]):
        case "die or rejoin" if receiver not in alive:
            alive.append(receiver)
        case "die or rejoin" if len(alive) > 1:
            alive.remove(receiver)
            search.move(receiver, None)
        case "decline":
            policy.choose(alive)
        case "displace" if receiver in alive and search.receiver_on[window] is None:
            search.move(receiver, window)
        case "reopen":
            search.observe(window, chance.uniform(-LEAD, LEAD))
        case "remeasure":
            search.retune_cost = chance.choice([0, 1, 300])
            search.samples_per_look = chance.choice([1, 4096])


@pytest.mark.parametrize("name", POLICIES)
def test_the_likeliest_window_is_heard_first(name):
    priors = [-3.0] * 20
    priors[13] = 0.0
    search = Search(Model(1, 4), priors, 1, 1, LEAD, retune_cost=5, own_evidence=True)
    ask(search, POLICIES[name](search, np.random.default_rng(0)), [0])
    assert search.window_of == [13]


@pytest.mark.parametrize("name", POLICIES)
def test_scores_far_out_of_the_range_of_exp_do_no_harm(name):
    scores = [1e9, -1e9, 800.0, -800.0, 0.0, -1e9]
    receivers = 1 if name == "dbs" else 3
    search = Search(Model(1, 1e12), scores, receivers, 2, 700.0, retune_cost=5, own_evidence=True)
    policy = POLICIES[name](search, np.random.default_rng(0))
    for _ in scores:
        ask(search, policy, range(receivers))
        search.close(next(w for w in search.window_of if w is not None and search.is_open[w]))
    assert not any(search.is_open)
