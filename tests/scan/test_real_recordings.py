"""Public recordings, with model-labelled expectations."""

import pytest

from ccs_hw import VerdictEvent
from tests.scan.harness import mhz, of_kind, scan

FM = {"bands": "97.2M:98.8M:200k", "min_snr_db": -6, "noise_uncertainty_db": 0.3}
NFM = {"bands": "144.36875M:144.58125M:12.5k", "min_snr_db": 6}


@pytest.fixture
def replay(data):
    return lambda name, **settings: scan(backend="replay", recording=data / "iq" / name, **settings)


def test_gsm_carriers_are_busy_in_a_span_that_is_mostly_signal(replay):
    result, _ = replay("usrp_gsm_941M_4000k.cf32", bands="939.5M:942.5M:200k", min_snr_db=6)
    assert {939.8, 940.0, 940.8, 941.0, 941.2} <= set(mhz(result, "busy"))
    assert {941.6, 942.2} <= set(mhz(result, "idle"))


def test_a_weak_station_is_found_beside_a_dc_spike(replay):
    result, _ = replay("hackrf_fm_98M_2000k.sigmf-meta", **FM)
    assert (result.status, mhz(result, "busy")) == ("decided", [98.1])


def test_ccs_finds_the_station_with_two_narrow_receivers(replay):
    question = {"policy": "ccs", "targets": 1, "window_hz": "200k", "receivers": 2}
    result, _ = replay("hackrf_fm_98M_2000k.sigmf-meta", **FM, **question)
    assert [result.channels[index].center_hz for index in result.found] == [98_100_000]


def test_noise_is_idle_and_holds_no_target(replay):
    result, _ = replay("rtl_noise_unknownfreq_2048k.cu8", center_hz="100M", channels=100)
    assert len(mhz(result, "idle")) == 100
    result, _ = replay("rtl_noise_unknownfreq_2048k.cu8", center_hz="100M", channels=100, targets=1)
    assert (result.status, result.found) == ("fewer", [])


def test_listening_catches_a_transmission_that_starts_late(replay):
    result, _ = replay("rtl_nfm_144.47M_280k.cu8", **NFM, listen_s="2s")
    quiet = {144.375, 144.3875, 144.4, 144.4125, 144.425, 144.4375, 144.5625, 144.575}
    assert 144.5 in mhz(result, "busy")
    assert quiet <= set(mhz(result, "idle"))


def test_a_watch_times_a_transmission_to_a_tenth_of_a_second(replay):
    result, events = replay("rtl_nfm_144.47M_280k.cu8", **NFM, watch=True)
    changes = [e for e in of_kind(events, VerdictEvent) if e.center_hz == 144_500_000]
    assert [change.verdict for change in changes] == ["idle", "busy", "idle"]
    assert [change.at_s for change in changes] == pytest.approx([0, 0.92, 4.54], abs=0.1)
    channel = result.channels[changes[0].index]
    assert channel.occupancy == pytest.approx((4.54 - 0.92) / 6.17, abs=0.02)
    assert channel.last_busy_s == pytest.approx(4.54, abs=0.1)
