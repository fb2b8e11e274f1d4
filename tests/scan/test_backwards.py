"""A recording is judged with hindsight, so playing it backwards makes no plain signal idle."""

import itertools

import numpy as np
import pytest

from ccs_drivers.meter.frames import centred_look
from ccs_hw import Settings
from ccs_hw.api.inputs import read_job
from tests.scan.harness import noise, scan
from tools import real_air

PLAIN_DB = 6.0  # 3 dB over the default --min-snr


def lost(samples, **settings):
    """The channels that are plainly busy one way, and idle the other."""
    both = (scan(recording=way, **settings)[0].channels for way in (samples, samples[::-1].conj()))
    return [
        one.index
        for pair in zip(*both, strict=True)
        for one, other in (pair, pair[::-1])
        if (one.verdict, other.verdict) == ("busy", "idle") and one.snr_db > PLAIN_DB
    ]


@pytest.mark.parametrize("total", [5000, 20_001, 99_999, 123_456, 1_000_003])
@pytest.mark.parametrize(("rate_hz", "size", "count"), [(48e3, 2048, 3072), (2e6, 1024, 16896)])
def test_looks_end_on_blocks_that_lie_evenly_about_the_middle(total, rate_hz, size, count):
    first, length = centred_look(rate_hz, size, total, 0, count)
    ends = [first + length]
    while ends[-1] < total:
        ends.append(sum(centred_look(rate_hz, size, total, ends[-1], count)))
    assert all(end - start >= size for start, end in itertools.pairwise([first, *ends]))
    cuts = np.array(ends[:-1]) - size // 4  # the middle of what two looks share
    assert np.abs(cuts + cuts[::-1] - total).max(initial=0) <= 1


@pytest.mark.parametrize("seed", range(6))
def test_key_clicks_count_the_same_both_ways(seed):
    """Each is shorter than a frame, so its level depends on where the frames fall."""
    rng = np.random.default_rng(seed)
    time = np.arange(count := rng.integers(30_000, 60_000))
    on = np.searchsorted(np.sort(rng.integers(count, size=4)), time) % 2
    samples = noise(rng, count) + 30 * on * np.exp(2j * np.pi * rng.uniform(-0.3, 0.3) * time)
    assert not lost(samples, center_hz=1e8, sample_rate_hz=100e3)


@pytest.mark.parametrize("seed", range(4))
def test_made_up_air_has_the_same_plain_signals(seed, tmp_path):
    rng = np.random.default_rng([29, seed])
    path, _, _ = real_air.record(rng, ["bursts", "gain step", "clicks", "shape"], tmp_path)
    samples = np.fromfile(path, "<i2").astype("f4").view("c8")[rng.integers(9000) :]
    assert not lost(samples, center_hz=1e8, sample_rate_hz=1e6)


def test_a_slight_step_of_gain_does_not_hide_a_burst_beside_a_strong_signal():
    rng, time = np.random.default_rng(1), np.arange(1 << 17)
    samples = noise(rng, len(time)) + 3 * np.exp(2j * np.pi * 0.1 * time)
    samples += 0.5 * np.exp(2j * np.pi * 0.116 * time) * (abs(time - 60_000) < 1500)
    samples *= np.where(time < 60_000, 1, 1.1)
    assert scan(recording=samples, center_hz=1e8, sample_rate_hz=1e6)[0].found == [62, 64]


@pytest.mark.parametrize(
    ("name", "rate_hz"),
    [
        ("air/inspiresat7_fsk_float.wav", None),
        ("air/lucky7_fsk_filtered.cf32", 48e3),
        ("more-air/radar_chirp_pulses.cf64", 25e6),
        ("iq/ble_2441M_96Msps.cs8", 96e6),
    ],
)
def test_public_files_with_brief_signals_have_the_same_plain_ones(data, name, rate_hz):
    settings = Settings(recording=data / name, center_hz=1e9, sample_rate_hz=rate_hz)
    recording = read_job(settings, print, print).recording
    samples = recording.read(capture := recording.captures[0], 0, capture.count)
    assert not lost(samples, center_hz=1e9, sample_rate_hz=recording.sample_rate_hz)
