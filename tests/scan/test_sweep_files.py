"""Searches of sweep files. The expected results of the real survey are model-labelled."""

import csv
import json
import shutil
import threading

import numpy as np
import pytest

from ccs_hw import Channel, InputError, LookEvent, Settings, run_scan, stream_scan
from ccs_hw.formats.sweeps import reader
from ccs_hw.scan.results import sweep_listing
from ccs_hw.sweep_receiver import SweepReceiver
from tests.conftest import CASES
from tests.formats.sweep_texts import trace
from tests.scan.sweep_harness import having, noise, search


def at(result, mhz):
    return min(result.channels, key=lambda channel: abs(channel.center_hz - mhz * 1e6))


@pytest.mark.parametrize(
    ("name", "bin_mhz", "expected"),
    [
        ("hackrf_sweep", 1, [(2407.5, 30, 1), (2412.5, 35, 1), (2441.5, 30, 0.5)]),
        ("soapy_power", 0.03125, [(433.25, 25, 1), (433.875, 22, 0.25), (434.75, 18, 1)]),
    ],
)
def test_rows_give_signals_and_their_occupancy(name, bin_mhz, expected):
    result = search(CASES / "sweeps" / f"{name}.csv")
    assert (result.status, result.error_bound, len(result.found)) == ("decided", None, 3)
    for signal, (mhz, snr_db, share) in zip(result.signals, expected, strict=True):
        assert signal.center_hz / 1e6 == pytest.approx(mhz, abs=bin_mhz / 4)
        assert (signal.snr_db, signal.level_dbm) == (pytest.approx(snr_db, abs=1.5), None)
        assert at(result, mhz).occupancy == share


@pytest.mark.parametrize(
    ("name", "bin_mhz", "expected", "free"),
    [
        (
            "tinysa",
            0.1,
            [(473.2, 473.2, -61), (478.3, 485.7, -79), (491.5, 491.5, -76)],
            [(474, 478), (486, 491), (492, 498.9)],
        ),
        (
            "rf-explorer",
            0.25,
            [(608.5, 608.5, -59), (614.25, 621.75, -84), (629.25, 629.25, -79)],
            [(609.5, 613.5), (622.5, 628.5)],
        ),
    ],
)
def test_a_trace_gives_levels_and_free_ranges(name, bin_mhz, expected, free):
    path = CASES / "sweeps" / f"{name}.csv"
    result = search(path)
    for signal, (low, high, dbm) in zip(result.signals, expected, strict=True):
        assert signal.center_hz / 1e6 == pytest.approx((low + high) / 2, abs=bin_mhz)
        assert signal.width_hz / 1e6 == pytest.approx(high - low, abs=3 * bin_mhz)
        assert signal.level_dbm == pytest.approx(dbm, abs=0.5)
    assert not result.transmissions and {one.occupancy for one in result.channels} == {None}
    ranges = search(path, find="idle").free
    assert all(any(r.low_hz <= a * 1e6 < b * 1e6 <= r.high_hz for r in ranges) for a, b in free)


def test_the_real_survey_is_searched_and_left_as_it_was(data, tmp_path, command):
    path = shutil.copy(data / "sweeps" / "rtl_power_80-1000M_1MHz.csv", tmp_path)
    before = (tmp_path / path).read_bytes()
    run = command("ccs-scan", path, "-f", "80M:1000M:1M", "--json", "--publish", "off")
    result = json.loads(run.stdout)
    busy = {result["channels"][index]["center_hz"] / 1e6 for index in result["found"]}
    assert {393.5, 512.5, 805.5, 938.5} <= busy and not any(445 < mhz < 495 for mhz in busy)
    assert all(np.ptp(one["channels"]) < len(one["channels"]) for one in result["signals"])
    assert (run.returncode, (tmp_path / path).read_bytes()) == (0, before)


@pytest.mark.parametrize("shape", [(3000,), (3, 600), (200, 200)])
@pytest.mark.parametrize("averaged", [1, 4, 1000])
def test_noise_is_idle_however_it_scatters(save, shape, averaged):
    result = search(save(noise(shape, averaged)))
    assert len(having(result, "idle")) == shape[-1]


def test_a_trace_written_finer_than_it_was_measured_is_as_idle(save):
    power = (10 ** np.random.default_rng(1).normal(0, 0.2, 300)).repeat(4)
    power[600:604] = 100
    result = search(save(power))
    assert (result.found, having(result, "unknown")) == ([600, 601, 602, 603], [])


def test_a_signal_too_weak_for_one_level_is_found_by_its_width_or_its_repeats(save):
    wide, steady = noise(2000, 1), noise((200, 100), 1)
    wide[500:700] *= 8
    steady[:, 40] *= 8
    result = search(save(wide))
    assert result.min_snr_db > 10 and set(range(520, 680)) <= {*result.found} <= {*range(470, 730)}
    result = search(save(steady))
    assert result.found == [40] and result.channels[40].occupancy > 0.9


@pytest.mark.parametrize("step_db", [-10, 10])
def test_a_floor_may_step_between_bands(save, step_db):
    power = noise(2000, 10)
    power[1100:] *= 10 ** (step_db / 10)
    power[[300, 1500]] *= 30
    power[1700:1780] *= 10
    result = search(save(power))
    assert result.found == [300, 1500, *range(1700, 1780)]
    assert len(having(result, "unknown")) < 10


def test_a_rise_that_may_be_a_step_is_unknown_and_a_channel_at_the_end_is_busy(save):
    power = noise(400)
    power[250:] *= 8
    power[300] *= 30
    result = search(save(power))
    assert result.found == [300]
    assert (at(result, 435).reason, at(result, 410).verdict) == ("shape", "idle")
    power = noise(400)
    power[320:] *= 8
    assert search(save(power)).found == list(range(320, 400))


def test_a_step_between_two_rows_is_the_instruments_and_is_mentioned(save):
    power = noise((5, 120))
    power[:, 60:] *= 5
    power[:, 90] *= 10
    result = search(save(power))
    assert (result.found, result.status) == ([90], "decided")
    assert "steps by +7 dB at 405.95 MHz" in result.warnings[0]


@pytest.mark.parametrize("averaged", [1, 100])
@pytest.mark.parametrize("station", [range(28, 60), range(40, 72)])
def test_a_station_with_one_edge_between_two_rows_is_no_step(save, station, averaged):
    power = noise((40, 1000), averaged)
    power[:, station] *= 16
    result = search(save(power))
    assert {*station} <= {*result.found} <= {*range(station[0] - 4, station[-1] + 5)}
    assert not result.warnings


@pytest.mark.parametrize("seed", range(3))
def test_a_dip_of_noise_at_the_end_of_a_trace_is_not_its_floor(save, seed):
    power = (10 ** np.random.default_rng(seed).normal(0, 0.15, 70)).repeat(4)
    power[-4:] = 10**-0.6
    assert len(having(search(save(power)), "idle")) > 0.9 * len(power)


def test_a_dongles_roll_off_is_no_floor_and_its_spike_no_signal(save):
    shape = 1 / (1 + np.linspace(-1.15, 1.15, 40) ** 12)
    shape[20] = 10
    power = noise((6, 200)) * np.tile(shape, 5)
    power[:, [70, 100]] *= 30
    result = search(save(power, bins=40))
    assert (result.found, having(result, "unknown")) == ([70, 100], [20, 60, 140, 180])
    assert result.channels[20].reason == "dc"


@pytest.mark.parametrize("snr_db", [8, 30])
@pytest.mark.parametrize("every", [1, 3])
def test_a_wide_signal_in_many_unaveraged_sweeps_spares_the_bins_beside_it(save, snr_db, every):
    power = noise((200, 600), averaged=1)
    power[::every, 205:315] *= 1 + 10 ** (snr_db / 10)
    busy = set(having(search(save(power)), "busy"))
    assert set(range(207, 313)) <= busy <= set(range(205, 315))  # a weak edge may go either way


def test_a_crowded_band_is_not_its_own_floor(save):
    power = noise(1200)
    power[100:] *= 1000
    assert search(save(power)).found == list(range(100, 1200))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("points", "scatter_db"), [(112, 0.7), (112, 1.5), (290, 2)])
def test_a_coarse_trace_of_a_citys_tv_band_shows_its_stations(tmp_path, points, scatter_db, seed):
    rng, mhz = np.random.default_rng(seed), np.linspace(470, 607.9, points)
    stations_db = rng.uniform(14, 30, 23) * (rng.permutation(23) < 16)
    over_db = stations_db[(mhz - 470).astype(int) // 6]
    level_db = over_db + rng.normal(-100, scatter_db, points)
    (path := tmp_path / "city.csv").write_text(trace("{hz},{db:.2f}\n", mhz, level_db))
    idle = having(search(path), "idle")
    assert not over_db[idle].any() and len(idle) > 0.7 * np.count_nonzero(over_db == 0)


def test_a_row_of_narrow_humps_is_not_taken_for_smoothed_noise(save):
    rng = np.random.default_rng(1)
    level_db = rng.uniform(0, 7, 100).repeat(10) + rng.normal(0, 0.4, 1000)
    level_db[(humps := np.arange(1000) % 50 < 10)] = 12
    assert not humps[having(search(save(10 ** (level_db / 10))), "idle")].any()


def test_a_change_of_gain_is_no_signal_but_a_burst_over_a_narrow_span_is(save):
    power = noise((40, 100))
    power[25:] *= 8
    power[5:8] *= 8
    result = search(save(power))
    assert {one.occupancy for one in result.channels} == {3 / 40}


def test_transmissions_run_on_across_batches_and_end_at_a_pause(save, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "BATCH_LEVELS", 1000)
    power = noise((60, 100))
    power[:, 10] *= 100
    power[5:25, 50:53] *= 100
    power[40:42, 50:53] *= 1000
    result = search(save(power), transmissions=tmp_path / "sent.csv")
    sent = [(t.start_s, t.end_s, t.center_hz / 1e6, round(t.snr_db)) for t in result.transmissions]
    assert sent == [(0, 600, 401, 20), (50, 250, 405.1, 20), (400, 420, 405.1, 30)]
    assert (result.looks, at(result, 405.1).occupancy) == (60, round(22 / 60, 6))
    assert len(list(csv.DictReader((tmp_path / "sent.csv").read_text().splitlines()))) == 3

    path = tmp_path / "sweep.csv"
    path.write_text(path.read_text().replace(" 09:3", " 19:3").replace(" 19:3", " 09:3", 100))
    assert sum(t.center_hz == 401e6 for t in search(path).transmissions) == 2


def test_past_a_limit_transmissions_are_only_counted(save, monkeypatch):
    monkeypatch.setattr(reader, "BATCH_LEVELS", 1000)
    monkeypatch.setattr(sweep_listing, "MAX_RUNS", 6)
    power = noise((100, 100))
    power[::2, 10] *= 100
    power[:, 70] *= 100
    result = search(save(power))
    assert result.transmission_count == 51 > len(result.transmissions)
    assert max(one.end_s for one in result.transmissions) == 1000


@pytest.mark.parametrize("as_file", [False, True])
def test_a_signal_is_new_if_it_appeared_rose_or_became_busier(save, as_file):
    before, after = noise((200, 100), seed=1), noise((200, 100), seed=2)
    for power in before, after:
        power[:, [10, 20]] *= 100
        power[:10, 30] *= 100
    after[:, 20] *= 10
    after[10:120, 30] *= 100
    after[:3, 40] *= 100
    before[:, 50] *= 100
    old = save(before, "before.csv") if as_file else search(save(before))
    result = search(path := save(after), baseline=old)
    assert result.found == [20, 30, 40]
    assert [one.new for one in result.signals] == [False, True, True, True]
    assert search(path, baseline=old, find="idle").found == [50]
    assert search(path, baseline=path, channels=4).found == []


def test_a_bin_that_was_idle_and_is_busy_is_new_whatever_the_rise(save):
    before, after = noise((200, 100), seed=1), noise((200, 100), seed=2)
    before[:, 20] *= 100
    after[:, 20] *= 2000
    after[:, 60] *= 20
    assert search(save(after), baseline=save(before, "before.csv"), rise_db=25).found == [60]


def test_a_noisy_trace_is_not_new_against_another_of_the_same_signals(save):
    before, after = noise(1000, 4, seed=1), noise(1000, 4, seed=2)
    for power in before, after:
        power[200:300] *= 100
    after[700] = 100
    assert search(save(after), baseline=save(before, "before.csv")).found == [700]


def test_a_channel_is_busy_by_any_bin_and_idle_only_if_all_of_it_was_swept(save):
    power = noise((4, 100))
    power[0, 12], power[1, 17] = 100, 100
    channels = [
        Channel(401.5e6, 1e6, "A"),
        Channel(405e6, 5e3),
        Channel(410e6, 2e6),
        Channel(5e8, 1e4),
    ]
    result = search(save(power), channels=channels)
    reported = [(one.verdict, one.occupancy, one.reason) for one in result.channels]
    assert reported == [("busy", 0.5, None), ("idle", 0, None), *[("unknown", None, "outside")] * 2]
    assert [one.name for one in result.signals] == ["A"]


def test_thresholds_and_an_offset_apply_to_the_files_own_levels(save):
    power = noise(100)
    power[[20, 60]] = 100, 10_000
    path = save(power)
    assert search(path, threshold="-70dBm").found == [60]
    listed = [Channel(402e6, 1e5, threshold_db=25), Channel(406e6, 1e5, threshold_db=25)]
    assert search(path, channels=listed).found == [1]
    path = save(power[None].repeat(2, axis=0))
    result = search(path, threshold="-100dBm", dbm_offset_db=-30, offset_hz=1e6)
    assert [(s.center_hz, s.level_dbm) for s in result.signals] == [(407e6, -90)]
    with pytest.raises(InputError, match="needs --dbm-offset"):
        search(path, threshold="-100dBm")
    with pytest.raises(InputError, match="needs IQ samples"):
        search(path, record=path.parent)


def test_a_long_file_makes_a_bounded_waterfall_and_may_be_stopped(save, monkeypatch):
    path = save(noise((2000, 20)))
    looks = [one for one in stream_scan(Settings(recording=path)) if isinstance(one, LookEvent)]
    assert (len(looks), looks[-1].at_s, looks[0].heard_s) == (500, 20_000, 40)
    monkeypatch.setattr(reader, "BATCH_LEVELS", 1000)
    (stop := threading.Event()).set()
    result = run_scan(Settings(recording=path), stop=stop)
    assert (result.status, result.looks, having(result, "idle")) == ("undecided", 50, [])


def test_a_search_that_is_stopped_once_answered_calls_its_quiet_bins_short(save):
    power = noise((20, 100))
    power[:, 30] *= 100
    (stop := threading.Event()).set()
    result = run_scan(Settings(recording=save(power), first=1), stop=stop)
    assert (result.status, having(result, "busy")) == ("decided", [30])
    assert {one.reason for one in result.channels if one.verdict == "unknown"} == {"short"}


def test_a_baseline_that_fails_half_way_is_refused(save, monkeypatch):
    def fail(self, look_size):
        raise MemoryError

    path = save(noise((10, 20)))
    monkeypatch.setattr(SweepReceiver, "acquire", fail)
    with pytest.raises(InputError, match="no baseline"):
        run_scan(Settings(recording=path, baseline=path))
