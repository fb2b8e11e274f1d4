import pytest
from scipy import stats

from ccs_dsp.confidence import SURE_SIGMAS, confidence_factor


@pytest.mark.parametrize("count", [1000, 100_000])
def test_the_limits_cut_off_the_stated_tails_of_the_gamma_law(count):
    mean, factor = stats.gamma(count, scale=1 / count), confidence_factor(count)
    sigmas = stats.norm.isf([mean.cdf(1 / factor), mean.sf(factor)])
    # The logarithm's skewness of −1/√n moves each limit by (z² + 2) / (6√n) standard errors.
    assert sigmas == pytest.approx([SURE_SIGMAS] * 2, abs=SURE_SIGMAS / count**0.5)
