"""Linear prediction with an autoregressive model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Samples

Wide = NDArray[np.complex128]
DEEPEST = 1e-7
"""A predictor takes nothing out to under this share of the power, where rounding would rule."""
PAST = 16
"""So many samples predict the next one of a few loud signals."""


def has_jumps(samples: Samples, count: int, energy: float, noise: float) -> bool:
    """Whether so many jumps hold that energy, as when a loud signal starts or loses samples.

    A jump is no larger than its sample, nor than what the samples before it fail to predict.
    """
    wide = (samples - samples.mean()).astype(np.complex128)
    if np.sort(np.abs(wide) ** 2)[-count:].sum() <= energy:
        return False
    jumps = np.abs(prediction_errors(wide, predictor([wide], PAST, noise))[PAST:]) ** 2
    return bool(np.sort(jumps)[-count:].sum() > energy)


def predictor(stretches: Sequence[Wide], order: int, noise: float = 0.0) -> Wide:
    """The prediction-error filter of an autoregressive model, from the Yule-Walker equations.

    It takes out only what stands over the `noise`.
    """
    lags = np.sum([np.correlate(np.r_[x, np.zeros(order)], x, "valid") for x in stretches], axis=0)
    apart = np.arange(order)[:, None] - np.arange(order)
    matrix = np.where(apart < 0, lags[abs(apart)].conj(), lags[abs(apart)])
    loading = noise * sum(map(len, stretches)) + DEEPEST * lags[0].real + np.finfo("f4").tiny
    return np.append(1, -np.linalg.solve(matrix + loading * np.eye(order), lags[1:]))


def prediction_errors(samples: Wide, weights: Wide) -> Wide:
    """Of each sample from those before it; of the first few, from those after them."""
    order = len(weights) - 1
    first = np.convolve(samples[: 2 * order], weights[::-1].conj(), "valid")
    return np.append(first, np.convolve(samples, weights, "valid"))
