"""What belongs together in time and frequency, and the transmissions of a recording."""

import numpy as np
import pytest

from ccs_hw import Channel, TransmissionEvent
from ccs_hw.scan.results import listing
from tests.scan import stepped_radios
from tests.scan.harness import noise, of_kind, on_plutos, scan

RATE_HZ, SECONDS = 250e3, 2.0
TIME_S = np.arange(int(RATE_HZ * SECONDS)) / RATE_HZ


def band(offset_hz, width_hz, snr_db, seed=0):
    inside = abs(np.fft.fftfreq(len(TIME_S), 1 / RATE_HZ) - offset_hz) < width_hz / 2
    lines = noise(np.random.default_rng([seed, abs(round(offset_hz))]), len(TIME_S)) * inside
    return np.fft.ifft(lines, norm="ortho") * 10 ** (snr_db / 20)


def tone(offsets_hz, snr_db):
    """The SNR is in one of the 100 channels."""
    phases = 2 * np.pi * np.cumsum(offsets_hz + 0 * TIME_S) / RATE_HZ
    return np.exp(1j * phases) * (2e3 / RATE_HZ * 10 ** (snr_db / 10)) ** 0.5


def bits(baud):
    return np.random.default_rng(baud).integers(0, 2, len(TIME_S))[(TIME_S * baud).astype(int)]


def during(*times_s):
    return np.searchsorted(times_s, TIME_S) % 2


def scan_wave(wave, **settings):
    samples = (wave + noise(np.random.default_rng(9), len(TIME_S))).astype("c8") / 1000
    return scan(recording=samples, center_hz=100e6, sample_rate_hz=RATE_HZ, **settings)


ONE_EMITTER = {
    "two tones far apart": lambda: tone(-40e3 + 70e3 * bits(2400), 25),
    "two tones that alternate slowly": lambda: tone(30e3 + 4e3 * bits(20), 25),
    "keying and its sidelobes": lambda: tone(30e3, 40) * bits(1000),
    "a carrier and its sidebands": lambda: tone(30e3, 40) * (2 + np.cos(2e4 * TIME_S)),
    "a drift": lambda: tone(20e3 + 8e3 * TIME_S, 25),
    "a fade into the noise": lambda: (
        band(30e3, 8e3, 25) * 10 ** (-2.2 * np.exp(-(((TIME_S - 1) / 0.2) ** 2)))
    ),
}


@pytest.mark.parametrize("kind", ONE_EMITTER)
def test_one_emitter_is_one_signal_and_one_transmission(kind):
    result, _ = scan_wave(ONE_EMITTER[kind]() * during(0.2, 1.8))
    [_], [sent] = result.signals, result.transmissions
    assert (sent.start_s, sent.end_s) == pytest.approx((0.2, 1.8), abs=0.015)


def test_the_lines_of_an_endless_pulse_train_are_one_transmission():
    [sent] = scan_wave(tone(30e3, 45) * (np.arange(len(TIME_S)) % 250 < 60))[0].transmissions
    assert sent.center_hz == pytest.approx(100.03e6, abs=500)


def test_the_tones_of_a_packet_too_short_to_compare_are_one():
    preamble = tone(-38e3, 35) + tone(39e3, 35)  # its fast alternation leaves two steady lines
    [sent] = scan_wave(preamble * during(1, 1.008))[0].transmissions
    assert sent.center_hz == pytest.approx(100e6, abs=2e3)


def test_steady_tones_that_alternate_are_one_signal():
    [signal] = scan_wave(ONE_EMITTER["two tones far apart"]())[0].signals
    assert signal.center_hz == pytest.approx(99.995e6, abs=1e3)
    assert 70e3 < signal.width_hz < 85e3


TWO_EMITTERS = {
    "touching": (lambda: band(20e3, 20e3, 25) + band(41e3, 20e3, 20), [20, 41]),
    "touching and unequal": (lambda: band(20e3, 20e3, 45) + band(42e3, 20e3, 15), [20, 42]),
    "with no valley, at other times": (
        lambda: band(20e3, 20e3, 25) * during(0.2, 1.3) + band(40e3, 20e3, 25) * during(0.7, 1.8),
        [20, 40],
    ),
    "both keyed": (lambda: tone(30e3, 30) * bits(1000) + tone(42e3, 30) * bits(1300), [30, 42]),
    "a burst on a host": (
        lambda: band(40e3, 60e3, 12) + band(50e3, 5e3, 35) * during(0.6, 1.4),
        [40, 50],
    ),
    "a faint one during a loud one": (
        lambda: band(-60e3, 1e4, 10) * during(1, 1.2) + band(40e3, 1e4, 55) * during(0.2, 1.8),
        [-60, 40],
    ),
    "on one timer, with one test tone": (
        lambda: (
            sum(tone(hz + 2e3 * np.sin(6283 * TIME_S), 28) for hz in (-70e3, 50e3))
            * during(0.2, 1.8)
        ),
        [-70, 50],
    ),
}


@pytest.mark.parametrize("kind", TWO_EMITTERS)
def test_two_emitters_stay_two(kind):
    wave, offsets_khz = TWO_EMITTERS[kind]
    result, _ = scan_wave(wave())
    assert [s.center_hz / 1e3 - 1e5 for s in result.signals] == pytest.approx(offsets_khz, abs=1)
    assert len(result.transmissions) == 2


def test_bursts_are_listed_with_their_boxes_and_the_same_in_a_watch():
    times_s = (0.2, 0.3, 0.36, 0.5, 1.5, 1.55)
    wave = band(40e3, 20e3, 15) * during(*times_s)
    (result, events), (watched, _) = scan_wave(wave), scan_wave(wave, watch=True)
    sent = result.transmissions
    assert [at_s for t in sent for at_s in (t.start_s, t.end_s)] == pytest.approx(times_s, abs=5e-3)
    assert [t.width_hz for t in sent] == pytest.approx([19.8e3] * 3, rel=0.03)
    assert [t.snr_db for t in sent] == pytest.approx([15] * 3, abs=1)
    assert watched.transmissions == sent
    assert (len(result.signals), result.transmission_count) == (1, 3)
    assert all(event.at_s - event.end_s < 0.6 for event in of_kind(events, TransmissionEvent))


def test_key_clicks_are_not_transmissions_of_the_next_channels_in_a_list():
    channels = [Channel(100.03e6 + 12.5e3 * n, 12.5e3) for n in range(-2, 3)]
    [sent] = scan_wave(tone(30e3, 60) * during(0.5, 1.2), channels=channels)[0].transmissions
    assert sent.center_hz == pytest.approx(100.03e6, abs=200)


def test_a_width_holds_99_percent_of_a_weak_signal_s_power():
    sigma_hz, offsets_hz = 5e3, np.fft.fftfreq(len(TIME_S), 1 / RATE_HZ) - 40e3
    lines = np.fft.fft(band(40e3, 80e3, 20)) * np.exp(-((offsets_hz / sigma_hz) ** 2) / 4)
    [signal] = scan_wave(np.fft.ifft(lines))[0].signals
    assert signal.width_hz == pytest.approx(2 * 2.576 * sigma_hz, rel=0.04)


def test_clipping_neither_splits_a_weak_carrier_nor_inflates_the_level_of_its_source(tmp_path):
    loud = tone(30e3, 62) * during(*np.arange(0.3, 1.8, 0.15))
    wave = loud + tone(-52e3, 12) + noise(np.random.default_rng(9), len(TIME_S))
    path = tmp_path / "fob_100M_250k.cs8"
    (8 * wave).view(float).clip(-128, 127).round().astype("i1").tofile(path)
    result, _ = scan(recording=path)
    [weak] = [one for one in result.transmissions if one.center_hz < 100e6]
    assert (weak.start_s, weak.end_s) == pytest.approx((0, SECONDS), abs=0.02)
    bursts = [one.level_dbfs for one in result.transmissions if one is not weak]
    assert bursts == pytest.approx([2.1] * 5, abs=0.7)  # the fundamental of a square wave


def test_a_steady_signal_compressed_by_clipping_is_not_merged_with_the_signal_that_clips():
    keyed = tone(30e3, 52) * bits(500) * during(0.8, 1.2)
    wave = keyed + tone(-52e3, 44) + noise(np.random.default_rng(9), len(TIME_S))
    clipped = wave.view(float).clip(-22, 22).view(complex)
    result, _ = scan(recording=clipped, center_hz=100e6, sample_rate_hz=RATE_HZ)
    strongest = sorted(result.signals, key=lambda one: -one.level_dbfs)[:2]
    assert sorted(s.center_hz / 1e3 - 1e5 for s in strongest) == pytest.approx([-52, 30], abs=1)


def test_a_burst_between_two_tones_is_a_separate_transmission():
    between = band(20e3, 12e3, 22) * during(0.9, 1.0)
    result, _ = scan_wave(tone(-40e3 + 80e3 * bits(2400), 30) + between)
    assert [t.center_hz / 1e3 - 1e5 for t in result.transmissions] == pytest.approx([0, 20], abs=2)


def test_transmissions_past_the_limit_are_counted(monkeypatch):
    monkeypatch.setattr(listing, "MAX_LISTED", 5)
    result, _ = scan_wave(tone(30e3, 25) * during(*np.arange(0.05, 1.96, 0.06)[:30]))
    assert (len(result.transmissions), result.transmission_count) == (5, 15)
    assert result.transmissions[0].start_s == pytest.approx(0.05, abs=0.01)


def test_a_wide_signal_across_windows_is_one_and_its_width_is_stable():
    _, events = stepped_radios.watch(
        [stepped_radios.Sender(101.6e6, 600e3, 15)], 4.2, bands="100M:103.2M:50k"
    )
    sightings = [event.signals for event in events if hasattr(event, "reasons")]
    assert [len(signals) for signals in sightings] == [1] * 4
    assert [signals[0].width_hz for signals in sightings] == pytest.approx([594e3] * 4, rel=0.02)


def test_what_is_new_inside_an_old_signal_is_named_and_not_its_host(libiio, scene_named):
    before, _ = on_plutos(scene_named("before"), bands="867M:871M:25k")
    result, _ = on_plutos(scene_named("intruder-inside"), bands="867M:871M:25k", baseline=before)
    [new] = [signal for signal in result.signals if signal.new]
    assert (new.center_hz, new.width_hz) == pytest.approx((868.3875e6, 15e3), abs=3e3)
    assert [s.width_hz for s in result.signals if not s.new] == pytest.approx([4e5, 25e3], rel=0.1)


@pytest.mark.parametrize("watch", [False, True])
@pytest.mark.parametrize(("end_s", "is_new"), [(0.35, False), (1.8, True)])
def test_a_known_signal_that_is_on_much_more_of_the_time_is_new(watch, end_s, is_new):
    before, _ = scan_wave(band(40e3, 10e3, 20) * during(0.2, 0.3), watch=watch)
    result, _ = scan_wave(
        band(40e3, 10e3, 20, 1) * during(0.2, end_s), watch=watch, baseline=before
    )
    assert [signal.new for signal in result.signals] == [is_new]


@pytest.mark.parametrize(
    ("name", "settings", "signals", "times_s"),
    [
        ("air/orbicraft*", {"center_hz": "437.85M"}, 1, [0.16, 0.61, 1.14, 1.3, 1.84, 1.99]),
        ("air/toy_car_five*", {"center_hz": "2475M", "sample_rate_hz": "2M"}, 1, None),
        ("air/fsk_two_tones*", {"center_hz": "433.92M", "sample_rate_hz": "8M"}, 1, None),
        ("air/two_dfm*", {"center_hz": "403M"}, 2, None),
        ("iq/rtl_nfm*", {}, 1, [0.92, 4.54]),
    ],
)
def test_real_emitters_are_counted_and_timed(data, name, settings, signals, times_s):
    [path] = data.glob(name)
    result, _ = scan(recording=path, **settings)
    assert len(result.signals) == signals
    assert min(sent.snr_db for sent in result.transmissions) >= 0
    if times_s:
        edges_s = [at_s for t in result.transmissions for at_s in (t.start_s, t.end_s)]
        assert edges_s == pytest.approx(times_s, abs=0.03)
        assert scan(recording=path, watch=True, **settings)[0].transmissions == result.transmissions
