"""Confidence limits for the mean power of Gaussian noise."""

import numpy as np

from ccs_dsp.arrays import Floats

SURE_SIGMAS = 5.0
"""Standard errors that noise does not reach, even in a long watch."""


def confidence_factor(count: Floats | float) -> Floats:
    """How many times too high or too low the mean power of so many samples may be."""
    factor: Floats = np.exp(SURE_SIGMAS / np.sqrt(count))
    return factor


LIKELY_SIGMAS = 2.5
"""Standard errors that hold nearly all of the noise, so that a mean within them is unbiased."""
