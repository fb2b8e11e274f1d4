import numpy as np
import pytest

from ccs_dsp.cfar import censored_mean

RIPPLE, BUSY_RATIO = 1.26, 1.7


def test_one_unlucky_subband_is_never_the_floor():
    count = np.full((20_000, 32), 24.0)
    energy = np.random.default_rng(0).gamma(count)
    levels, _, _ = censored_mean(energy, count, RIPPLE, BUSY_RATIO)
    assert levels.min() > 0.7
    assert levels.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("quiet", [32, 16, 4])
def test_signals_are_censored_and_the_rest_has_the_mean_and_variance_of_a_gamma_law(quiet):
    rows, count = 2000, np.full(32, 400.0)
    energy = np.random.default_rng(1).gamma(count, size=(rows, 32))
    energy[:, quiet:] *= 10
    levels, counts, shares = censored_mean(energy, count, RIPPLE, BUSY_RATIO)
    error = (400 * quiet) ** -0.5
    assert (set(counts), set(shares)) == ({400 * quiet}, {quiet / 32})
    assert levels.mean() == pytest.approx(1, abs=4 * error / rows**0.5)
    assert levels.std() == pytest.approx(error, rel=4 / (2 * rows) ** 0.5)
