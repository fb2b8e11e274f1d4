"""Linear prediction by the autocorrelation method (Makhoul, "Linear prediction", 1975).

The error of the predictor is e[n] = x[n] − Σ a[k]·x[n−k]. The coefficients that minimise its power
solve the Yule-Walker equations R·a = r, where R is the Toeplitz matrix of the autocorrelation r.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Samples

Complexes = NDArray[np.complex128]
MIN_LOADING = 1e-7
"""Diagonal loading relative to the power. Rounding errors would dominate any deeper nulls."""
JUMP_ORDER = 16  # a predictor of this order cancels a few loud signals


def has_jumps(samples: Samples, count: int, energy: float, noise: float) -> bool:
    """Whether `count` discontinuities hold `energy`, as when a loud signal starts or loses samples.

    A discontinuity is no larger than its sample, nor than that sample's prediction error.
    """
    centred = (samples - samples.mean()).astype(np.complex128)
    if np.sort(np.abs(centred) ** 2)[-count:].sum() <= energy:
        return False
    errors = prediction_errors(centred, predictor([centred], JUMP_ORDER, noise))[JUMP_ORDER:]
    return bool(np.sort(np.abs(errors) ** 2)[-count:].sum() > energy)


def predictor(stretches: Sequence[Complexes], order: int, noise: float = 0.0) -> Complexes:
    """Returns the prediction-error filter (1, −a). It cancels only what exceeds `noise` power."""
    lags = np.sum([np.correlate(np.r_[x, np.zeros(order)], x, "valid") for x in stretches], axis=0)
    apart = np.arange(order)[:, None] - np.arange(order)
    matrix = np.where(apart < 0, lags[abs(apart)].conj(), lags[abs(apart)])
    loading = noise * sum(map(len, stretches)) + MIN_LOADING * lags[0].real + np.finfo("f4").tiny
    return np.append(1, -np.linalg.solve(matrix + loading * np.eye(order), lags[1:]))


def prediction_errors(samples: Complexes, weights: Complexes) -> Complexes:
    """Returns forward prediction errors, and backward ones for the first few samples."""
    order = len(weights) - 1
    first = np.convolve(samples[: 2 * order], weights[::-1].conj(), "valid")
    return np.append(first, np.convolve(samples, weights, "valid"))
