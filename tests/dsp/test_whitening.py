import numpy as np
import pytest

from ccs_dsp.periodogram import BLACKMAN_HARRIS, make_taper, transform
from ccs_dsp.whitening import autocorrelation, whitened_powers
from tests.scan.harness import noise

SIZE = 256


def test_whitened_noise_has_the_kurtosis_of_a_gaussian():
    frames, taper = 256, make_taper(BLACKMAN_HARRIS, SIZE, False)
    samples = noise(np.random.default_rng(1), frames * SIZE)
    spectra = transform(samples, taper.weights, SIZE * np.arange(frames))
    floor = np.geomspace(1, 100, SIZE)
    powers = whitened_powers((spectra * floor**0.5).astype("c8"), taper, floor, np.ones(SIZE, bool))
    expected = 2 / (1 + 1 / powers.shape[1])  # each frame is divided by its own mean
    assert (powers**2).mean() == pytest.approx(expected, abs=4 * 2 / powers.size**0.5)


def test_an_echo_gives_its_correlation_and_other_lags_only_chance():
    rng, echo, lag = np.random.default_rng(2), 0.2, 100
    runs = [noise(rng, 4096) for _ in range(16)]
    runs = [run + echo * np.roll(run, lag) for run in runs]
    found = autocorrelation(runs, np.ones(SIZE), np.ones(SIZE, bool))
    error = (1.94 / (16 * 4096)) ** 0.5  # a Hann taper leaves one independent sample in 1.94
    assert found[lag] == pytest.approx(echo / (1 + echo**2), abs=4 * error)
    others = np.delete(found[:400], [0, lag])
    assert np.mean(others**2) ** 0.5 == pytest.approx(error, rel=4 / (2 * len(others) ** 0.5))
