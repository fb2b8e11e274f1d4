import numpy as np
import pytest
from scipy import signal

from ccs_dsp.periodogram import BLACKMAN_HARRIS, HANN, welch
from tests.scan.harness import noise


@pytest.mark.parametrize(("terms", "name"), [(HANN, "hann"), (BLACKMAN_HARRIS, "blackmanharris")])
def test_welch_agrees_with_scipy(terms, name):
    samples = noise(np.random.default_rng(1), 10_000, 3.0) + np.exp(0.7j * np.arange(10_000))
    _, density = signal.welch(samples, 1, name, 256, detrend=False, return_onesided=False)
    assert welch(samples, 256, terms) == pytest.approx(np.fft.fftshift(density), rel=1e-3)
