"""Page's CUSUM: the quickest test for a change, on the same evidence.

Its statistic is the evidence summed since the likeliest moment of change. Without a change, it
takes at least exp(h) updates on average to reach h (Lorden).
"""

import math

import numpy as np
from numpy.typing import NDArray

from ccs_hw.core.evidence import Model

Floats = NDArray[np.float64]


def cusum(carried: Floats, evidence: Floats) -> tuple[Floats, Floats]:
    """Run W ← max(0, W + evidence) down the rows. Returns the last W and the highest."""
    sums = evidence.cumsum(axis=0)
    statistic = sums - np.minimum(np.minimum.accumulate(sums, axis=0), -carried)
    return statistic[-1], statistic.max(axis=0)


def with_hysteresis(model: Model) -> tuple[Model, Model]:
    """The tests for a rise and for a fall, such that no steady power can pass both.

    They meet at the power halfway between the two. Below it a rise is a false alarm, above it a
    fall is, so a channel anywhere in between changes at most once, bar false alarms.
    """
    middle = math.sqrt(model.normal_power * model.target_power)
    return Model(middle, model.target_power), Model(middle, model.normal_power)
