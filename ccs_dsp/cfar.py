"""The censored-mean CFAR estimator: the noise level of a span, from its quietest sub-bands.

A sub-band is a group of adjacent FFT bins. In noise of power p, the energy of its n independent
samples is p·Gamma(n), so the logarithm of its level has a standard error of about 1/√n. A signal
can only add to it. See Rickard and Dillard, "Adaptive detection algorithms for multiple-target
situations", 1977.
"""

import numpy as np

from ccs_dsp.arrays import Floats
from ccs_dsp.confidence import LIKELY_SIGMAS, SURE_SIGMAS
from ccs_dsp.kernels import kernel

START_QUANTILE = 1 / 15
"""A search for the floor starts here, since the lowest sub-band may be an error of its shape."""


@kernel
def censored_mean(
    energy: Floats, count: Floats, ripple: float, busy_ratio: float
) -> tuple[Floats, Floats, Floats]:
    """By row: the mean power of the quiet sub-bands, their samples, and their share of the span.

    Sub-bands are added in rising order until the next exceeds the mean so far by more than noise
    and the floor's `ripple` explain. The mean is thus unbiased in noise, even if little of the
    span is quiet. The allowance for ripple stops at `busy_ratio`. Both are ratios of power.
    """
    rows = np.arange(len(energy))
    full_count = count.max(axis=-1, keepdims=True)
    is_usable = count > full_count / 2
    levels = np.divide(energy, count, out=np.full(energy.shape, np.inf), where=is_usable)
    order = levels.argsort(kind="stable") + energy.shape[1] * rows[:, None]
    counts = np.broadcast_to(count, energy.shape).take(order).cumsum(axis=1)
    means = energy.take(order).cumsum(axis=1) / counts
    noise = np.exp(LIKELY_SIGMAS / np.sqrt(full_count))
    tolerance = np.maximum(np.minimum(ripple * np.sqrt(noise), busy_ratio), noise)
    limits = means * np.maximum(tolerance, np.exp(SURE_SIGMAS / np.sqrt(counts)))
    stops = np.ones(energy.shape, bool)
    stops[:, :-1] = levels.take(order[:, 1:]) > limits[:, :-1]
    usable = is_usable.sum(axis=-1)
    stops[:, : int(START_QUANTILE * usable.min())] = False
    last = stops.argmax(axis=1)
    return means[rows, last], counts[rows, last], (last + 1) / usable
