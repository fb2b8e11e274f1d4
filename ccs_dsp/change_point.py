"""Finds an abrupt change in the mean of a series of vectors, with two sliding windows.

Hypotheses: the windows before and after a row have one mean, or two. The row itself is left out,
since it may hold some of each.
Statistic: Welch's t², summed over the columns: |m₁ − m₂|² / (v₁/n₁ + v₂/n₂).
Law: about 1 if the rows are independent and have one mean. A ramp passes this test too, so the
change must also take place within the rows next to the cut.
Source: Basseville and Nikiforov, "Detection of Abrupt Changes", 1993, the filtered derivative.
"""

import numpy as np

from ccs_dsp.arrays import Floats
from ccs_dsp.kernels import kernel

MIN_SIDE_ROWS, MAX_SIDE_ROWS = 3, 12
MIN_T_SQUARED = 30.0  # five standard errors and more, as the variances come from few rows
MIN_DISTANCE = 0.1
"""The minimum of |m₁ − m₂|² / (|m₁|² + |m₂|²). For amplitudes, a step of 4 dB has this much."""
MIN_ABRUPT_SHARE = 0.5  # of the change, between the rows on each side of the cut


@kernel
def change_point(values: Floats) -> int | None:
    """Returns the first row after the greatest change, if any is significant."""
    if not len(rows := np.arange(MIN_SIDE_ROWS, len(values) - MIN_SIDE_ROWS)):
        return None
    sums = np.zeros((len(values) + 1, values.shape[1] + 1))
    np.column_stack((values, _norms(values))).cumsum(axis=0, out=sums[1:])
    firsts = np.array((np.maximum(rows - MAX_SIDE_ROWS, 0), rows + 1))
    stops = np.array((rows, np.minimum(rows + 1 + MAX_SIDE_ROWS, len(values))))
    moments = (sums[stops] - sums[firsts]) / (stops - firsts)[..., None]
    means, norms = moments[..., :-1], _norms(moments[..., :-1])
    distance = _norms(change := means[1] - means[0])
    passes = distance > MIN_DISTANCE * norms.sum(axis=0)
    if not passes.any():
        return None
    errors = ((moments[..., -1] - norms) / (stops - firsts - 1)).sum(axis=0)
    jump = ((values[rows + 1] - values[rows - 1]) * change).sum(axis=1)
    passes &= (distance > MIN_T_SQUARED * errors) & (jump > MIN_ABRUPT_SHARE * distance)
    if not passes.any():
        return None
    best = int((distance * passes).argmax())
    before, after = _norms(values[rows[best]] - means[:, best])
    return int(rows[best]) + bool(before < after)


def _norms(vectors: Floats) -> Floats:
    squares: Floats = np.einsum("...k,...k->...", vectors, vectors)
    return squares
