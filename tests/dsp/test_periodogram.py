import numpy as np
import pytest
from scipy import signal

from ccs_dsp.periodogram import BLACKMAN_HARRIS, HANN, make_taper, periodogram, rough_floor, welch
from tests.scan.harness import noise


@pytest.mark.parametrize(("terms", "name"), [(HANN, "hann"), (BLACKMAN_HARRIS, "blackmanharris")])
def test_welch_agrees_with_scipy(terms, name):
    samples = noise(np.random.default_rng(1), 10_000, 3.0) + np.exp(0.7j * np.arange(10_000))
    _, density = signal.welch(samples, 1, name, 256, detrend=False, return_onesided=False)
    assert welch(samples, 256, terms) == pytest.approx(np.fft.fftshift(density), rel=1e-3)


@pytest.mark.parametrize("overlap", [False, True])
@pytest.mark.parametrize("terms", [HANN, BLACKMAN_HARRIS])
def test_a_sum_over_bins_has_the_variance_of_its_effective_count(terms, overlap):
    taper, frames, blocks = make_taper(terms, 64, overlap), 16, 2000
    samples = noise(np.random.default_rng(2), (frames * blocks + 1) * taper.hop)
    means = periodogram([samples], taper, frames).power.mean(axis=1) / frames
    count = frames * taper.size / taper.bins_per_sample
    assert means.var() * count == pytest.approx(1, abs=4 * (2 / blocks) ** 0.5)


def test_the_rough_floor_ignores_a_signal_in_most_of_the_span():
    power = np.random.default_rng(3).gamma(100, 1 / 100, (1, 1024)).astype("f4")
    power[:, 300:] *= 50
    assert rough_floor(power, 1.0) == pytest.approx(1, abs=4 / (100 * 32) ** 0.5)
