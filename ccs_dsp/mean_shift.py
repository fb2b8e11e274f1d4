"""Mean shift: finds the height of a cluster of values by averaging those near it, repeatedly."""

import numpy as np

from ccs_dsp.arrays import Bins, Floats, Mask
from ccs_dsp.confidence import LIKELY_SIGMAS
from ccs_dsp.kernels import kernel

ROUNDS = 3  # the starts are close already


@kernel
def mean_shift(
    values: Bins,
    starts: Bins,
    free: Mask,
    errors: Bins,
    min_scores: Bins,
    depth: float,
    penalties: Bins,
) -> tuple[Bins, Floats]:
    """For each row of `starts` and each row of `values`: the height of its `free` ones, and a cost.

    The cost is χ², with each score limited to `min_scores` below and to the cluster's edge above,
    plus the `penalties` of the values that lie over `depth` below the height.
    """
    heights = starts[..., None]
    for _ in range(ROUNDS):
        near = free & (np.abs(values - heights) <= LIKELY_SIGMAS * errors)
        heights = (near * values @ errors**-2 / (near @ errors**-2).clip(1e-9))[..., None]
    scores = ((values - heights) / errors).clip(min_scores, LIKELY_SIGMAS * free)
    return heights[..., 0], np.vecdot(scores, scores) + (values - heights < -depth) @ penalties
