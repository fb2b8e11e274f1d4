"""A watch on radios that have to retune: where it listens, and what it counts."""

from collections import Counter

import numpy as np
import pytest

from ccs_hw import AliveEvent, Channel, LookEvent, TransmissionEvent, TuneEvent, VerdictEvent
from tests.scan.harness import of_kind
from tests.scan.stepped_radios import Sender, at_random, periodic, watch

TWENTY_WINDOWS = {"bands": "100M:116M:50k", "revisit_s": 2}
FOUR_WINDOWS = {"bands": "100M:103.2M:50k"}
ONE_WINDOW = {"bands": "100M:100.8M:25k"}


def caught(sender, events):
    heard = [
        (event.start_s, event.end_s)
        for event in of_kind(events, TransmissionEvent)
        if abs(event.center_hz - sender.center_hz) < sender.width_hz
    ]
    return [any(a < end and start < b for a, b in heard) for start, end in sender.times]


def visits(events, start_s, end_s):
    return Counter(e.window for e in of_kind(events, LookEvent) if start_s < e.at_s < end_s)


@pytest.mark.parametrize("times", [periodic(0.03, 0.43, 14, 0.2), at_random(0.03, 0.43, 14, 1)])
def test_a_watch_learns_where_bursts_come_and_keeps_its_revisit_time(times):
    beacon, newcomer = Sender(107.325e6, 40e3, 20, times), Sender(113.125e6, 50e3, 3, [(7, 99)])
    result, events = watch([beacon, newcomer], 14, **TWENTY_WINDOWS)
    _, round_robin = watch([beacon], 14, policy="sweep", **TWENTY_WINDOWS)
    share = sum(caught(beacon, events)) / len(times)
    assert share > 0.6
    assert share > 3 * sum(caught(beacon, round_robin)) / len(times)
    found = [e for e in of_kind(events, VerdictEvent) if e.verdict == "busy" and e.index == 262]
    assert 7 < found[0].at_s < 7 + 3 * 2
    assert result.longest_gap_s <= 2


def test_a_window_that_has_gone_quiet_is_forgotten():
    beacon = Sender(100.325e6, 40e3, 20, periodic(0.01, 0.11, 1.5, 0.2))
    _, events = watch([beacon], 14, bands="100M:106.4M:100k", revisit_s=0.2)
    early, late = visits(events, 1, 2), visits(events, 12, 14)
    assert early[0] > 2 * early[5]
    assert late[0] < 1.5 * late[5]


@pytest.mark.parametrize("policy", ["ccs-plus", "sweep"])
def test_a_price_makes_stays_as_long_as_the_revisit_time_allows(policy):
    result, _ = watch([], 6, retune_cost_s="200ms", revisit_s=2, policy=policy, **FOUR_WINDOWS)
    assert result.retunes < 4 * 6
    assert 1 < result.longest_gap_s <= 2
    assert result.heard_share == pytest.approx(min(c.heard_s for c in result.channels) / 6, 0.02)


def test_a_price_also_spaces_out_the_looks_from_another_centre():
    carrier, band = Sender(100.1955e6, 400, 40), {"bands": "100M:100.4M:25k"}  # on the centre
    free, priced = (watch([carrier], 3, retune_cost_s=s, **band)[0].retunes for s in (0, 0.2))
    assert free > 15 and priced == 5


def test_a_price_alone_sets_the_revisit_time():
    result, _ = watch([], 3, retune_cost_s="200ms", **FOUR_WINDOWS)
    assert result.revisit_s == pytest.approx(4) and result.retunes < 8


def test_a_watch_hops_fast_only_once_short_bursts_are_detected():
    beacon = Sender(100.325e6, 40e3, 20, periodic(0.02, 0.13, 4, 2))
    _, events = watch([beacon], 4, **FOUR_WINDOWS)
    tunes_s = [event.at_s for event in of_kind(events, TuneEvent)]
    quiet, active = (sum(start < at_s < start + 1 for at_s in tunes_s) for start in (1, 3))
    assert 30 < quiet < 55 and active > 1.5 * quiet
    assert sum(e.heard_s for e in of_kind(events, LookEvent) if 1 < e.at_s < 2) > 0.7
    assert all(caught(beacon, events)[-6:])


def test_a_prior_draws_more_visits():
    channels = [Channel(100e6 + 1e6 * n, 50e3, prior=16 if n == 3 else 1) for n in range(8)]
    counts = visits(watch([], 3, channels=channels)[1], 1, 3)
    assert counts[3] > 2.5 * counts[0] > 0


@pytest.mark.parametrize("radios", [1, 2])
def test_occupancy_is_not_raised_by_listening_where_it_is_busy(radios):
    senders = [
        Sender(100.325e6, 40e3, 20, periodic(0.02, 0.2, 12)),
        Sender(101.125e6, 40e3, 15, at_random(0.05, 0.2, 12, 2)),
        Sender(102.725e6, 40e3, 15, periodic(0.5, 1.1, 12)),
    ]
    result, _ = watch(senders, 12, radios=radios, **FOUR_WINDOWS)
    shares = [channel.occupancy for channel in result.channels if channel.occupancy]
    assert shares == pytest.approx([sender.share(12) for sender in senders], rel=0.25)


def test_a_transmission_has_its_times_place_and_peak_and_its_key_clicks_are_not_listed():
    times = [(0.4, 0.7), (1.0, 1.05)]
    result, events = watch([Sender(100.2375e6, 12e3, 45, times)], 1.5, read_s=0, **ONE_WINDOW)
    sent = of_kind(events, TransmissionEvent)
    assert [(e.start_s, e.end_s) for e in sent] == [pytest.approx(t, abs=0.005) for t in times]
    for event in sent:
        assert (event.center_hz, event.width_hz) == pytest.approx((100.2375e6, 12e3), abs=3e3)
        assert event.snr_db == pytest.approx(45, abs=1.5)
    assert len(result.signals) == 1


def test_the_peak_of_a_steady_signal_is_its_level():
    result, _ = watch([Sender(101.2e6, 300e3, 12)], 3, **FOUR_WINDOWS)
    assert [signal.snr_db for signal in result.signals] == pytest.approx([12], abs=1)


def test_a_quiet_watch_sends_an_alive_event_each_second():
    alive = of_kind(watch([], 3.5, **FOUR_WINDOWS)[1], AliveEvent)
    assert [event.at_s for event in alive] == pytest.approx([1, 2, 3], abs=0.1)
    assert {(len(event.signals), len(event.reasons)) for event in alive} == {(0, 0)}


def left_untested(events):
    """Counts the looks that were reported after their radio had gone to another window."""
    tuned, count = None, 0
    for event in events:
        tuned = event.window if isinstance(event, TuneEvent) else tuned
        count += isinstance(event, LookEvent) and event.window != tuned
    return count


def test_a_radio_leaves_a_quiet_window_at_once_and_comes_back_for_evidence():
    newcomer = Sender(113.125e6, 50e3, 3, [(1, 99)])
    result, events = watch([newcomer], 2, bands="100M:132M:50k", revisit_s=2)
    assert left_untested(events) > 0.7 * result.looks
    [found] = [e for e in of_kind(events, VerdictEvent) if e.verdict == "busy"]
    looks = [e for e in of_kind(events, LookEvent) if found.index in e.channels and e.at_s > 1]
    assert found.index == 262 and found.at_s < looks[0].at_s + 0.05  # far less than a round


def test_a_radio_that_dwells_waits_for_each_look():
    assert left_untested(watch([], 2, retune_cost_s="50ms", **FOUR_WINDOWS)[1]) == 0


def test_a_slow_round_forgets_its_phase_within_four_turns():
    """Otherwise a beacon whose period is a multiple of the round would be missed for long."""
    looks = of_kind(watch([], 4, **TWENTY_WINDOWS)[1], LookEvent)
    times_s = [
        np.array([e.at_s for e in looks if e.window == w and e.at_s > 0.5]) for w in range(20)
    ]
    spans_s = np.concatenate([one[4:] - one[:-4] for one in times_s])
    assert abs(np.exp(8j * np.pi * spans_s / spans_s.mean()).mean()) < 0.3
