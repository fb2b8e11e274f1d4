"""Measures the step and the limits (rails) of the converter that produced some samples."""

import math

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Bins, Indexes, Samples
from ccs_dsp.kernels import kernel

STEP_SAMPLES = 2048  # among this many values, two lie one step apart
MAX_ROUNDING_POWER = 0.6
"""Rounding turns noise of under one step into any power up to this, in steps squared."""
NEAR_RAIL = (0.97, 0.998)
"""Shares of a rail. A tone that barely clips dwells near its crest, and needs the second."""
MIN_ON_RAIL = 16


@kernel
def offset_binary(codes: NDArray[np.uint8]) -> Bins:
    """Converts an unsigned 8-bit converter's codes to values centred on zero."""
    values = codes.astype(np.float32)
    values -= 127.5
    return values


def converter_step(samples: Samples) -> float:
    """Returns the smallest difference between two values: one count, in the samples' unit."""
    steps = np.diff(np.sort(samples[:: max(1, len(samples) // STEP_SAMPLES)].real))
    return float(steps.min(initial=math.inf, where=steps > 0)) if steps.any() else 0.0


def railed_share(samples: Samples) -> float:
    values = samples.view(np.float32)
    return float(((values == values.max()) | (values == values.min())).mean())


@kernel
def count_beyond(values: Bins, limit: float, starts: Indexes, length: int) -> Indexes:
    """Counts the values whose size reaches `limit`, in stretches that begin at `starts`."""
    at = np.flatnonzero(np.abs(values) >= limit)
    return at.searchsorted(starts + length) - at.searchsorted(starts)


def count_reaching(values: Bins, limit: float) -> int:
    return count_beyond(values, limit, np.zeros(1, np.intp), len(values)).item()


def is_rail(values: NDArray[np.float32], extreme: float) -> bool:
    """Whether more values equal `extreme` than lie just inside it. Weak noise has none so close."""
    if count_reaching(values, abs(extreme)) < MIN_ON_RAIL:  # which is quicker, and rules most out
        return False
    if (on_it := np.count_nonzero(values == extreme)) < MIN_ON_RAIL:
        return False
    inside = values if extreme > 0 else -values
    nearby = (np.count_nonzero(inside >= share * abs(extreme)) - on_it for share in NEAR_RAIL)
    return any(0 < count < on_it for count in nearby)
