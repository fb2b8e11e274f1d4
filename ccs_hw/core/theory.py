"""What the divergences say before any sample is taken: the paper's cases, rate and bound."""

import math
from bisect import bisect_left
from statistics import NormalDist

from ccs_hw.core.evidence import Model


def hears_targets(model: Model, channels: int, targets: int) -> bool:
    """Case 1: a sample of a suspected target widens the gap more than one of the others does."""
    return targets * (model.normal_divergence / model.target_divergence + 1) <= channels


def rate(model: Model, channels: int, receivers: int, targets: int) -> float:
    """I*(M, K, L): the fastest growth of the gap behind the L-th channel, in nats a step.

    The receivers go to the side that the case prefers, and those left over to the other. That is
    the paper's formula wherever it has one, and it extends to K < L and to K > M − L.
    """
    normals, receivers = channels - targets, min(receivers, channels)
    if hears_targets(model, channels, targets):
        on_targets = min(receivers, targets)
    else:
        on_targets = max(receivers - normals, 0)
    rise = on_targets * model.target_divergence / targets
    return rise + (receivers - on_targets) * model.normal_divergence / normals


def fixed_test(model: Model, error: float) -> tuple[int, float]:
    """The fewest samples at which an energy test makes each mistake with chance ≤ `error`.

    Returns that count, and the log-likelihood ratio above which the test says "target".
    """
    weak, strong = sorted((model.normal_power, model.target_power))

    def limits(count: int) -> tuple[float, float]:
        low, high = gamma_range(count, error)
        return weak * high, strong * low

    def separates(count: int) -> bool:
        weak_at_most, strong_at_least = limits(count)
        return weak_at_most <= strong_at_least

    enough = 1
    while not separates(enough):
        enough *= 2
    count = bisect_left(range(enough), True, lo=enough // 2 + 1, key=separates) if enough > 1 else 1
    energy = math.prod(map(math.sqrt, limits(count)))
    return count, model.llr(energy, float(count))


def gamma_range(count: int, tail: float) -> tuple[float, float]:
    """The values that a Gamma(count) variable falls below, and above, with chance `tail` each."""
    if count <= 100_000:
        from scipy.special import gammainccinv, gammaincinv  # late: it is slow to import

        return float(gammaincinv(count, tail)), float(gammainccinv(count, tail))

    # SciPy's series stops short in the far tails of larger counts, where Cornish–Fisher's is exact
    # to rounding.
    def quantile(z: float) -> float:
        root = math.sqrt(count)
        skew = (z**2 - 1) / 3 + (z**3 - 7 * z) / (36 * root)
        rest = (9 * z**5 + 256 * z**3 - 433 * z) / (48 * root) - (3 * z**4 + 7 * z**2 - 16)
        return count + z * root + skew + rest / (810 * count)

    z = NormalDist().inv_cdf(tail)
    return quantile(z), quantile(-z)
