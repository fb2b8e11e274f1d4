"""Receiver noise that is not symmetric about the centre is no signal, and hides none."""

import numpy as np
import pytest
import scipy.signal

from ccs_hw import InputError
from tests.scan.harness import noise, scan
from tools import real_air

COUNT = 1 << 18
F, TIME = np.fft.fftfreq(COUNT), np.arange(COUNT)
TUNED = {"center_hz": 1e8, "sample_rate_hz": 1e6}


def bell(center, width):
    return np.exp(-(((F - center) / width) ** 2))


FLOORS_DB = {
    "tilt": 10 * F / 0.8,
    "steep tilt": -25 * F,
    "off the centre": -10 * np.log10(1 + ((F - 0.08) / 0.25) ** 4),
    "one side": -10 * np.clip((F - 0.2) / 0.2, 0, None) ** 2,
    "dip": -4 * bell(-0.25, 0.04),
    "deep dip": -9 * bell(0.12, 0.03),
    "two dips": -5 * bell(-0.15, 0.04) - 4 * bell(0.2, 0.05),
    "bump": 5 * bell(0.1, 0.06),
    "skirt on a tilt": 10 * np.log10(1 + 0.03 / (np.abs(F) + 0.001)) + 10 * F,
}


def floor_noise(floor_db):
    white = noise(np.random.default_rng(1), COUNT)
    return np.fft.ifft(white * 10 ** (floor_db / 20), norm="ortho").astype("c8")


def density(floor_db, offset):
    return 10 ** (floor_db[round(offset * COUNT)] / 10)


def marks(result):
    return "".join({"busy": "#", "idle": "."}.get(c.verdict, "?") for c in result.channels)


def piped(samples, fifo):
    return scan(recording=fifo([samples.tobytes()]), format="cf32", **TUNED)[0]


@pytest.mark.parametrize("name", FLOORS_DB)
def test_a_bare_floor_has_no_busy_channel_by_file_or_by_pipe(name, fifo):
    samples = floor_noise(FLOORS_DB[name])
    for result in scan(recording=samples, **TUNED)[0], piped(samples, fifo):
        assert ("#" in marks(result), result.signals) == (False, [])
        assert marks(result).count(".") >= 70


@pytest.mark.parametrize("name", FLOORS_DB)
def test_weak_carriers_on_a_shaped_floor_are_found(name):
    floor_db, channels = FLOORS_DB[name], [8, 17, 83, 94]
    samples = floor_noise(floor_db)
    for offset in -0.396 + 0.008 * np.array(channels):  # 4.5 dB in a channel
        power = 10**0.45 * 0.008 * density(floor_db, offset)
        samples += np.sqrt(power) * np.exp(2j * np.pi * offset * TIME)
    assert scan(recording=samples, **TUNED)[0].found == channels


@pytest.mark.parametrize("name", ["tilt", "off the centre", "one side", "dip"])
def test_a_weak_wide_signal_on_a_shaped_floor_is_found_by_its_edges(name):
    floor_db = FLOORS_DB[name]
    signal = 10**0.6 * density(floor_db, 0.2) * (np.abs(F - 0.2) < 0.04)
    samples = floor_noise(10 * np.log10(10 ** (floor_db / 10) + signal))
    assert scan(recording=samples, **TUNED)[0].found == list(range(70, 80))


@pytest.mark.parametrize("tilt_db", [-6, 5])
def test_the_higher_floor_beside_a_signal_that_fills_the_span_is_not_busy(tilt_db):
    density = 10 ** (tilt_db * F / 10) + 30 * (np.abs(F) < 0.36)
    found = scan(recording=floor_noise(10 * np.log10(density)), **TUNED)[0].found
    assert found == list(range(5, 95))


@pytest.mark.parametrize("taps", [2, 3, 4])
def test_the_nulls_of_a_moving_average_are_no_edges(taps):
    samples = np.convolve(floor_noise(0 * F), np.ones(taps), "same")
    assert scan(recording=samples, **TUNED)[0].found == []


def test_a_passband_on_one_side_is_no_signal():
    fir = scipy.signal.firwin(129, 0.3) * np.exp(2j * np.pi * 0.16 * np.arange(129))
    samples = scipy.signal.fftconvolve(floor_noise(0 * F), fir, "valid")
    assert scan(recording=samples, **TUNED)[0].found == []


def test_a_smooth_hump_is_busy_only_if_it_is_not_gaussian():
    rng = np.random.default_rng(2)
    symbols = np.fft.fft(1j ** rng.integers(4, size=COUNT // 4), norm="ortho")
    lines = symbols[np.round(F * COUNT).astype(int) % len(symbols)]
    pulse = 3 * np.cos(np.pi / 2 * ((np.abs(F) * 4 - 0.5) / 0.6 + 0.5).clip(0, 1))
    shift = np.exp(2j * np.pi * 0.16 * TIME)
    qpsk, gaussian = (
        marks(scan(recording=floor_noise(0 * F) + shift * hump, **TUNED)[0])
        for hump in np.fft.ifft([lines * pulse, noise(rng, COUNT) * pulse], norm="ortho")
    )
    assert (qpsk[60:80], gaussian[60:80]) == ("#" * 20, "?" * 20)
    assert (qpsk[:40], gaussian[:40], "#" in gaussian) == ("." * 40, "." * 40, False)


def test_filtered_real_samples_that_are_read_as_iq_have_no_busy_channel(fifo):
    white = np.random.default_rng(1).standard_normal(2 * COUNT)
    samples = scipy.signal.lfilter(*scipy.signal.butter(6, 0.8), white).view(complex).astype("c8")
    assert scan(recording=samples, **TUNED)[0].found == piped(samples, fifo).found == []


@pytest.mark.parametrize("direction", [1, 1j, 1 + 1j])
def test_real_only_samples_are_refused_on_a_pipe_as_in_a_file(direction, fifo):
    real = floor_noise(0 * F).real + np.cos(0.6 * TIME)
    samples = (real * direction).astype("c8")
    with pytest.raises(InputError, match="real-valued"):
        scan(recording=samples, **TUNED)
    with pytest.raises(InputError, match="real-valued"):
        piped(samples, fifo)


HARD = {
    "lopsided": [(1, 169), (1, 187), (1, 196), (1, 300), (1, 356), (7, 812), (7, 966), (7, 1115)],
    "clicks": [(1, 9), (1, 34), (1, 83), (1, 94)],
    "passband": [(2026, 5, 676), (2026, 5, 958)],
    "": [(1, 151), (1, 207), (1, 272), (4, 94), (4, 181), (5, 951), (7, 97), (8, 519)]
    + [(2026, 9, index) for index in (1689, 1715, 3397, 4427, 4460)]
    + [(4242, 9, index) for index in (653, 1032, 1407, 3600)]
    + [(515, 9, 1708), (515, 9, 1866)],
}


@pytest.mark.parametrize(
    ("flaw", "seed"), [(flaw, seed) for flaw in HARD for seed in HARD[flaw]], ids=str
)
def test_signals_on_slopes_and_clicks_among_signals_give_no_wrong_verdict(flaw, seed):
    """Among them: carriers on the side of a dip or a filter, and clicks under a loud signal."""
    assert real_air.trial(seed, [flaw] * bool(flaw), 0.001)["wrong"] == 0


def test_a_second_of_each_kind_of_noise_is_idle(made):
    verdicts = [marks(scan(recording=path)[0]) for path in made("noise").iterdir()]
    assert verdicts == ["." * 100] * 6
