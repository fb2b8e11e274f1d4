"""Public recordings, with model-labelled expectations, and the least forms of their faults."""

import pytest

from ccs_hw import InputError, VerdictEvent
from tests.scan.harness import at, mhz, of_kind, scan

FM = {"bands": "97.2M:98.8M:200k", "min_snr_db": -6, "noise_uncertainty_db": 0.3}
NFM = {"bands": "144.36875M:144.58125M:12.5k", "min_snr_db": 6}


@pytest.fixture
def replay(made, request):
    def run(name, **settings):
        paths = [*made("recordings").glob(name)]
        [path] = paths or (request.getfixturevalue("data") / "iq").glob(name)
        return scan(recording=path, **settings)

    return run


@pytest.mark.parametrize(
    ("name", "settings", "busy", "most_busy", "least_idle"),
    [
        ("rtl_clipped_*", {}, [433.9255], 40, 0),
        ("rtl_wmbus_*", {}, [868.89], 100, 50),
        ("portapack_remote.C16", {}, [433.918], 100, 0),
        ("urh_*", {"center_hz": "433.92M", "sample_rate_hz": "1M"}, [433.9275], 100, 0),
        ("ble_*", {"bands": "2401M:2481M:2M", "min_snr_db": 6}, [2402, 2410, 2426, 2480], 15, 25),
        ("gnss_*", {"channels": 16}, [], 1, 11),
        ("rtl_skirt_*", {}, [], 0, 70),
        ("rtl_noise_*", {"center_hz": "100M"}, [], 0, 100),
        ("late_*", {}, [433.951], 3, 95),
        ("clipped_*", {}, [433.951], 20, 80),
        ("railed_*", {}, [100.303], 3, 90),
        ("step_*", {}, [], 0, 90),
        ("bowl_*", {}, [], 0, 70),
        ("dome_*", {}, [], 0, 70),
        ("skirt_*", {}, [], 0, 70),
        ("station_*", {}, [100.03], 20, 70),
        ("pair_*", {}, [99.345, 100.655], 34, 60),
        ("image_*", {}, [99.68], 4, 90),
        ("gate_433p92M_*", {}, [433.971], 2, 98),
        ("*_145000000Hz.s16", {}, [145.051], 2, 98),
        ("twelve_bits_*", {}, [433.951], 3, 75),
        ("nudged.sigmf-meta", {}, [145.051], 2, 90),
        ("nudged.sigmf-meta", {"watch": True}, [145.051], 2, 90),
        ("two_rates.sigmf-meta", {"bands": "432.9M:433.1M:2k"}, [433.051], 2, 98),
        ("chunked_*", {"channels": 4}, [7.102], 1, 3),
        ("rx.npy", {"center_hz": "100M", "sample_rate_hz": "1M"}, [100.1], 2, 98),
        ("voice IQ.wav", {"center_hz": "451M"}, [451], 100, 0),
    ],
)
def test_what_is_on_the_air_is_busy_and_the_rest_is_idle(
    replay, name, settings, busy, most_busy, least_idle
):
    result, _ = replay(name, **settings)
    assert [at(result, one).verdict for one in busy] == ["busy"] * len(busy)
    assert len(mhz(result, "busy")) <= most_busy
    # What is loud only while the converter clips is in doubt. That is at most half of the rest.
    idle, clipped = mhz(result, "idle"), [c for c in result.channels if c.reason == "clipped"]
    assert len(idle) + min(len(clipped), len(idle)) >= least_idle
    for channel in result.channels:
        assert (channel.reason is not None) == (channel.verdict == "unknown")
        assert channel.heard_s or channel.verdict == "unknown"


@pytest.mark.parametrize(
    ("name", "settings", "image"),
    [("ble_*", {"bands": "2401M:2481M:2M", "min_snr_db": 6}, 2456), ("image_*", {}, 100.32)],
)
def test_an_image_only_32_db_down_is_no_signal(replay, name, settings, image):
    assert at(replay(name, **settings)[0], image).verdict != "busy"


@pytest.mark.parametrize("name", ["hackrf_tdd_*", "tdd_*"])
def test_a_signal_that_fills_the_span_is_known_by_its_pauses(replay, name):
    assert len(mhz(replay(name)[0], "busy")) >= 95


@pytest.mark.parametrize("name", ["rtl_edge_*", "edge_*"])
def test_a_signal_beyond_the_usable_span_is_listed(replay, name):
    outside = [one.center_hz for one in replay(name)[0].signals if not one.channels]
    assert outside == pytest.approx([433.8128e6], abs=1e3)


def test_a_weak_short_burst_has_the_snr_of_its_time_on_the_air(replay):
    result, _ = replay("weak_*", channels=16)
    [index] = result.found
    assert 1 < result.channels[index].snr_db < 5


def test_every_chunk_of_a_file_is_heard(replay):
    result, _ = replay("chunked_*", channels=4)
    assert [channel.heard_s for channel in result.channels] == pytest.approx([20] * 4, rel=0.01)


@pytest.mark.parametrize(
    ("name", "settings"), [("L1_4MHz_cf32.iq", {"sample_rate_hz": "4M"}), ("contest_40m.wav", {})]
)
def test_a_number_in_a_name_that_is_no_centre_is_not_taken_for_one(replay, name, settings):
    with pytest.raises(InputError, match="--center"):
        replay(name, **settings)


def test_a_whole_file_is_heard_unless_listen_says_otherwise(replay):
    assert at(replay("late_*", listen_s=0)[0], 433.951).verdict == "idle"
    assert at(replay("late_*", listen_s=0.2)[0], 433.951).heard_s == pytest.approx(0.2, rel=0.1)
    assert at(replay("late_*", listen_s=2)[0], 433.951).verdict == "busy"


@pytest.mark.parametrize(
    "question",
    [{"first": 1}, {"targets": 1}, {"window_hz": "50k"}, {"window_hz": "50k", "first": 1}],
)
def test_each_question_finds_a_burst_that_starts_late(replay, question):
    result, _ = replay("late_*", **question)
    assert result.found == [at(result, 433.951).index]


def test_rows_have_a_bursts_own_level_and_the_mean_of_the_rest(replay, tmp_path):
    result, _ = replay("weak_*", channels=16, csv=tmp_path / "rows.csv")
    levels = [float(cell) for cell in (tmp_path / "rows.csv").read_text().split(",")[6:]]
    burst = levels.pop(result.found[0])
    assert max(levels) - min(levels) < 0.5
    assert burst - max(levels) == pytest.approx(4.8, abs=1)


def test_gsm_carriers_are_busy_in_a_span_that_is_mostly_signal(replay):
    result, _ = replay("usrp_gsm_*", bands="939.5M:942.5M:200k", min_snr_db=6)
    assert {939.8, 940.0, 940.8, 941.0, 941.2} <= set(mhz(result, "busy"))
    assert {941.6, 942.2} <= set(mhz(result, "idle"))


def test_gsm_carriers_that_touch_are_signals_of_their_own(replay):
    centers = [signal.center_hz for signal in replay("usrp_gsm_*")[0].signals]
    assert len(centers) <= 15
    for carrier in (939.8e6, 941.0e6, 941.8e6):
        assert min(abs(center - carrier) for center in centers) < 32e3


def test_a_weak_station_is_found_beside_a_dc_spike(replay):
    result, _ = replay("hackrf_fm_*-meta", **FM)
    assert (result.status, mhz(result, "busy")) == ("decided", [98.1])


def test_ccs_finds_the_station_with_two_narrow_receivers(replay):
    question = {"policy": "ccs", "targets": 1, "window_hz": "200k", "receivers": 2}
    result, _ = replay("hackrf_fm_*-meta", **FM, **question)
    assert [result.channels[index].center_hz for index in result.found] == [98_100_000]


def test_noise_holds_no_target(replay):
    result, _ = replay("rtl_noise_*", center_hz="100M", channels=100, targets=1)
    assert (result.status, result.found) == ("fewer", [])


def test_listening_catches_a_transmission_that_starts_late(replay):
    result, _ = replay("rtl_nfm_*", **NFM, listen_s="2s")
    quiet = {144.375, 144.3875, 144.4, 144.4125, 144.425, 144.4375, 144.5625, 144.575}
    assert 144.5 in mhz(result, "busy")
    assert quiet <= set(mhz(result, "idle"))


def test_a_watch_times_a_transmission_to_a_tenth_of_a_second(replay):
    result, events = replay("rtl_nfm_*", **NFM, watch=True)
    changes = [e for e in of_kind(events, VerdictEvent) if e.center_hz == 144_500_000]
    assert [change.verdict for change in changes] == ["idle", "busy", "idle"]
    assert [change.at_s for change in changes] == pytest.approx([0, 0.92, 4.54], abs=0.1)
    channel = result.channels[changes[0].index]
    assert channel.occupancy == pytest.approx((4.54 - 0.92) / 6.17, abs=0.02)
    assert channel.last_busy_s == pytest.approx(4.54, abs=0.1)


def test_occupancy_is_the_share_of_time_on_the_air(replay):
    result, _ = replay("duty_*", watch=True, bands="433.845M:433.995M:25k")
    shares = [channel.occupancy for channel in result.channels]
    assert shares == pytest.approx([0.1, 0.01, 0.1, 0.25, 0.46, 0], rel=0.25)
