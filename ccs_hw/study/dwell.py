"""How long a fixed sweep has to listen, if it then names the L likeliest channels."""

from bisect import bisect_left
from functools import cache

import numpy as np

from ccs_hw.core.theory import fixed_test, gamma_range
from ccs_hw.study.scenario import Scenario


@cache
def sweep_dwell(scenario: Scenario) -> int:
    """The fewest samples per channel that meet the other policies' error bound, L(M − L)·c."""
    bound = scenario.error_bound
    enough, _ = fixed_test(scenario.model, bound / scenario.channels)  # a verdict on each will do
    return bisect_left(range(enough), True, lo=1, key=lambda n: _error(scenario, n) <= bound)


def _error(scenario: Scenario, samples: int) -> float:
    """The chance that the weakest of the stronger channels has less energy than one of the rest."""
    from scipy.special import gammainc, gammaincc  # late: it is slow to import

    sides = [
        (scenario.sigma_f**2, scenario.channels - scenario.targets),
        (scenario.sigma_g**2, scenario.targets),
    ]
    (weak_power, weak_count), (strong_power, strong_count) = sorted(sides)
    # Beyond this span, one of the two energies has negligible probability.
    low, high = gamma_range(samples, scenario.delay_cost * 1e-5)
    ends = sorted([max(low * strong_power, weak_power * 1e-9), high * weak_power])
    energy = np.geomspace(ends[0], ends[1], 4000)
    with np.errstate(divide="ignore"):
        below = -np.expm1(strong_count * np.log1p(-gammainc(samples, energy / strong_power)))
        above = -np.expm1(weak_count * np.log1p(-gammaincc(samples, energy / weak_power)))
    return float(np.trapezoid(above, below) + below[0] * above[0])
