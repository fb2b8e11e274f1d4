"""Results that follow from the model alone: the paper's cases and rate, and a fixed-length test."""

import math
from bisect import bisect_left
from statistics import NormalDist

from ccs_hw.core.evidence import Model


def is_case_1(model: Model, channels: int, targets: int) -> bool:
    """Whether sampling a suspected target widens the gap more than sampling another channel."""
    return targets * (model.normal_divergence / model.target_divergence + 1) <= channels


def rate(model: Model, channels: int, receivers: int, targets: int) -> float:
    """I*(M, K, L): the fastest growth of the gap behind the L-th channel, in nats a step.

    The receivers go to the side that the case prefers, and those left over to the other. That is
    the paper's formula wherever it has one, and it extends to K < L and to K > M − L.
    """
    normals, receivers = channels - targets, min(receivers, channels)
    if is_case_1(model, channels, targets):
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
        return _gamma_quantile(count, tail, -1), _gamma_quantile(count, tail, 1)

    # For larger counts the Cornish–Fisher series is exact to rounding.
    def quantile(z: float) -> float:
        root = math.sqrt(count)
        skew = (z**2 - 1) / 3 + (z**3 - 7 * z) / (36 * root)
        rest = (9 * z**5 + 256 * z**3 - 433 * z) / (48 * root) - (3 * z**4 + 7 * z**2 - 16)
        return count + z * root + skew + rest / (810 * count)

    z = NormalDist().inv_cdf(tail)
    return quantile(z), quantile(-z)


def _gamma_quantile(count: int, tail: float, side: int) -> float:
    """A Gamma quantile. SciPy has this, but importing it would take half of a scan's start-up.

    Gamma(n) is below x when a Poisson(x) variable is n or more, so each tail is a sum. Its log is
    concave in log x, so Newton's method closes in steadily from Chernoff's bound.
    """
    excess = math.sqrt(-2 * math.log(tail) / count) - math.log(tail) / count
    log_x = math.log(count) + (math.log1p(excess) if side > 0 else -excess)
    step = math.inf
    while step > 1e-10:
        x, term, total, k = math.exp(log_x), 1.0, 1.0, count - (side > 0)
        log_first = k * log_x - x - math.lgamma(k + 1)
        while term > 1e-17 * total:
            term *= k / x if side > 0 else x / (k + 1)
            total, k = total + term, k - side
        step = (math.log(tail / total) - log_first) * total / (x if side > 0 else count)
        log_x -= side * step
    return math.exp(log_x)
