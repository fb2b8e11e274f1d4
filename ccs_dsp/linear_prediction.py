"""Linear prediction by the autocorrelation method (Makhoul, "Linear prediction", 1975).

The error of the predictor is e[n] = x[n] − Σ a[k]·x[n−k]. The coefficients that minimise its power
solve the Yule-Walker equations R·a = r, where R is the Toeplitz matrix of the autocorrelation r.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ccs_dsp.arrays import TINY, Complexes, Floats, Samples
from ccs_dsp.kernels import kernel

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
    lags = functools.reduce(np.add, [_lags(stretch, order) for stretch in stretches])
    lags[0] += noise * sum(map(len, stretches)) + MIN_LOADING * lags.item(0).real + TINY
    return _solve_yule_walker(lags)


@kernel
def _lags(samples: Complexes, order: int) -> Complexes:
    """The autocorrelation r, from lag 0 to `order`."""
    return np.correlate(np.append(samples, np.zeros(order)), samples, "valid")


@kernel
def _solve_yule_walker(lags: Complexes) -> Complexes:
    apart = np.arange(len(lags) - 1)[:, None] - np.arange(len(lags) - 1)
    matrix = np.where(apart < 0, lags[abs(apart)].conj(), lags[abs(apart)])
    return np.append(1, -np.linalg.solve(matrix, lags[1:]))


@kernel
def prediction_errors(samples: Complexes, weights: Complexes) -> Complexes:
    """Returns forward prediction errors, and backward ones for the first few samples."""
    order = len(weights) - 1
    first = np.convolve(samples[: 2 * order], weights[::-1].conj(), "valid")
    return np.append(first, np.convolve(samples, weights, "valid"))


@kernel
def zero_phase_powers(errors: Complexes, weights: Complexes) -> Floats:
    """Returns |e[n]|² with the filter's phase removed, since that would smear a click."""
    size = 1 << len(errors).bit_length()
    response = np.fft.fft(weights, size)
    white = np.fft.ifft(np.fft.fft(errors, size) * response.conj() / (np.abs(response) + TINY))
    powers: Floats = np.abs(white[: len(errors)]) ** 2
    return powers


@kernel
def estimate_impulse(samples: Complexes, weights: Complexes, prior: Floats) -> Complexes:
    """The Wiener estimate of an impulse in samples that otherwise follow the model `weights`.

    `prior` is the impulse's prior variance in each sample, relative to the prediction error's.
    """
    places, order = np.flatnonzero(prior), len(weights) - 1
    if places[0] < order:  # at the very start, each is predicted from those after it
        weights = weights[::-1].conj()
    rows = np.arange(max(places[0], order), min(places[-1] + order + 1, len(samples)))
    lags = rows[:, None] - places
    matrix = np.where((lags >= 0) & (lags <= order), weights[lags.clip(0, order)], 0)
    normal = matrix.conj().T @ matrix + np.diag(1 / prior[places])
    impulse = np.zeros_like(samples)
    impulse[places] = np.linalg.solve(normal, matrix.conj().T @ np.convolve(samples, weights)[rows])
    return impulse
