"""What goes wrong for users of other scanners, as scenes on emulated boards."""

import numpy as np
import pytest

from ccs_drivers.emulator import Board, Scene, Signal, load_scene
from ccs_hw import Channel, FaultEvent, StartEvent, TuneEvent
from tests.scan.harness import BUILT_IN, mhz, of_kind, on_plutos

pytestmark = pytest.mark.usefixtures("libiio")


def answer(scene, count=1, **settings):
    """The busy channels of a scan that settles them all."""
    result, _ = on_plutos(scene, count, **settings)
    assert result.status == "decided", result.warnings
    return mhz(result, "busy")


def first_center_hz(**settings):
    return of_kind(on_plutos(Scene(), **settings)[1], StartEvent)[0].windows[0].center_hz


@pytest.mark.parametrize("boards", [1, 3])
def test_the_default_scan_is_right_with_one_retune_a_window_and_one_a_find(boards):
    result, events = on_plutos(load_scene(), boards, channels=100)
    tunes = of_kind(events, TuneEvent)
    assert (result.status, mhz(result, "busy")) == ("decided", BUILT_IN)
    windows = sorted(t.window for t in tunes if t.window is not None)
    assert windows == sorted([*range(7), 0, 1, 3, 4, 5])
    assert result.retunes == len(tunes) <= 12 + 3 * boards


def test_stale_buffers_would_put_signals_on_the_wrong_channels(monkeypatch):
    import iio

    monkeypatch.setattr(iio.Device, "set_kernel_buffers_count", lambda *_: None)
    assert mhz(on_plutos(load_scene(), channels=100)[0], "busy") != BUILT_IN


@pytest.mark.parametrize("policy", ["ccs-plus", "ccs", "dgf", "chernoff", "sluggish", "sweep"])
def test_every_policy_runs_on_radios(policy):
    scene = Scene((Signal(933.5e6, 500e3, 12),))
    result, _ = on_plutos(scene, 2, policy=policy, targets=1)
    assert (result.status, result.found) == ("decided", [73])


def test_a_dc_spike_is_no_signal_but_a_signal_on_it_is():
    center_hz = first_center_hz()
    board = (Board(dc_counts=60),)
    assert answer(Scene(boards=board)) == []
    signal = Signal(center_hz // 1e6 * 1e6 + 0.5e6, 1e6, 6)
    assert answer(Scene((signal,), board)) == [signal.center_hz / 1e6]


@pytest.mark.parametrize("band", ["860M:960M:1M", "860M:875M:1M"])
def test_a_carrier_exactly_on_the_centre_is_found_by_moving_the_centre(band):
    center_hz = first_center_hz(bands=band)
    scene = Scene((Signal(center_hz, 1e6, 30, carrier=True),))
    assert answer(scene, bands=band) == [center_hz // 1e6 + 0.5]


@pytest.mark.parametrize("carrier", [False, True])
def test_a_strong_signal_leaves_no_image_and_no_leakage(carrier):
    assert answer(Scene((Signal(871.5e6, 900e3, 55, carrier),))) == [871.5]


def test_a_strong_carrier_at_a_narrow_channels_edge_spares_the_next_but_one():
    scene = Scene((Signal(433.0055e6, 12.5e3, 55, carrier=True),))
    busy = answer(scene, bands="432.00625M:434.00625M:12.5k", sample_rate_hz="2.5M")
    assert 433.0 in busy
    assert set(busy) <= {433.0, 433.0125}


@pytest.mark.parametrize("snr_db", [5, 25])
def test_a_real_signal_at_the_mirror_frequency_is_found(snr_db):
    scene = Scene((Signal(871.5e6, 800e3, 55), Signal(864.5e6, 1e6, snr_db)))
    assert answer(scene) == [864.5, 871.5]


def test_signals_at_the_edges_of_a_window_are_found_and_stay_in_their_channels():
    edges = (875.5, 892.5, 907.5, 908.5)
    assert answer(Scene(tuple(Signal(f * 1e6, 1e6, 4) for f in edges))) == list(edges)


def test_signals_that_fill_their_channels_do_not_spill():
    scene = Scene(tuple(Signal(f * 1e6, 1e6, snr) for f, snr in ((865.5, 20), (900.5, 40))))
    assert answer(scene) == [865.5, 900.5]


@pytest.mark.parametrize(("tilt_db", "steps_db"), [(1.5, (3, 3)), (-1.5, (-4, -4)), (1, (-4, 4))])
def test_unequal_gains_and_a_floor_with_steps_give_no_false_verdict(tilt_db, steps_db):
    boards = tuple(Board(wide=True, gain_offset_db=offset) for offset in (0, 3, -3))
    signals = tuple(Signal(f * 1e6, 4e6, 6) for f in (502, 1298, 1302, 4002, 5502))
    scene = Scene(signals, boards, tilt_db=tilt_db, steps_db=steps_db)
    assert answer(scene, 3, bands="100M:5900M:4M") == [502, 1298, 1302, 4002, 5502]


@pytest.mark.parametrize("boards", [1, 3])
@pytest.mark.parametrize(
    ("low", "high", "snr_db"), [(875, 909, 15), (860, 894, 10), (700, 1100, 10), (926, 960, 40)]
)
def test_a_signal_that_fills_whole_windows_is_busy_throughout(low, high, snr_db, boards):
    scene = Scene((Signal((low + high) / 2 * 1e6, (high - low) * 1e6, snr_db),))
    assert answer(scene, boards) == [f + 0.5 for f in range(max(low, 860), min(high, 960))]


def test_a_weaker_wide_signal_is_found_once_a_quiet_neighbour_is_measured():
    result, events = on_plutos(Scene((Signal(876e6, 32e6, 3.5),)))
    assert mhz(result, "busy") == [f + 0.5 for f in range(860, 892)]
    assert len([t for t in of_kind(events, TuneEvent) if t.window is not None]) == 7 + 2


@pytest.mark.parametrize("boards", [1, 3])
def test_the_one_gap_in_a_full_band_is_the_first_idle_channel(boards):
    scene = Scene((Signal(893e6, 96e6, 12), Signal(954e6, 20e6, 12)))
    result, _ = on_plutos(scene, boards, find="idle", first=1, listen_s=0)
    assert result.status == "decided"
    assert result.found[0] in (81, 82, 83)


@pytest.mark.parametrize("boards", [1, 4])
def test_a_real_site_has_nothing_strong_missed_and_nothing_quiet_busy(data, boards):
    path = data / "sweeps" / "rtl_power_80-1000M_1MHz.csv"
    lows_hz, levels_db = np.loadtxt(path, delimiter=",", usecols=(2, 6)).T.reshape(2, 7, -1)
    levels_db = np.median(levels_db, axis=0)
    snr = 10 ** ((levels_db - np.percentile(levels_db, 10)) / 10) - 1
    site = {
        low / 1e6 + 0.5: 10 * np.log10(max(s, 1e-5)) for low, s in zip(lows_hz[0], snr, strict=True)
    }
    scene = Scene(tuple(Signal(f * 1e6, 1e6, snr_db) for f, snr_db in site.items()))
    busy = set(answer(scene, boards, bands="400M:960M:1M"))
    strong = {f for f, snr_db in site.items() if 400 < f < 960 and snr_db >= 10}
    assert len(strong) > 80
    assert strong <= busy
    assert not busy & {f for f, snr_db in site.items() if snr_db < -5}


def test_every_fourth_narrow_channel_busy_does_not_lift_the_floor():
    centers = [round(430.00625 + 0.05 * i, 5) for i in range(80)]
    scene = Scene(tuple(Signal(f * 1e6, 12.5e3, 4) for f in centers))
    assert answer(scene, bands="430M:434M:12.5k", sample_rate_hz="2.5M") == centers


def test_a_channel_wider_than_a_window_is_measured_to_its_edges():
    channels = [Channel(900e6, 40e6), Channel(1000e6, 40e6)]
    assert answer(Scene((Signal(918e6, 2e6, 25),)), channels=channels) == [900]


@pytest.mark.parametrize(
    ("listen", "band", "width_hz"),
    [("200ms", "910M:920M:1M", 600e3), ("400ms", "915.4M:915.6M:25k", 15e3)],
)
def test_listening_catches_a_short_pulse(listen, band, width_hz):
    pulse = Signal(915.5125e6, width_hz, 30, on_s=0.11, pulse_s=0.5e-3, period_s=0.15)
    result, _ = on_plutos(Scene((pulse,)), bands=band, listen_s=listen)
    busy = set(mhz(result, "busy"))
    assert busy & {915.5, 915.5125}
    assert busy <= {915.5, 915.4875, 915.5125, 915.5375}  # so short a pulse spreads beyond 25 kHz
    assert result.status == "decided"


def test_listening_with_gaps_says_so():
    result, _ = on_plutos(Scene(), bands="910M:920M:1M", listen_s="250ms", sample_rate_hz="20M")
    assert result.status == "decided"
    assert "only the time that was heard" in result.warnings[-1]


def test_clipping_at_a_fixed_gain_names_the_strongest_signal_alone():
    result, events = on_plutos(Scene((Signal(900.5e6, 600e3, 75),)), gain_db=40)
    assert (result.status, result.found) == ("undecided", [40])
    assert mhz(result, "unknown") == [f + 0.5 for f in range(892, 908) if f != 900]
    assert {channel.reason for channel in result.channels} == {None, "clipped"}
    assert [fault.kind for fault in of_kind(events, FaultEvent)] == ["overloaded"]
    assert "--gain" in result.warnings[0]


def test_without_a_fixed_gain_a_window_that_clips_is_measured_at_a_lower_one():
    result, events = on_plutos(Scene((Signal(900.5e6, 600e3, 68), Signal(905.5e6, 1e6, 15))))
    assert mhz(result, "busy") == [900.5, 905.5]
    assert of_kind(events, FaultEvent)[0].kind == "overloaded"


def test_channels_go_to_the_board_that_reaches_them_or_stay_unknown():
    scene = Scene(
        (Signal(145.5e6, 500e3, 15), Signal(433.5e6, 500e3, 15)), (Board(), Board(wide=True))
    )
    bands = ["144M:146M:1M", "430M:440M:1M"]
    assert answer(scene, 2, bands=bands) == [145.5, 433.5]
    result, _ = on_plutos(scene, 1, bands=bands)
    assert (result.status, mhz(result, "unknown")) == ("undecided", [144.5, 145.5])
    assert "outside the receivers' range" in result.warnings[0]
