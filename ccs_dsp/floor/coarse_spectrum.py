"""A spectrum averaged over sub-bands, which are groups of adjacent FFT bins.

Throughout this package, levels are in dB, and offsets (from the centre frequency) and widths are
shares of the sample rate. `busy_db` is the rise over the floor that makes a channel busy.
"""

import math
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Mask, decibels

MIN_SUBBAND, MAX_SUBBAND = 1 / 128, 1 / 32  # near the centre they are finer, to follow the skirt
SUBBAND_SAMPLES = 60  # needed to show a rise of 3 dB at five standard errors
MIN_KEPT_SUBBANDS = 4  # those nearest the centre are kept, however narrow a passband is


class CoarseSpectrum(NamedTuple):
    offsets: Floats  # by sub-band, in rising order
    widths: Floats
    levels: Floats
    errors: Floats  # the standard errors of the levels

    @property
    def resolution(self) -> float:
        """The width of the sub-bands away from the centre."""
        return max(float(self.widths.max()), MIN_SUBBAND)

    def only(self, which: Mask | slice) -> "CoarseSpectrum":
        return CoarseSpectrum(*(values[which] for values in self))

    def within(self, low: float, high: float, notch: float = 0.0) -> "CoarseSpectrum":
        """The sub-bands between two offsets, except those nearer the centre than `notch`."""
        inside = (self.offsets - self.widths / 4 > low) & (self.offsets + self.widths / 4 < high)
        inside[np.abs(self.offsets).argsort()[:MIN_KEPT_SUBBANDS]] = True
        return self.only(inside & (np.abs(self.offsets) >= notch))

    def bins(self, subbands: Mask, size: int) -> Mask:
        """The bins of an FFT of this size that lie wholly among the marked sub-bands."""
        offsets = bin_offsets(size)
        among: Mask = np.interp(offsets, self.offsets, subbands.astype(float), 0, 0) == 1
        among &= np.abs(offsets) >= np.abs(self.offsets).min()
        return among

    def by_bin(self, values: Floats | Mask, size: int) -> Floats:
        """Interpolates a value per sub-band to the bins of an FFT, and holds it past the ends."""
        return np.asarray(np.interp(bin_offsets(size), self.offsets, values.astype(float)))


def bin_offsets(size: int) -> Floats:
    return np.arange(size) / size - 0.5


def coarse_spectrum(power: Floats, count: float, dc_bins: int) -> CoarseSpectrum:
    """`power` is the mean of `count` samples per bin. Bins nearer 0 Hz than `dc_bins` are cut."""
    size = len(power)
    half, needed = size // 2, math.ceil(SUBBAND_SAMPLES / count)
    widest = max(round(MIN_SUBBAND * size), min(needed, round(MAX_SUBBAND * size)), 1)
    starts = [dc_bins]
    while starts[-1] + widest < half:
        starts.append(starts[-1] + min(widest, max(2, needed // 4, starts[-1] // 3)))
    widths = np.diff(starts)
    below, above = np.add.reduceat([power[half:0:-1], power[half:]], starts, axis=1)[:, :-1]
    offsets = (starts[:-1] + (widths - 1) / 2) / size
    offsets, widths = np.r_[-offsets[::-1], offsets], np.r_[widths[::-1], widths]
    levels = decibels(np.r_[below[::-1], above] / widths)
    errors = decibels(math.e) / np.sqrt(count * widths)
    return CoarseSpectrum(offsets, widths / size, levels, errors)
