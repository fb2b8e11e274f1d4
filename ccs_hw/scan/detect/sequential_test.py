"""The test that turns one part's energy into a verdict, and how many samples it will want."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import InputError
from ccs_drivers.units import power_ratio
from ccs_dsp.arrays import Floats
from ccs_hw.core.evidence import Amount, Model
from ccs_hw.core.question import Question
from ccs_hw.core.theory import fixed_test

BUSY, OPEN, IDLE = 1, 0, -1
FIXED_SHARE = 0.75
"""Most of the error goes to the fixed test, so that the worst case is about as long as a sweep."""
_LEAST_GAP_DB = 0.01
"""Nearer the wall than this, a verdict takes millions of samples."""


def least_favourable(min_snr_db: float, uncertainty_db: float) -> Model:
    """The highest floor against the weakest signal on the lowest floor, in units of the floor."""
    slack = power_ratio(uncertainty_db)
    least_db = 10 * math.log10(power_ratio(2 * uncertainty_db + _LEAST_GAP_DB) - 1)
    if min_snr_db < least_db:
        raise InputError(
            f"--min-snr {min_snr_db:g} cannot be told from a floor that is uncertain by "
            f"{uncertainty_db:g} dB, however long the scan (the SNR wall); the least usable value "
            f"is {math.ceil(least_db * 10) / 10:g}, or lower --noise-uncertainty"
        )
    return Model(slack, (1 + power_ratio(min_snr_db)) / slack)


@dataclass(frozen=True)
class SequentialTest:
    """Evidence here is always busy against idle."""

    model: Model
    busy_at: float
    idle_at: float
    """The evidence, each as a positive number, that settles a part."""
    most: float
    """The count of samples at which a fixed test settles whatever is still open."""
    cut: float
    """That test's threshold, in evidence per sample."""
    surety: float
    """−log of the error that a test of the evidence may make."""

    @classmethod
    def design(
        cls, model: Model, question: Question, parts: int, *, find: str, exact: bool, fixed: bool
    ) -> "SequentialTest":
        """A `fixed` test is a sweep's. In an `exact` model no part lies between the two powers.

        Otherwise one may, and its evidence would wander for long. So the sequential test is cut
        short by a fixed one, and the two divide the part's share of the error.
        """
        share = question.error / parts
        fixed_share = share * (1 if fixed else 0 if exact else FIXED_SHARE)
        surety = -math.log(share if fixed else share - fixed_share)
        bound = math.inf if fixed else surety
        most, llr = fixed_test(model, fixed_share) if fixed_share else (math.inf, 0.0)
        target_at = max(bound, question.lead)
        busy_at, idle_at = (target_at, bound) if find == "busy" else (bound, target_at)
        return cls(model, busy_at, idle_at, most, llr / most, surety)

    @property
    def threshold(self) -> float:
        """The evidence that names a target; for a fixed test, what a target has on average."""
        return min(max(self.busy_at, self.idle_at), self.most * self.model.target_divergence)

    def burst_bound(self, blocks: float) -> float:
        """The evidence that shows a burst. It may start in any block, so this grows with them."""
        return self.surety + math.log1p(blocks)

    def burst_count(self, blocks: float) -> float:
        """The samples in which the weakest signal reaches that bound, but for the stated chance."""
        drift = self.model.target_divergence
        spread = abs(self.model.slope) * self.model.target_power * math.sqrt(2 * self.surety)
        root = spread + math.sqrt(spread**2 + 4 * drift * self.burst_bound(blocks))
        return (root / (2 * drift)) ** 2

    def passes(self, llr: Amount, count: Amount) -> tuple[Any, Any]:
        """Whether evidence says busy, and whether it says idle: for one part, or for an array."""
        late, cut = count >= self.most, self.cut * count
        return (
            (llr >= self.busy_at) | (late & (llr > cut) & (llr > -self.idle_at)),
            (llr <= -self.idle_at) | (late & (llr <= cut) & (llr < self.busy_at)),
        )

    def decide(self, llr: Floats, count: Floats) -> NDArray[np.int8]:
        busy, idle = self.passes(llr, count)
        verdict: NDArray[np.int8] = busy.view(np.int8) - idle.view(np.int8)
        return verdict
