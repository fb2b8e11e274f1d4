"""Many emitters, their counts and periods, and transmissions that were not heard whole."""

import json
import threading

import numpy as np
import pytest

from ccs_drivers.emulator import Scene, Signal
from ccs_hw import AliveEvent, Settings, TransmissionEvent, run_scan
from tests.cases import make_calls
from tests.scan import stepped_radios
from tests.scan.harness import noise, of_kind, on_plutos, scan
from tests.scan.stepped_radios import Sender, periodic
from tools import traffic


def scan_air(air, **settings):
    return scan(
        recording=air.x.astype("c8"), center_hz=433.92e6, sample_rate_hz=air.fs, **settings
    )[0]


def carriers(seconds, *senders, length_s=0.02):
    """Each sender is an offset, and the starts of its bursts."""
    air = make_calls.Recording(seconds, sigma=0.04)
    for offset_hz, starts_s in senders:
        for at_s in starts_s:
            air.add(np.ones(round(length_s * air.fs)), at_s, offset_hz, 16, 0.0025)
    return air


@pytest.mark.parametrize(
    ("count", "burst_s", "seconds", "rate_hz"),
    [(16, 0.005, 10, 250e3), (24, 0.005, 3, 250e3), (12, 0.02, 2, 1e6), (24, 0.003, 1.5, 2.4e6)],
)
def test_each_of_many_emitters_that_send_at_random_is_one_signal(count, burst_s, seconds, rate_hz):
    air, sent = make_calls.emitters(count, burst_s, 6, seconds, fs=rate_hz)
    result = scan_air(air)
    offsets_hz = [signal.center_hz - 433.92e6 for signal in result.signals]
    assert offsets_hz == pytest.approx(
        np.linspace(-0.338, 0.352, count) * rate_hz, abs=rate_hz / 500
    )
    assert max(signal.width_hz for signal in result.signals) < rate_hz / 50
    assert result.transmission_count == pytest.approx(sent, rel=0.03)
    assert sum(signal.count for signal in result.signals) == pytest.approx(sent, rel=0.03)
    assert {signal.period_s for signal in result.signals} == {None}


def test_two_sensors_that_once_start_together_stay_two():
    irregular = 0.3, 0.8, 1.3, 1.7, 2.001, 2.6, 3.1, 3.5, 4.0, 4.6
    result = scan_air(carriers(5, (-84.5e3, 0.2 + 0.45 * np.arange(10)), (88e3, irregular)))
    assert [(s.count, len(s.channels)) for s in result.signals] == [(10, 1), (10, 1)]
    assert (result.transmission_count, result.signals[0].period_s) == (
        20,
        pytest.approx(0.45, abs=1e-3),
    )


def test_two_sensors_that_first_send_exactly_together_are_two_signals():
    result = scan_air(
        carriers(3, (-84.5e3, (0.2, 0.7, 1.5, 2.1, 2.7)), (88e3, (0.2, 0.9, 1.3, 1.8, 2.5)))
    )
    assert [(s.count, s.width_hz < 2e3) for s in result.signals] == [(5, True)] * 2


def test_a_period_is_found_although_repeats_were_missed():
    [signal] = scan_air(carriers(4, (40e3, 0.1 + 0.31 * np.array([0, 1, 3, 4, 7, 9, 12])))).signals
    assert (signal.count, signal.period_s) == (7, pytest.approx(0.31, abs=1e-3))


@pytest.mark.parametrize(
    ("name", "times_s"),
    [("dmr", (0.5, 3.47)), ("page", (0.5, 8.3)), ("fading", (0.5, 6.5))],
)
def test_a_call_is_one_transmission(made, name, times_s):
    [path] = made("calls").glob(f"{name}_*")
    result, _ = scan(recording=path)
    [_], [sent] = result.signals, result.transmissions
    assert ((sent.start_s, sent.end_s), sent.whole) == (pytest.approx(times_s, abs=0.02), True)


@pytest.mark.parametrize("rate_hz", [250e3, 2e6])
@pytest.mark.parametrize(
    ("offset", "width", "snr_db"), [(0.1, 0.2, 20), (0.16, 0.05, 20), (0.1, 0.05, 30)],
    ids=["width", "centre", "level"],
)  # fmt: skip
def test_a_reply_after_a_millisecond_is_another_transmission(rate_hz, offset, width, snr_db):
    rng, time_s = np.random.default_rng(1), np.arange(int(0.24 * rate_hz)) / rate_hz
    samples = noise(rng, len(time_s))
    for (start_s, end_s), box in {
        (0.03, 0.11): (0.1, 0.05, 20),
        (0.111, 0.2): (offset, width, snr_db),
    }.items():
        inside = abs(np.fft.fftfreq(len(time_s)) - box[0]) < box[1] / 2
        wave = np.fft.ifft(noise(rng, len(time_s)) * inside, norm="ortho") * 10 ** (box[2] / 20)
        samples += wave * ((start_s < time_s) & (time_s < end_s))
    sent = scan(recording=samples, center_hz=915e6, sample_rate_hz=rate_hz)[0].transmissions
    assert [(one.start_s, one.end_s) for one in sent] == [
        pytest.approx(x, abs=0.006) for x in ((0.03, 0.11), (0.111, 0.2))
    ]


def test_bursts_of_six_modulations_are_matched():
    listed, missed = traffic.score(range(100, 103))
    assert listed <= 31 and missed.total() <= 1


def test_a_recording_that_begins_or_ends_during_a_transmission_does_not_have_it_whole():
    result = scan_air(carriers(1, (40e3, (0, 0.4, 0.8)), length_s=0.2))
    assert [one.whole for one in result.transmissions] == [False, True, False]


def test_a_hopping_radio_gives_the_length_of_a_burst_or_says_that_it_is_a_least():
    sender = Sender(101.125e6, 40e3, 20, periodic(0.1, 0.73, 8, 0.3))
    result, events = stepped_radios.watch([sender], 8, bands="100M:106.4M:50k")
    sent = of_kind(events, TransmissionEvent)
    assert len(sent) >= 8 and not all(one.whole for one in sent)
    for one in sent:
        assert (0.095 if one.whole else 0) < one.end_s - one.start_s < 0.105
    assert [signal.count for signal in result.signals] == [len(sent)]


def test_a_steady_simulated_signal_is_one_transmission_however_its_samples_fade():
    stop = threading.Event()
    settings = Settings(watch=True, seed=1, channels=20, churn_s=0, timeout_s=30)
    result = run_scan(
        settings, stop=stop, on_event=lambda e: getattr(e, "at_s", 0) > 1.5 and stop.set()
    )
    assert [signal.count for signal in result.signals] == [1, 1, 1]


def test_a_radio_that_stays_hears_bursts_whole_and_finds_their_period():
    sender = Sender(100.325e6, 40e3, 20, periodic(0.1, 0.43, 3, 0.2))
    result, events = stepped_radios.watch([sender], 3.2, read_s=0, bands="100M:100.8M:25k")
    assert [one.whole for one in of_kind(events, TransmissionEvent)] == [True] * 7
    assert (result.signals[0].count, result.signals[0].period_s) == (
        7,
        pytest.approx(0.43, abs=1e-3),
    )
    assert len(of_kind(events, AliveEvent)) == 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("channel", ["100k", "1M"])
def test_steady_neighbours_on_a_radio_are_two(libiio, channel, seed):
    neighbours = Signal(868.3e6, 1.4e6, 20), Signal(869.8e6, 1.2e6, 12)
    result, _ = on_plutos(Scene(neighbours, seed=seed), bands=f"865M:875M:{channel}")
    found = [(s.center_hz, s.width_hz) for s in result.signals]
    assert found == [pytest.approx((s.center_hz, s.width_hz), abs=1e5) for s in neighbours]


@pytest.mark.parametrize("seed", range(3))
def test_signals_on_a_radio_have_their_own_widths(libiio, seed):
    signals = tuple(Signal(mhz * 1e6, 600e3, 20) for mhz in (866.5, 868.5, 871.5))
    result, _ = on_plutos(Scene(signals, seed=seed), bands="865M:875M:1M")
    assert [s.width_hz for s in result.signals] == pytest.approx([600e3] * 3, rel=0.1)


@pytest.mark.parametrize(
    ("name", "settings", "signals"),
    [
        (
            "zigbee_two_channels.cf32",
            {"center_hz": "2427.5M", "sample_rate_hz": "10M"},
            [2425e6, 2430e6],
        ),
        ("dab_ensemble.cf32", {"center_hz": "229.072M", "sample_rate_hz": "2048k"}, [229.072e6]),
        ("drm_delhi.sigmf-data", {}, [828e3]),
    ],
)
def test_wide_public_signals_are_neither_joined_nor_split(data, name, settings, signals):
    result, _ = scan(recording=data / "more-air" / name, **settings)
    inside = [one for one in result.signals if one.channels]
    assert [one.center_hz for one in inside] == pytest.approx(signals, abs=inside[0].width_hz / 4)


def test_scenes_from_another_generator_are_matched(data):
    """A box of 8 dB or more needs an intersection over union of a half, at any of its widths."""

    def box(start_s, end_s, center_hz, width_hz):
        half_hz = max(width_hz, 12e3) / 2
        return traffic.Box(start_s, end_s, center_hz - half_hz, center_hz + half_hz)

    def overlap(true, sent):
        width_hz = np.clip(sent.width_hz, true["core_hz"], true["width_hz"])
        one = box(true["start_s"], true["end_s"], true["center_hz"], width_hz)
        other = box(sent.start_s, sent.end_s, sent.center_hz, sent.width_hz)
        return one.common(other) / (one.common(one) + other.common(other) - one.common(other))

    matched = extra = 0
    for name, boxes in json.loads((data / "scenes" / "boxes.json").read_text()).items():
        sent = scan(recording=data / "scenes" / name)[0].transmissions
        overlaps = np.array([[overlap(true, one) for one in sent] for true in boxes])
        is_clear = np.array([true["snr_db"] >= 8 for true in boxes])
        matched += (overlaps[is_clear] >= 0.5).any(axis=1).sum()
        extra += (overlaps < np.where(is_clear, 0.5, 1e-9)[:, None]).all(axis=0).sum()
    assert matched >= 75 and extra <= 6
