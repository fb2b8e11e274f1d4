"""A quiet spectrum, folded about the centre and averaged over pieces."""

import math
from dataclasses import dataclass

import numpy as np

from ccs_drivers.receiver import Floats, Mask
from ccs_hw.scan.floor.level import decibels

FINEST, COARSEST = 1 / 128, 1 / 32
"""A piece's share of the rate. Near the centre they are finer still, for the skirt."""
PIECE_SAMPLES = 60
"""What a piece needs to show a rise of 3 dB at five standard errors."""


@dataclass(frozen=True)
class Profile:
    """By piece, outwards from the centre. Offsets and widths are shares of the sample rate."""

    offsets: Floats
    widths: Floats
    levels: Floats
    """In dB, in two rows: above the centre, and below it."""
    errors: Floats
    """Their standard errors."""

    def within(self, edge: float, notch: float = 0.0) -> "Profile":
        inside = self.offsets + self.widths / 4 < edge
        inside[:2] = True
        inside &= self.offsets >= notch
        return Profile(
            self.offsets[inside], self.widths[inside], self.levels[:, inside], self.errors[inside]
        )

    def bins(self, pieces: Mask, size: int) -> Mask:
        """Those that lie wholly among these pieces."""
        offsets = np.abs(np.arange(size) / size - 0.5)
        inside = (offsets >= self.offsets[0]) & (offsets <= self.offsets[-1])
        among: Mask = inside & (self.by_bin(pieces, size) == 1)
        return among

    def by_bin(self, values: Floats | Mask, size: int) -> Floats:
        """Two rows like `levels`, as a spectrum of that size. They stay level past the last."""
        offsets = np.arange(size) / size - 0.5
        return np.interp(offsets, unfold(self.offsets * [[1], [-1]]), unfold(values.astype(float)))


def fold(power: Floats, count: float, first: int) -> Profile:
    """`power` is the mean of `count` samples in each bin, from bin `first` off the centre."""
    size = len(power)
    half, needed = size // 2, math.ceil(PIECE_SAMPLES / count)
    widest = max(round(FINEST * size), min(needed, round(COARSEST * size)), 1)
    starts = [first]
    while starts[-1] + widest < half:
        starts.append(starts[-1] + min(widest, max(2, needed // 4, starts[-1] // 3)))
    widths = np.diff(starts)
    sides = np.array([power[half:], power[half:0:-1]])
    levels = decibels(np.add.reduceat(sides, starts, axis=1)[:, :-1] / widths)
    offsets = (starts[:-1] + (widths - 1) / 2) / size
    return Profile(offsets, widths / size, levels, decibels(math.e) / np.sqrt(count * widths))


def unfold(rows: Floats) -> Floats:
    """Lowest frequency first."""
    return np.concatenate((rows[1, ::-1], rows[0]))
