"""The bins that a range must not count: a calibrated spur, and a stronger neighbour's skirt."""

import numpy as np

from ccs_drivers.meter.periodogram import Taper
from ccs_drivers.receiver import Bins, Edges

SPUR_ROOM = 4.0
"""A spur's power varies by less than this. More there is a signal that shares its bins."""
OWN_FIRST, OWN_THIRD = 0.8, 0.1
"""A range's outermost bins hold a signal of its own from this share of the bins beyond them. So
does its third bin, into which a taper leaks no more than a hundredth."""


def cut_spur(at: int, usual: float, quiet: float, keep: Bins, power: Bins, taper: Taper) -> None:
    """The spur in bin `at` usually has that much power in a block, on a floor of `quiet` a bin."""
    bins = slice(max(0, at - taper.skirt_bins), max(0, at + taper.skirt_bins + 1))
    if power[:, bins].sum() < SPUR_ROOM * (usual + quiet * len(keep[bins])) * len(power):
        power[:, bins] = keep[bins] = 0


def without_skirts(edges: Edges, bins: Bins, spilling: float, skirt: int) -> Edges:
    """Draws back each edge into which a neighbour with bins of over `spilling` leaks."""
    steps = np.arange(skirt)
    below, above = bins[edges[..., None] - 1 - steps], bins[edges[..., None] + steps]
    inside, outside = np.array((above[0], below[1])), np.array((below[0], above[1]))
    beyond = outside.sum(axis=-1)
    spilt = (beyond > skirt * spilling) & (inside.sum(axis=-1) < OWN_FIRST * beyond)
    spilt &= inside[..., 2] < OWN_THIRD * outside.max(axis=-1)
    drawn: Edges = edges + np.array([[skirt], [-skirt]]) * (spilt & (edges[0] < edges[1]))
    return drawn
