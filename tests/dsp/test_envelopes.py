import numpy as np
import pytest

from ccs_dsp import envelopes
from tests.scan.harness import noise


def test_fast_correlates_only_the_bands_that_are_keyed_together():
    rng, count = np.random.default_rng(1), envelopes.SAMPLES
    shared, other = (rng.integers(0, 2, count // 128).repeat(128) for _ in range(2))
    centers, samples = (-0.3, 0.1, 0.3), noise(rng, count)
    for center, keying in zip(centers, (shared, shared, other), strict=True):
        samples += 5 * keying * np.exp(2j * np.pi * center * np.arange(count))
    r = envelopes.fast(samples, [(center - 0.02, center + 0.02) for center in centers])
    assert r[0, 1] > 0.5 and r[0, 2] == r[1, 2] == 0


def test_slow_finds_no_correlation_among_independent_rows():
    """4,950 pairs are tested, and chance passes one in 25 million."""
    powers = np.random.default_rng(2).exponential(size=(100, 200))
    assert np.count_nonzero(envelopes.slow(powers)) == 100


@pytest.mark.parametrize("correlation", [0.6, -0.6])
def test_slow_estimates_the_correlation_of_the_amplitudes(correlation):
    blocks, covariance = 3000, [[1, correlation], [correlation, 1]]
    amplitudes = np.random.default_rng(3).multivariate_normal([5, 5], covariance, blocks).T
    error = (1 - correlation**2) / (blocks / 1.5) ** 0.5
    assert envelopes.slow(amplitudes**2)[0, 1] == pytest.approx(correlation, abs=4 * error)
