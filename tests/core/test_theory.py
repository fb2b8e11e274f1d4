import math

import pytest
from scipy import stats

from ccs_hw.core.evidence import Model
from ccs_hw.core.theory import fixed_test, gamma_range, is_case_1, rate

BUSY, IDLE = Model(2, 8), Model(200, 2)  # σ from 1 to 2, and from 10 to 1


def test_the_divergences_are_the_papers():
    assert BUSY.target_divergence == pytest.approx(1.61, abs=0.005)
    assert BUSY.normal_divergence == pytest.approx(0.64, abs=0.005)


def test_evidence_is_the_log_ratio_of_the_densities():
    rayleigh = stats.rayleigh.logpdf(1.7, scale=2) - stats.rayleigh.logpdf(1.7, scale=1)
    gamma = stats.gamma.logpdf(31, 9, scale=8) - stats.gamma.logpdf(31, 9, scale=2)
    assert BUSY.llr(1.7**2, 1) == pytest.approx(rayleigh)
    assert BUSY.llr(31, 9) == pytest.approx(gamma)


def test_the_case_turns_on_the_ratio_of_the_divergences():
    # D(f‖g) / D(g‖f) + 1 = 94.39 / 3.615 + 1 = 27.1
    assert [is_case_1(IDLE, m, 1) for m in (27, 28)] == [False, True]
    assert [is_case_1(IDLE, m, 2) for m in (54, 55)] == [False, True]


@pytest.mark.parametrize(
    ("model", "channels", "receivers", "targets", "expected"),
    [
        (BUSY, 100, 10, 1, 1.6137 + 9 * 0.6363 / 99),
        (BUSY, 100, 10, 3, 1.6137 + 7 * 0.6363 / 97),
        (IDLE, 20, 4, 1, 4 * 94.395 / 19),
        (BUSY, 100, 1, 4, 1.6137 / 4),
        (IDLE, 20, 50, 1, 94.395 + 3.6152),
    ],
)
def test_the_rate_is_the_papers_and_extends_to_any_receivers(
    model, channels, receivers, targets, expected
):
    assert rate(model, channels, receivers, targets) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("ratio", "samples"), [(4, 40), (1 / 4, 40), (1.25**2, 367)])
def test_a_fixed_test_needs_the_reference_sample_count(ratio, samples):
    assert fixed_test(Model(1, ratio), 1e-5)[0] == samples


@pytest.mark.parametrize("ratio", [1.05, 4, 1e12, 1e-12, 0.5])
@pytest.mark.parametrize("error", [0.3, 1e-5, 1e-300])
def test_a_fixed_test_meets_both_errors_with_no_sample_to_spare(ratio, error):
    model, (weak, strong) = Model(1, ratio), sorted([1, ratio])
    count, threshold = fixed_test(model, error)
    energy = (threshold + count * model.log_ratio) / model.slope
    assert stats.gamma.sf(energy / weak, count) <= error * 1.001
    assert stats.gamma.cdf(energy / strong, count) <= error * 1.001
    if count > 1:
        fewer = stats.gamma(count - 1)
        assert weak * fewer.isf(error) > strong * fewer.ppf(error)


def test_a_fixed_test_of_the_faintest_difference_follows_the_normal_limit():
    count, _ = fixed_test(Model(1, 1.001), 1e-300)
    assert count == pytest.approx((2 * stats.norm.isf(1e-300) / math.log(1.001)) ** 2, rel=1e-5)


def test_the_series_for_large_counts_joins_the_exact_quantiles():
    exact = stats.gamma(100_001)
    expected = exact.ppf(1e-200), exact.isf(1e-200)
    assert gamma_range(100_001, 1e-200) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("count", [1, 2, 7, 300, 20_000])
@pytest.mark.parametrize("tail", [0.999, 0.5, 1e-3, 1e-12, 1e-300])
def test_the_quantiles_are_those_of_the_gamma_law(count, tail):
    law = stats.gamma(count)
    assert gamma_range(count, tail) == pytest.approx((law.ppf(tail), law.isf(tail)), 1e-9, 0)
