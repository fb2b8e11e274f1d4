"""A quiet spectrum, averaged over pieces."""

import math
from dataclasses import dataclass

import numpy as np

from ccs_dsp.arrays import Floats, Mask, decibels

FINEST, COARSEST = 1 / 128, 1 / 32
"""A piece's share of the rate. Near the centre they are finer still, for the skirt."""
PIECE_SAMPLES = 60
"""What a piece needs to show a rise of 3 dB at five standard errors."""
LEAST_PIECES = 4
"""So many beside the centre are kept, however narrow a passband is."""


@dataclass(frozen=True)
class CoarseSpectrum:
    """By piece, lowest frequency first. Offsets and widths are shares of the sample rate."""

    offsets: Floats
    widths: Floats
    levels: Floats
    """In dB."""
    errors: Floats
    """Their standard errors."""

    @property
    def piece(self) -> float:
        """The width of those that are not near the centre."""
        return max(float(self.widths.max()), FINEST)

    def only(self, which: Mask | slice) -> "CoarseSpectrum":
        return CoarseSpectrum(
            self.offsets[which], self.widths[which], self.levels[which], self.errors[which]
        )

    def within(self, low: float, high: float, notch: float = 0.0) -> "CoarseSpectrum":
        """The pieces between two offsets, without those that are nearer the centre than `notch`."""
        inside = (self.offsets - self.widths / 4 > low) & (self.offsets + self.widths / 4 < high)
        inside[np.abs(self.offsets).argsort()[:LEAST_PIECES]] = True
        return self.only(inside & (np.abs(self.offsets) >= notch))

    def bins(self, pieces: Mask, size: int) -> Mask:
        """Those that lie wholly among these pieces."""
        offsets = bin_offsets(size)
        among: Mask = np.interp(offsets, self.offsets, pieces.astype(float), 0, 0) == 1
        among &= np.abs(offsets) >= np.abs(self.offsets).min()
        return among

    def by_bin(self, values: Floats | Mask, size: int) -> Floats:
        """A value for each piece, as a spectrum of that size. They stay level past the ends."""
        spectrum: Floats = np.interp(bin_offsets(size), self.offsets, values.astype(float))
        return spectrum


def bin_offsets(size: int) -> Floats:
    return np.arange(size) / size - 0.5


def profile_of(power: Floats, count: float, first: int) -> CoarseSpectrum:
    """`power` is the mean of `count` samples in each bin, from bin `first` off the centre."""
    size = len(power)
    half, needed = size // 2, math.ceil(PIECE_SAMPLES / count)
    widest = max(round(FINEST * size), min(needed, round(COARSEST * size)), 1)
    starts = [first]
    while starts[-1] + widest < half:
        starts.append(starts[-1] + min(widest, max(2, needed // 4, starts[-1] // 3)))
    widths = np.diff(starts)
    below, above = np.add.reduceat([power[half:0:-1], power[half:]], starts, axis=1)[:, :-1]
    offsets = (starts[:-1] + (widths - 1) / 2) / size
    widths = np.r_[widths[::-1], widths]
    return CoarseSpectrum(
        np.r_[-offsets[::-1], offsets],
        widths / size,
        decibels(np.r_[below[::-1], above] / widths),
        decibels(math.e) / np.sqrt(count * widths),
    )
