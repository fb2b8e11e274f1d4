"""Excludes the bins that hold a calibrated spur, or spectral leakage from a stronger neighbour.

These are rules on the shape of a taper's main lobe, not statistical tests. See Harris, "On the use
of windows for harmonic analysis with the discrete Fourier transform".
"""

import numpy as np

from ccs_dsp.arrays import Bins, Edges, Floats
from ccs_dsp.kernels import kernel
from ccs_dsp.periodogram import Taper

MAX_SPUR_RISE = 4.0
"""A spur's power varies by less than this factor. More means that a signal shares its bins."""
MAX_LEAKED_SHARE = 0.8
"""Leakage into a range's outermost bins is below this share of the power just outside them."""
MAX_LEAKED_TO_SECOND, MAX_LEAKED_TO_THIRD = 0.25, 0.1
"""Leakage into its second and third bins is below these shares of the strongest bin outside."""


def cut_spur(at: int, usual: float, floor: float, keep: Bins, power: Bins, taper: Taper) -> None:
    """Zeroes a spur at bin `at`. `usual` is its power in a block, and `floor` that of one bin."""
    bins = slice(max(0, at - taper.skirt_bins), max(0, at + taper.skirt_bins + 1))
    if power[:, bins].sum() < MAX_SPUR_RISE * (usual + floor * len(keep[bins])) * len(power):
        power[:, bins] = keep[bins] = 0


@kernel
def without_skirts(
    edges: Edges, bins: Bins, first_cut: int, cut_stop: int, threshold: Floats, skirt: int
) -> Edges:
    """Moves an edge inwards by `skirt` bins where a neighbour over `threshold` leaks across it.

    The cut bins count as a neighbour's if either side is strong, and as the range's if both are.
    """
    cut, shares = slice(first_cut, cut_stop), (MAX_LEAKED_TO_SECOND, MAX_LEAKED_TO_THIRD)
    steps, lower, upper = np.arange(skirt), bins.copy(), bins.copy()
    lower[cut], upper[cut] = sorted((bins[cut.start - 1], bins[cut.stop]))
    below, above = edges[..., None] - 1 - steps, edges[..., None] + steps
    inside, outside = lower[np.array((above[0], below[1]))], upper[np.array((below[0], above[1]))]
    beyond = outside.sum(axis=-1)
    leaks = (beyond > skirt * threshold) & (inside.sum(axis=-1) < MAX_LEAKED_SHARE * beyond)
    leaks &= (inside[..., 1:3] < shares * outside.max(-1, keepdims=True)).any(axis=-1)
    narrowed: Edges = edges + np.array([[skirt], [-skirt]]) * (leaks & (edges[0] < edges[1]))
    return narrowed
