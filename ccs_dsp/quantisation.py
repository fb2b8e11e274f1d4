"""Measures the step and the limits of the converter that produced some samples."""

import math

import numpy as np

from ccs_dsp.arrays import Samples

STEP_SAMPLES = 2048
"""Among so many values, two lie one step apart."""


def converter_step(samples: Samples) -> float:
    """The least difference between two values: one count, in whatever unit they are stored."""
    steps = np.diff(np.sort(samples[:: max(1, len(samples) // STEP_SAMPLES)].real))
    return float(steps.min(initial=math.inf, where=steps > 0)) if steps.any() else 0.0


def railed_share(samples: Samples) -> float:
    values = samples.view(np.float32)
    return float(((values == values.max()) | (values == values.min())).mean())


ROUNDING = 0.6
"""In converter steps squared. Rounding makes noise of under a step into anything up to this."""
