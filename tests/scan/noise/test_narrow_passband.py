"""Recordings whose passband is narrower than a channel, or than the floor's fit resolves."""

import numpy as np
import pytest
import scipy.signal

from tests.scan.harness import at, noise, scan, shaped_noise

COUNT = 1 << 17
LAYOUTS = {  # the rate, the passband's centre and width, the filter, and the channels
    "3k in 12.5k": (192e3, 0, 3e3, "fir", "99.93125M:100.06875M:12.5k"),
    "3k off centre in 25k": (192e3, -21e3, 3e3, "iir", "99.9375M:100.0625M:25k"),
    "20k in 25k": (48e3, 0, 20e3, "fir", "99.9875M:100.0125M:25k"),
    "10k in 200k, rounded": (1e6, 30e3, 10e3, "rounded", "99.7M:100.3M:200k"),
    "half a default channel": (192e3, 10e3, 800, "iir", None),
    "14k beside the centre": (48e3, 10e3, 14e3, "fir", None),
}


def recorded(layout, shift=0.0, baud=0.0, bursts=False, snr_db=-np.inf, offset=0.15):
    """An FSK signal in filtered noise, and its frequency. Arguments are shares of the passband."""
    rate_hz, center_hz, width_hz, kind, _ = LAYOUTS[layout]
    rng, width, time = np.random.default_rng(3), width_hz / rate_hz, np.arange(COUNT)
    bits = rng.choice([-1, 1], COUNT)[(time * baud * width).astype(int)]
    signal = np.exp(2j * np.pi * width * np.cumsum(offset + shift * bits))
    if bursts:
        signal *= np.clip(20 * np.sin(time / COUNT * 4 * np.pi) - 10, 0, 1)
    samples = noise(rng, COUNT) + signal * np.sqrt(10 ** (snr_db / 10) * width)
    if kind == "iir":
        sections = scipy.signal.butter(8, width, output="sos")
        response = scipy.signal.sosfreqz(sections, COUNT, whole=True)[1]
    else:
        response = np.fft.fft(scipy.signal.firwin(int(20 / width) | 1, width), COUNT)
    samples = np.fft.ifft(np.fft.fft(samples) * response)
    samples *= np.exp(2j * np.pi * center_hz / rate_hz * time)
    if kind == "rounded":
        samples = (100 * samples).round()
    return samples, 1e8 + center_hz + offset * width_hz


def scanned(layout, recording):
    rate_hz, center_hz, width_hz, _, bands = LAYOUTS[layout]
    flags = {"bands": bands} if bands else {}
    if not isinstance(recording, np.ndarray):
        flags["format"] = "cf32"
    result, _ = scan(recording=recording, center_hz=1e8, sample_rate_hz=rate_hz, **flags)
    for channel in result.channels:
        if abs(channel.center_hz - 1e8 - center_hz) > channel.width_hz / 2 + 0.7 * width_hz:
            assert channel.reason == "filtered"
    return result


@pytest.mark.parametrize("layout", LAYOUTS)
def test_noise_alone_is_never_busy(layout):
    assert not scanned(layout, recorded(layout)[0]).found


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "signal",
    [{}, {"shift": 0.03, "baud": 0.06, "bursts": True}],
    ids=["steady carrier", "bursts of FSK"],
)
def test_a_signal_in_the_passband_is_busy_and_listed(layout, signal):
    samples, hz = recorded(layout, snr_db=8, **signal)
    result = scanned(layout, samples)
    assert at(result, hz / 1e6).verdict == "busy"
    assert any(at(result, hz / 1e6).index in one.channels for one in result.signals)


@pytest.mark.parametrize("layout", ["3k in 12.5k", "20k in 25k"])
def test_narrow_fsk_on_the_centre_is_no_dc_spike(layout):
    samples, _ = recorded(layout, shift=0.005, baud=0.01, snr_db=12, offset=0)
    assert at(scanned(layout, samples), 100).verdict == "busy"


@pytest.mark.parametrize("layout", ["3k in 12.5k", "20k in 25k"])
def test_a_dc_spike_in_the_passband_is_no_signal(layout):
    assert not scanned(layout, recorded(layout, snr_db=20, offset=0)[0]).found


def test_a_signal_that_fills_the_passband_is_busy():
    samples, hz = recorded(layout := "3k off centre in 25k", 0.2, 0.4, snr_db=20, offset=0)
    assert at(scanned(layout, samples), hz / 1e6).verdict == "busy"


def test_a_channel_has_the_level_of_what_was_passed():
    samples, hz = recorded(layout := "3k in 12.5k", snr_db=8)
    level_dbfs = at(scanned(layout, samples), hz / 1e6).level_dbfs
    assert level_dbfs == pytest.approx(10 * np.log10(np.mean(np.abs(samples) ** 2)), abs=0.7)


def test_a_pipe_finds_the_same(fifo):
    samples, hz = recorded(layout := "3k off centre in 25k", snr_db=8)
    result = scanned(layout, fifo([samples.astype("c8").tobytes()]))
    assert result.found == [at(result, hz / 1e6).index]


@pytest.mark.parametrize("kind", ["noise", "FSK"])
def test_a_strong_signal_on_a_floor_is_no_passband(kind):
    rng = np.random.default_rng(4)
    bits = rng.choice([-1, 1], COUNT // 200 + 1).repeat(200)[:COUNT]
    turns = np.cumsum(0.1 + 0.002 * np.convolve(bits, np.hanning(300) / 150, "same"))
    samples = shaped_noise(rng, COUNT, 1, [(0.1, 0.01, 50)] if kind == "noise" else [])
    samples = samples + 200 * np.exp(2j * np.pi * turns) * (kind == "FSK")
    result, _ = scan(recording=samples, center_hz=1e8, sample_rate_hz=1e6)
    assert (at(result, 100.1).verdict, at(result, 99.7).verdict) == ("busy", "idle")


@pytest.mark.parametrize(
    ("name", "center_hz", "rate_hz", "width_hz"),
    [
        ("air/20200813T065220Z_77500_pa0rdt-dcf77_iq.wav", 77.5e3, None, 9e3),
        ("air/aausat4_fsk_filtered.wav", 437.425e6, None, 10e3),
        ("air/lucky7_fsk_filtered.cf32", 437.525e6, 48e3, 38e3),
        ("air/nusat_fsk_filtered.cf32", 436.445e6, 192e3, 150e3),
        ("more-air/reaktor_gfsk_filtered.cf32", 437.775e6, 96e3, 75e3),
    ],
)
def test_one_wide_channel_of_a_public_file_is_busy(data, name, center_hz, rate_hz, width_hz):
    band = f"{center_hz - width_hz / 2}:{center_hz + width_hz / 2}:{width_hz}"
    result, _ = scan(
        recording=data / name, center_hz=center_hz, sample_rate_hz=rate_hz, bands=band,
        min_snr_db=0,
    )  # fmt: skip
    assert result.found == [0] and result.signals
