"""Absolute levels, and thresholds."""

import numpy as np
import pytest

from ccs_drivers.emulator import Scene, Signal
from ccs_hw import Channel, InputError, LookEvent
from tests.scan.harness import at, mhz, noise, of_kind, on_plutos, scan

RATE_HZ = 1e6


def tones(*offsets_and_amplitudes, floor=1e-4, count=60_000):
    samples, time_s = noise(np.random.default_rng(1), count, floor), np.arange(count) / RATE_HZ
    for offset_hz, amplitude in offsets_and_amplitudes:
        samples += amplitude * np.exp(2j * np.pi * offset_hz * time_s)
    return samples


def scan_samples(samples, **settings):
    return scan(recording=samples, center_hz=100e6, sample_rate_hz=RATE_HZ, **settings)[0]


@pytest.mark.parametrize(
    ("suffix", "dtype", "scale", "middle"),
    [
        ("cf32", "f4", 1, 0),
        ("cs16", "i2", 32767, 0),
        ("cs8", "i1", 127, 0),
        ("cu8", "u1", 127, 127.5),
    ],
)
@pytest.mark.parametrize("watch", [False, True])
def test_tones_read_their_levels_in_every_format(tmp_path, suffix, dtype, scale, middle, watch):
    values = tones((124e3, 0.1), (-203e3, 0.01)).view("f4") * scale + middle
    path = tmp_path / f"tones_100M_1000k.{suffix}"
    (values if suffix == "cf32" else values.round()).astype(dtype).tofile(path)
    result, _ = scan(recording=path, dbm_offset_db=-30, watch=watch)
    for told in (result.signals, result.transmissions, [at(result, 99.797), at(result, 100.124)]):
        assert [one.level_dbfs for one in told] == pytest.approx([-40, -20], abs=0.5)
        assert [one.level_dbm for one in told] == pytest.approx([-70, -50], abs=0.5)


def test_an_idle_channel_has_the_level_of_its_noise():
    result = scan_samples(tones(), channels=8)
    assert [c.level_dbfs for c in result.channels] == pytest.approx([-50] * 8, abs=0.3)
    assert {c.level_dbm for c in result.channels} == {None}


def test_a_burst_has_the_level_of_its_time_on_the_air():
    samples = tones((124e3, 0.01))
    samples[:20_000] = samples[40_000:] = tones()[:20_000]
    result = scan_samples(samples)
    told = *result.signals, *result.transmissions, at(result, 100.124)
    assert [one.level_dbfs for one in told] == pytest.approx([-40] * 3, abs=0.6)


def test_a_simulation_has_no_levels():
    result, _ = scan(channels=4, plant=1, seed=0)
    assert {one.level_dbfs for one in (*result.channels, *result.signals)} == {None}


def test_a_level_does_not_move_when_the_gain_is_cut(libiio):
    levels, cuts = [], []
    for loud_db in (20, 66, 80):
        scene = Scene((Signal(938.5e6, 600e3, 35), Signal(944.5e6, 600e3, loud_db)))
        result, events = on_plutos(scene, bands="936M:950M:1M", listen_s="5ms")
        cuts.append(any("turned down" in warning for warning in result.warnings))
        told = at(result, 938.5), at(result, 944.5), *result.signals
        levels = levels or [told[0].level_dbfs]
        # Three standard errors of the last look, which is short once nothing can be called idle.
        error_db = 3 * 4.34 / (0.5 * 600e3 * of_kind(events, LookEvent)[-1].heard_s) ** 0.5
        expected = [levels[0], levels[0] + loud_db - 35] * 2
        assert [one.level_dbfs for one in told] == pytest.approx(expected, abs=max(error_db, 0.5))
    assert cuts == [False, True, True]


@pytest.mark.parametrize("watch", [False, True])
@pytest.mark.parametrize(
    ("settings", "busy"),
    [
        ({"threshold": "-42dBFS"}, [99.796, 100.124]),
        ({"threshold": "-38dBFS"}, [100.124]),
        ({"threshold": "-68dBm", "dbm_offset_db": -30}, [100.124]),
        ({"threshold": "-18dBFS"}, []),
    ],
)
def test_what_is_under_the_threshold_is_not_busy_and_keeps_its_snr(settings, busy, watch):
    result = scan_samples(tones((124e3, 0.1), (-204e3, 0.01)), watch=watch, **settings)
    assert (mhz(result, "busy"), mhz(result, "unknown")) == (busy, [])
    assert len(result.signals) == len(result.transmissions) == len(busy)
    assert at(result, 99.796).snr_db == pytest.approx(21, abs=0.7)


def test_a_threshold_in_dbm_needs_an_offset():
    with pytest.raises(InputError, match="--dbm-offset"):
        scan_samples(tones(), threshold="-90dBm")


def test_a_threshold_in_the_noise_is_said():
    result = scan_samples(tones(), threshold="-90dBFS")
    assert (result.found, len(result.warnings)) == ([], 1)
    assert "--min-snr" in result.warnings[0]


def test_a_channel_s_own_threshold_takes_the_place_of_the_common_one():
    limits = [(30, "dB"), (15, "dB"), (-45, "dBFS"), (-35, "dBFS"), (None, "dB")]
    channels = [Channel(100.05e6 + 5e4 * n, 1e4, None, None, *one) for n, one in enumerate(limits)]
    samples = tones(*((channel.center_hz - 100e6, 0.01) for channel in channels))
    assert scan_samples(samples, channels=channels).found == [1, 2, 4]
    assert scan_samples(samples, channels=channels, threshold="-30dBFS").found == [1, 2]


def test_what_is_under_the_threshold_is_not_new():
    before = scan_samples(tones())
    samples = tones((124e3, 0.1), (-204e3, 0.01))
    result = scan_samples(samples, baseline=before, threshold="-30dBFS")
    assert result.found == [at(result, 100.124).index]
