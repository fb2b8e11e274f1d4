"""The Whittaker smoother: least squares with a penalty on second differences."""

import numpy as np

from ccs_dsp.arrays import Floats
from ccs_dsp.kernels import kernel


@kernel
def smooth(values: Floats, weights: Floats, penalty: float) -> tuple[Floats, float]:
    """Returns the fit, and its effective degrees of freedom. Two weights must be positive."""
    second = np.diff(np.eye(len(values)), 2, axis=0)
    hat = np.linalg.inv(np.diag(weights) + penalty * second.T @ second) * weights
    return hat @ values, float(hat.trace())
