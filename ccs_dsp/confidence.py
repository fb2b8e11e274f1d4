"""Confidence limits for the mean power of n samples of complex Gaussian noise.

The mean is a Gamma(n) variable, so its logarithm is nearly normal with standard deviation 1/√n.
"""

import numpy as np

from ccs_dsp.arrays import Floats

SURE_SIGMAS = 5.0  # a number of standard errors that noise does not reach, even in a long watch
LIKELY_SIGMAS = 2.5
"""A number of standard errors that holds nearly all noise, so a mean censored there is unbiased."""


def confidence_factor(count: Floats | float) -> Floats:
    """Returns the factor by which the mean power of `count` samples may be too high or too low."""
    factor: Floats = np.exp(SURE_SIGMAS / np.sqrt(count))
    return factor
