"""The changes that a watch reports."""

import threading

import numpy as np
import pytest

from ccs_drivers.emulator import Board, Scene, Signal
from ccs_dsp.cusum import viterbi
from ccs_hw import InputError, LookEvent, Settings, TuneEvent, VerdictEvent, run_scan
from ccs_hw.api.run import Scan
from tests.scan.harness import SyntheticSource, of_kind, scan, watch_plutos

BAND = "99.6M:100.4M:50k"
CHANNEL = 10
AT_HZ = 125e3


def changes(events, index=None):
    """The verdicts after each channel's first."""
    seen, later = set(), []
    for event in of_kind(events, VerdictEvent):
        if event.index in seen and index in (None, event.index):
            later.append(event)
        seen.add(event.index)
    return later


def watch_until(seconds, **settings):
    """Watch until the scan's own clock says so, as fast as it will go."""
    events, stop = [], threading.Event()

    def follow(event):
        events.append(event)
        if isinstance(event, LookEvent) and event.at_s >= seconds:
            stop.set()

    with Scan(Settings(watch=True, **settings), print) as running:
        return running.run([follow], stop, real_time=False), events


def test_a_signal_that_comes_and_goes_is_timed_and_counted():
    source = SyntheticSource(1, lambda t: [(AT_HZ, 50e3, 3)] * (1 < t < 2), until_s=4)
    result, events = scan(source, bands=BAND, watch=True)
    assert [(e.index, e.verdict) for e in changes(events)] == [(CHANNEL, "busy"), (CHANNEL, "idle")]
    assert [e.at_s for e in changes(events)] == pytest.approx([1, 2], abs=0.06)
    assert result.channels[CHANNEL].occupancy == pytest.approx(0.25, abs=0.02)
    assert (result.channels[0].occupancy, result.channels[0].last_busy_s) == (0, None)
    assert result.retunes == 1


@pytest.mark.parametrize("db_per_s", [3, -3])
def test_a_drifting_floor_raises_no_alarm_and_a_steady_carrier_stays(db_per_s):
    source = SyntheticSource(2, lambda t: [(AT_HZ, 50e3, 4)], lambda t: db_per_s * t, until_s=5)
    result, events = scan(source, bands=BAND, watch=True)
    assert (changes(events), result.found) == ([], [CHANNEL])


def test_channels_near_the_threshold_do_not_flap():
    levels = [(-375e3 + 50e3 * i, 50e3, -3.5 + 0.5 * i) for i in range(10)]
    _, events = scan(SyntheticSource(3, lambda t: levels, until_s=8), bands=BAND, watch=True)
    flips = [event.index for event in changes(events)]
    assert len(flips) == len(set(flips))


def test_a_signal_that_fills_the_span_is_a_change_and_never_becomes_the_floor():
    source = SyntheticSource(4, lambda t: [(0, 1e6, 5)] * (t > 0.5), until_s=5)
    result, events = scan(source, bands=BAND, watch=True)
    assert result.found == list(range(16))
    assert len(changes(events)) == 16


def test_a_wide_signal_near_the_limit_of_a_floor_does_not_flap():
    source = SyntheticSource(
        4, lambda t: [(0, 1e6, 0.1 * np.sin(40 * t) + 0.05)] * (t > 0.5), until_s=3
    )
    flips = [event.index for event in changes(scan(source, bands=BAND, watch=True)[1])]
    assert len(flips) == len(set(flips))


def test_listen_holds_a_channel_busy_between_its_bursts():
    source = SyntheticSource(
        5, lambda t: [(AT_HZ, 50e3, 20)] * (0.6 < t < 2 and t % 0.2 < 0.03), until_s=3
    )
    _, events = scan(source, bands=BAND, watch=True, listen_s=0.4)
    assert [e.verdict for e in changes(events, CHANNEL)] == ["busy", "idle"]


def test_false_changes_are_no_more_frequent_than_accepted():
    _, events = watch_until(20, channels=4, plant=0, false_change_s="200ms", sigma_g=1.5, seed=1)
    false_changes = [event for event in changes(events) if event.verdict == "busy"]
    assert 0 < len(false_changes) <= 20 / 0.2


@pytest.mark.parametrize("revisit", [None, "300ms"])
def test_every_window_is_revisited_within_the_stated_time(revisit):
    result, events = watch_until(12, channels=30, churn_s="3s", revisit_s=revisit, seed=2)
    assert 0 < result.longest_gap_s <= result.revisit_s == events[0].question.revisit_s
    assert {event.index for event in changes(events)} == {
        c.index for c in result.channels if c.occupancy
    }
    assert len(changes(events)) >= 6


def test_a_receiver_stays_longer_where_it_suspects_a_change():
    _, events = watch_until(12, channels=30, churn_s="2s", plant=10, seed=3)
    stays, since, all_changes = {True: [], False: []}, {}, changes(events)
    for event in events:
        if isinstance(event, TuneEvent):
            if (visit := since.get(event.receiver)) and event.at_s > 2:
                changed = any(
                    c.index == visit.window and visit.at_s < c.at_s <= event.at_s
                    for c in all_changes
                )
                stays[changed].append(event.at_s - visit.at_s)
            since[event.receiver] = event
    assert np.mean(stays[True]) > np.mean(stays[False])


def test_with_a_receiver_for_every_window_none_retunes():
    assert watch_until(3, channels=4, receivers=5, seed=4)[0].retunes == 4


def test_a_revisit_time_that_cannot_be_met_is_refused():
    with pytest.raises(InputError, match="the least is"):
        run_scan(Settings(watch=True, revisit_s="10ms"))


def test_boards_follow_a_change_through_drift_and_never_report_an_image(libiio):
    signals = (Signal(433.3125e6, 15e3, 55), Signal(436.5125e6, 15e3, 12, on_s=1.5))
    scene = Scene(signals, (Board(), Board(gain_offset_db=3)), drift_db=4, drift_period_s=40)
    result, events = watch_plutos(scene, 3, 2, bands="432M:438M:25k", sample_rate_hz="2.5M")
    busy = {event.center_hz for event in of_kind(events, VerdictEvent) if event.verdict == "busy"}
    assert busy == {433_312_500, 436_512_500}
    assert [result.channels[index].center_hz for index in result.found] == sorted(busy)


@pytest.mark.parametrize("rows", [1, 2, 7, 64, 100])
def test_time_on_the_air_matches_its_recursion(rows):
    evidence, carried = np.random.default_rng(rows).normal(0, 2, (rows, 9)), np.linspace(-9, 9, 9)
    evidence[0] = -abs(evidence[0])
    lead, leads = carried, []
    for row in evidence:
        leads.append(lead := row + lead.clip(-3, 3))
    on, after = viterbi(evidence, np.ones(9, bool), 3.0, carried)
    assert after == pytest.approx(lead.clip(-3, 3))
    assert on[np.array(leads) > 3].all()
    assert not on[np.array(leads) < -3].any()
