"""The three questions, on the paper's model."""

import math

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ccs_hw import Channel, InputError, LookEvent, Settings, TuneEvent, VerdictEvent, run_scan
from ccs_hw.core.policies import POLICIES
from tests.scan.harness import of_kind, scan

FINDS = pytest.mark.parametrize("find", ["busy", "idle"])


def receivers_for(policy):
    return 1 if policy == "dbs" else 4


@FINDS
def test_auto_settles_every_channel_with_one_retune_each(find):
    result, events = scan(channels=40, find=find, seed=1)
    assert (result.status, result.found, result.retunes) == ("decided", result.truth, 40)
    assert len(result.found) == 3
    assert all(abs(channel.llr) >= math.log(40 / 0.001) for channel in result.channels)
    assert sorted(event.index for event in of_kind(events, VerdictEvent)) == list(range(40))


@FINDS
@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_finds_the_targets(policy, find):
    result, _ = scan(
        channels=20, targets=2, find=find, policy=policy, seed=2, receivers=receivers_for(policy)
    )
    assert (result.status, result.found) == ("decided", result.truth)


def test_targets_lead_the_rest_by_the_papers_margin():
    for seed in range(20):
        result, _ = scan(channels=20, targets=3, seed=seed, error=0.01)
        evidence = sorted((channel.llr or 0 for channel in result.channels), reverse=True)
        assert evidence[2] - evidence[3] >= math.log(3 * 17 / 0.01)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("plant", [0, 1])
def test_claiming_too_many_targets_names_only_the_real_ones(policy, plant):
    result, _ = scan(
        channels=12, targets=2, plant=plant, policy=policy, seed=3, receivers=receivers_for(policy)
    )
    assert (result.status, result.found) == ("fewer", result.truth)


def test_more_targets_than_claimed_gives_the_best_and_a_warning():
    for seed in range(10):
        result, _ = scan(channels=4, targets=1, plant=4, seed=seed, policy="dgf", error=1e-30)
        best = max(result.channels, key=lambda channel: channel.llr)
        assert (result.status, result.found) == ("decided", [best.index])
        assert "more than --targets 1" in result.warnings[0]


@FINDS
def test_first_stops_early(find):
    result, _ = scan(channels=100, first=2, plant=40, find=find, seed=4)
    assert (result.status, len(result.found)) == ("decided", 2)
    assert set(result.found) <= set(result.truth)
    assert sum(channel.looks == 0 for channel in result.channels) > 70


def test_first_gives_up_when_too_few_are_left():
    result, _ = scan(channels=10, first=9, plant=2, seed=4)
    assert result.status == "fewer"
    assert 2 <= sum(channel.verdict == "idle" for channel in result.channels) < 8


@pytest.mark.parametrize("question", [{}, {"targets": 3, "receivers": 2}])
def test_ccs_points_to_ccs_plus_for_what_the_paper_leaves_open(question):
    with pytest.raises(InputError, match="ccs-plus"):
        scan(policy="ccs", **question)


def test_a_sweep_uses_the_minimum_fixed_count_and_auto_under_half_of_it():
    sweep, _ = scan(policy="sweep", seed=5)
    assert {channel.looks for channel in sweep.channels} == {40}
    looks = [run_scan(Settings(seed=seed)).looks for seed in range(5)]
    assert sum(looks) / 5 <= 0.5 * sweep.looks


def test_a_seed_repeats_a_scan():
    assert scan(seed=6, targets=1)[0].channels == scan(seed=6, targets=1)[0].channels
    assert scan(seed=6, targets=1)[0].truth != scan(seed=7, targets=1)[0].truth


def test_likelier_channels_are_measured_first_and_a_wrong_prior_does_no_harm():
    channels = [Channel(1e8 + i * 1e6, 1e6, prior=i / 29) for i in range(30)]
    for seed in range(10):
        result, events = scan(channels=channels, targets=1, receivers=2, seed=seed)
        assert [tune.window for tune in of_kind(events, TuneEvent)[:2]] == [29, 28]
        assert result.found == result.truth


@pytest.mark.parametrize(
    "question",
    [{}, {"find": "idle"}, {"targets": 1}, {"targets": 1, "plant": 0}, {"first": 1}],
    ids=str,
)
def test_mistakes_stay_within_the_stated_chance(question):
    trials, error, mistakes = 300, 0.3, 0
    for seed in range(trials):
        chosen = {"channels": 4, "plant": 1, "sigma_g": 1.6, "error": error} | question
        result = run_scan(Settings(**chosen, seed=seed))
        mistakes += result.found != result.truth
    assert 0 < mistakes <= error * trials


@settings(max_examples=120)
@given(
    channels=st.integers(1, 9),
    receivers=st.integers(1, 11),
    kind=st.sampled_from(["targets", "first", "auto"]),
    policy=st.sampled_from(sorted(POLICIES)),
    find=st.sampled_from(["busy", "idle"]),
    sigma_g=st.sampled_from([2, 10, 0.1]),
    seed=st.integers(0, 999),
    data=st.data(),
)
def test_any_scan_ends_keeps_receivers_apart_and_logs_its_retunes(
    channels, receivers, kind, data, **chosen
):
    if kind != "auto":
        chosen[kind] = data.draw(st.integers(1, channels))
    plant = data.draw(st.integers(0, channels))
    try:
        result, events = scan(channels=channels, receivers=receivers, plant=plant, **chosen)
    except InputError as refusal:
        assert "ccs-plus" in str(refusal)
        assume(False)
    at = {}
    for event in events:
        if isinstance(event, TuneEvent):
            assert event.reason
            assert event.window not in at.values()
            at[event.receiver] = event.window
        elif isinstance(event, LookEvent):
            assert at[event.receiver] == event.window
    assert result.status in ("decided", "fewer")
    assert set(result.found) <= set(result.truth)
    assert result.retunes == len(of_kind(events, TuneEvent))
    assert result.looks == len(of_kind(events, LookEvent))
    assert [event.seq for event in events] == list(range(len(events)))
