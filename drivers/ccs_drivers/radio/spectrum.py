"""Simple spectral estimates, for measuring the radio itself."""

import numpy as np

from ccs_dsp.arrays import Floats, Samples
from ccs_dsp.periodogram import welch

FLAT_FRACTION = 0.75


def spectrum(samples: Samples, size: int) -> Floats:
    """Returns the Welch periodogram without DC. White noise reads as its power in each bin."""
    return welch(samples - samples.mean(), size)


def noise_floor(power: Floats, flat: float = FLAT_FRACTION) -> float:
    """Returns the lower quartile of the bins in the central fraction `flat` of the spectrum."""
    edge = int(len(power) * (1 - flat) / 2)
    return max(float(np.quantile(power[edge:-edge], 0.25)), 1e-20)


def is_clipped(samples: Samples, full_scale: float) -> bool:
    return bool(np.abs(samples.view(np.float32)).max() >= full_scale)
