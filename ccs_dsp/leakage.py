"""The bins that a range must not count: a calibrated spur, and a stronger neighbour's skirt."""

import numpy as np

from ccs_dsp.arrays import Bins, Edges, Floats
from ccs_dsp.periodogram import Taper

SPUR_ROOM = 4.0
"""A spur's power varies by less than this. More there is a signal that shares its bins."""
OWN_ALL = 0.8
"""A range's outermost bins hold a signal of its own from this share of the bins beyond them."""
OWN_EACH = (0.25, 0.1)
"""So do its second and third, from these shares of the strongest: no taper leaks so much so far."""


def cut_spur(at: int, usual: float, quiet: float, keep: Bins, power: Bins, taper: Taper) -> None:
    """The spur in bin `at` usually has that much power in a block, on a floor of `quiet` a bin."""
    bins = slice(max(0, at - taper.skirt_bins), max(0, at + taper.skirt_bins + 1))
    if power[:, bins].sum() < SPUR_ROOM * (usual + quiet * len(keep[bins])) * len(power):
        power[:, bins] = keep[bins] = 0


def without_skirts(edges: Edges, bins: Bins, cut: slice, spilling: Floats, skirt: int) -> Edges:
    """Draws back each edge into which a neighbour with bins of over `spilling` leaks.

    A neighbour may run on under the `cut` bins. A range's own signal does if it is on both sides.
    """
    steps, least, most = np.arange(skirt), bins.copy(), bins.copy()
    least[cut], most[cut] = sorted((bins[cut.start - 1], bins[cut.stop]))
    below, above = edges[..., None] - 1 - steps, edges[..., None] + steps
    inside, outside = least[np.array((above[0], below[1]))], most[np.array((below[0], above[1]))]
    beyond = outside.sum(axis=-1)
    spilt = (beyond > skirt * spilling) & (inside.sum(axis=-1) < OWN_ALL * beyond)
    spilt &= (inside[..., 1:3] < OWN_EACH * outside.max(axis=-1, keepdims=True)).any(axis=-1)
    drawn: Edges = edges + np.array([[skirt], [-skirt]]) * (spilt & (edges[0] < edges[1]))
    return drawn
