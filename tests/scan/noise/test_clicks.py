"""A click is taken out of the samples, and leaves verdicts and levels as they were."""

import numpy as np
import pytest
import scipy.signal

from ccs_dsp import blanker
from tests.scan.harness import noise, scan

COUNT = 1 << 17
TIME = np.arange(COUNT)


def noisy_carrier(carrier_power):
    return noise(np.random.default_rng(3), COUNT) + carrier_power**0.5 * np.exp(0.63j * TIME)


def scanned(samples, rate_hz=1e6):
    return scan(recording=samples, center_hz=1e8, sample_rate_hz=rate_hz)[0]


def verdicts(result):
    return [channel.verdict for channel in result.channels]


@pytest.mark.parametrize("length", [1, 4, 12])
@pytest.mark.parametrize(("carrier_power", "size"), [(0.05, 200), (0.05, 1e9), (1e4, 80)])
def test_a_click_changes_no_verdict_and_no_level(carrier_power, size, length):
    """The last is weaker than the carrier, and shows only in the error of a predictor."""
    clean = noisy_carrier(carrier_power)
    before, after = scanned(clean), scanned(clean + size * (np.abs(TIME - 70_000) < length / 2))
    assert (verdicts(after), after.found) == (verdicts(before), [62])
    assert after.channels[62].level_dbfs == pytest.approx(before.channels[62].level_dbfs, abs=0.1)
    assert len(after.transmissions) == 1


@pytest.mark.parametrize("size", [1e15, 1e30, 3e38])
@pytest.mark.parametrize("at", [0, 70_000, COUNT - 1])
def test_a_value_that_no_converter_gives_is_left_out(size, at):
    result = scanned((noisy_carrier(0.05) + size * (at == TIME)).astype("c8"))
    assert (result.found, verdicts(result).count("idle")) == ([62], 99)
    assert "huge" in result.warnings[0]


def test_a_click_at_the_very_start_is_no_step_of_gain():
    result = scanned(noisy_carrier(0.05) + 1e6 * (TIME == 3))
    assert (result.found, [one for one in result.warnings if "gain" in one]) == ([62], [])


def test_a_click_that_a_filter_draws_out_is_removed_with_its_ringing():
    fir = scipy.signal.firwin(201, 0.5)
    result = scanned(
        scipy.signal.fftconvolve(noisy_carrier(100) + 1000 * (TIME == 70_000), fir, "same")
    )
    assert result.found == [62]


def test_clicks_at_random_leave_the_band_idle():
    at = np.random.default_rng(1).integers(COUNT, size=8)
    result = scanned(noisy_carrier(0.05) + 300 * np.isin(TIME, at), rate_hz=250e3)
    assert (result.found, verdicts(result).count("idle")) == ([62], 99)


def test_a_short_burst_is_found_with_a_click_in_it():
    burst = np.exp(-1.26j * TIME) * (np.abs(TIME - 70_000) < 1000)
    assert scanned(noisy_carrier(0) + burst + 300 * (TIME == 70_000)).found == [24]


def test_the_samples_under_a_click_are_restored_to_within_the_noise():
    clean = noisy_carrier(1e4)[:8192].astype("c8")
    samples = clean.copy()
    samples[4000:4004] += 500
    [click] = blanker.blank(samples, [slice(3000, 5048)])
    assert abs(click.at - 4002) <= 2
    assert np.abs(samples - clean).max() < 5  # a sample of noise has the size 1


@pytest.mark.parametrize("length", [100, 2000])
def test_a_pulse_of_a_signal_is_left_as_it_is(length):
    pulse = 30 * np.exp(0.63j * TIME) * (np.abs(TIME - 4000) < length / 2)
    samples = (noisy_carrier(0) + pulse)[:8192].astype("c8")
    assert blanker.blank(samples, [slice(2000, 6000)]) == []


@pytest.mark.parametrize("second", [11_000, 14_300])
def test_a_loud_click_does_not_hide_a_smaller_one_in_the_same_look(second):
    added = np.convolve(5000 * (TIME == 6500) + 600 * (second == TIME), np.ones(6), "same")
    filtered = scipy.signal.fftconvolve(
        noisy_carrier(0.05) + added, scipy.signal.firwin(201, 0.65), "same"
    )
    assert scanned(filtered, rate_hz=2.048e6).found == [62]


def test_the_search_goes_on_past_rises_that_are_no_clicks_once_it_has_found_one():
    samples = (noisy_carrier(0) + 300 * np.isin(TIME, [1000, 21_000])).astype("c8")
    stretches = [slice(start, start + 2048) for start in range(0, 24_000, 4000)]
    assert [click.at for click in blanker.blank(samples, stretches)] == [1000, 21_000]
