"""The test that turns one part's summed energy into a verdict."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import InputError
from ccs_drivers.units import power_ratio
from ccs_dsp.arrays import Floats
from ccs_hw.core.evidence import Amount, Model
from ccs_hw.core.question import StoppingRule
from ccs_hw.core.theory import fixed_test

BUSY, OPEN, IDLE = 1, 0, -1
States = NDArray[np.int8]
FIXED_SHARE = 0.75
"""Most of the error goes to the fixed test, so that at worst it is as slow as --policy sweep."""
MIN_WALL_GAP_DB = 0.01  # any nearer the SNR wall, a verdict takes millions of samples


def least_favourable(min_snr_db: float, uncertainty_db: float) -> Model:
    """The highest floor against the weakest signal on the lowest floor, in units of the floor.

    No test can separate the two if they overlap: Tandra and Sahai, "SNR walls for signal
    detection", IEEE Journal of Selected Topics in Signal Processing, 2008.
    """
    highest_floor = power_ratio(uncertainty_db)
    wall_db = 10 * math.log10(power_ratio(2 * uncertainty_db + MIN_WALL_GAP_DB) - 1)
    if min_snr_db < wall_db:
        raise InputError(
            f"--min-snr {min_snr_db:g} cannot be told from a floor that is uncertain by "
            f"{uncertainty_db:g} dB, however long the scan (the SNR wall); the least usable value "
            f"is {math.ceil(wall_db * 10) / 10:g}, or lower --noise-uncertainty"
        )
    return Model(highest_floor, (1 + power_ratio(min_snr_db)) / highest_floor)


@dataclass(frozen=True)
class SequentialTest:
    """A truncated sequential probability ratio test (SPRT) on energy. It keeps no state.

    Hypotheses: the mean power is f (idle) or g (busy), the two powers of `model`.
    Statistic: the evidence S = (1/f − 1/g)·E − n·log(g/f), for the energy E of n samples.
    Law: E over the true power is Gamma(n), and S ever reaches b on the wrong side with chance at
    most exp(−b). At `max_count` samples a fixed-size test on the Gamma quantiles decides instead.
    Sources: Wald, "Sequential Analysis", 1947; Urkowitz, "Energy detection of unknown
    deterministic signals", Proceedings of the IEEE, 1967.
    """

    model: Model
    busy_bound: float
    idle_bound: float
    """A part is busy at S ≥ `busy_bound`, and idle at S ≤ −`idle_bound`."""
    max_count: float
    fixed_slope: float
    """The fixed-size test says busy if S exceeds this much per sample."""
    error_nats: float
    """−log of the chance of error that one test of the evidence is allowed."""

    @classmethod
    def design(
        cls,
        model: Model,
        question: StoppingRule,
        parts: int,
        *,
        find: str,
        exact: bool,
        fixed: bool,
    ) -> "SequentialTest":
        """Divides each part's share of the error between the sequential and the fixed-size test.

        The sweep policy uses the `fixed` test alone. An `exact` model needs none, since no part
        lies between the two powers, where its evidence would wander for long.
        """
        error = question.error / parts
        fixed_error = error * (1 if fixed else 0 if exact else FIXED_SHARE)
        error_nats = -math.log(error if fixed else error - fixed_error)
        bound = math.inf if fixed else error_nats
        max_count, fixed_llr = fixed_test(model, fixed_error) if fixed_error else (math.inf, 0.0)
        target_bound = max(bound, question.lead)
        busy_bound, idle_bound = (target_bound, bound) if find == "busy" else (bound, target_bound)
        return cls(model, busy_bound, idle_bound, max_count, fixed_llr / max_count, error_nats)

    @property
    def threshold(self) -> float:
        """The evidence that names a target; for a fixed test, what a target has on average."""
        at_max_count = self.max_count * self.model.target_divergence
        return min(max(self.busy_bound, self.idle_bound), at_max_count)

    def burst_bound(self, blocks: float) -> float:
        """The CUSUM threshold for a burst: a union bound over the blocks in which it may start."""
        return self.error_nats + math.log1p(blocks)

    def burst_count(self, blocks: float) -> float:
        """The samples in which the weakest signal reaches that bound, but for the stated chance."""
        spread = abs(self.model.slope) * self.model.target_power * math.sqrt(2 * self.error_nats)
        return count_to_reach(self.burst_bound(blocks), self.model.target_divergence, spread)

    def passes(self, llr: Amount, count: Amount) -> tuple[Any, Any]:
        """Whether evidence says busy, and whether it says idle: for one part, or for an array."""
        is_due, fixed_llr = count >= self.max_count, self.fixed_slope * count
        busy = (llr >= self.busy_bound) | (is_due & (llr > fixed_llr) & (llr > -self.idle_bound))
        idle = (llr <= -self.idle_bound) | (is_due & (llr <= fixed_llr) & (llr < self.busy_bound))
        return busy, idle

    def decide(self, llr: Floats, count: Floats) -> States:
        busy, idle = self.passes(llr, count)
        verdict: States = busy.view(np.int8) - idle.view(np.int8)
        return verdict


def count_to_reach(bound: float, drift: float, spread: float) -> float:
    """The n at which n·drift − √n·spread = bound: when even unlucky evidence has reached it."""
    return ((spread + math.sqrt(spread**2 + 4 * drift * bound)) / (2 * drift)) ** 2
