"""The mean spectrum of one emitter while it is on, and its 99 % occupied bandwidth."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats

TAIL_SHARE = 0.005  # the share of the power that lies beyond each end of the occupied bandwidth
FLOOR_RIPPLE = 0.3
"""How far above 1 a receiver's normalised floor may lie, however long it is averaged."""
NOISE_SIGMAS = 3.5  # noise is left out of a width up to this many standard errors


class OccupiedBand(NamedTuple):
    center_hz: float
    """Midway between the 10 % and 90 % points of the power, so that skirts do not move it."""
    width_hz: float
    low_hz: float
    high_hz: float
    power: float
    """In units of the noise power in 1 Hz. Divided by `width_hz`, it is the SNR."""

    def holds(self, hz: float, margin_hz: float = 0.0) -> bool:
        return self.low_hz - margin_hz <= hz <= self.high_hz + margin_hz

    def gap_hz(self, other: "OccupiedBand") -> float:
        """Returns the distance between the bands, or minus their overlap."""
        return max(self.low_hz, other.low_hz) - min(self.high_hz, other.high_hz)

    def shares(self, other: "OccupiedBand") -> bool:
        """Whether they overlap by a fifth of the narrower, which adjacent signals do not."""
        return -5 * self.gap_hz(other) > min(self.width_hz, other.width_hz)

    def overlap(self, other: "OccupiedBand") -> float:
        """Returns the intersection over union, which is negative if they are disjoint."""
        common_hz = -self.gap_hz(other)
        return common_hz / (self.width_hz + other.width_hz - common_hz)


@dataclass(frozen=True)
class EmitterSpectrum:
    low_hz: float
    step_hz: float
    excess: Floats  # for each cell, the mean power in units of the noise floor, minus 1
    count: float  # the number of independent samples averaged in one cell
    seconds: float
    density: float  # the absolute noise power in 1 Hz

    @property
    def high_hz(self) -> float:
        return self.low_hz + self.step_hz * len(self.excess)

    @cached_property
    def band(self) -> OccupiedBand:
        excess = self.excess
        size = min(max(1, math.ceil(8 / self.count)) | 1, (len(excess) - 1) | 1)
        smooth = np.convolve(excess, np.ones(size) / size, "same") if size > 1 else excess
        noise = min(
            max(NOISE_SIGMAS / math.sqrt(self.count * size), FLOOR_RIPPLE),
            FLOOR_RIPPLE * smooth.max(),
        )
        sums = (np.maximum(excess, 0) * (smooth > noise) + 1e-12).cumsum()
        marks = sums[-1] * np.array([TAIL_SHARE, 0.1, 0.9, 1 - TAIL_SHARE])
        cells = np.interp(marks, np.concatenate(([0], sums)), np.arange(len(sums) + 1))
        if math.isnan(self.density):  # there were no FFT bins, so a cell is a whole channel
            cells[[0, 3]] = math.floor(cells[0]), math.ceil(cells[3])
        low_hz, lower_hz, upper_hz, high_hz = (self.low_hz + self.step_hz * cells).tolist()
        power = float(excess[int(cells[0]) : math.ceil(cells[3])].sum()) * self.step_hz
        center_hz = (lower_hz + upper_hz) / 2
        return OccupiedBand(center_hz, high_hz - low_hz, low_hz, high_hz, max(power, 1e-9))

    def mean(self, edges_hz: Floats) -> Floats:
        """Returns the mean excess between successive edges."""
        sums = np.concatenate(([0], self.excess.cumsum()))
        cells = (edges_hz - self.low_hz) / self.step_hz
        total = np.interp(cells, np.arange(len(sums)), sums)
        means: Floats = (total[1:] - total[:-1]) / (cells[1:] - cells[:-1])
        return means

    def mean_in(self, low_hz: float, high_hz: float) -> float:
        return float(self.mean(np.array([low_hz, high_hz]))[0])

    def touches(self, other: "EmitterSpectrum") -> bool:
        return max(self.low_hz, other.low_hz) - min(self.high_hz, other.high_hz) < self.step_hz

    def plus(self, other: "EmitterSpectrum", shared_s: float) -> "EmitterSpectrum":
        """Returns the time-weighted mean of both, which were on together for `shared_s`."""
        low_hz, first, second = self._aligned(other)
        seconds = self.seconds + other.seconds - min(shared_s, self.seconds, other.seconds)
        excess = first * (self.seconds / seconds) + second * (other.seconds / seconds)
        count, density = self.count * seconds / self.seconds, self._density_with(other)
        return EmitterSpectrum(low_hz, self.step_hz, excess, count, seconds, density)

    def across(self, other: "EmitterSpectrum") -> "EmitterSpectrum":
        """Combines it with the same signal's spectrum from another tuning."""
        low_hz, first, second = self._aligned(other)
        excess = np.where(first * second == 0, first + second, np.maximum(first, second))
        count, density = min(self.count, other.count), self._density_with(other)
        return replace(self, low_hz=low_hz, excess=excess, count=count, density=density)

    def _aligned(self, other: "EmitterSpectrum") -> tuple[float, Floats, Floats]:
        """Returns the low edge of a grid that extends this one's, and both spectra on that grid."""
        first = min(math.floor((other.low_hz - self.low_hz) / self.step_hz + 1e-6), 0)
        last = max(math.ceil((other.high_hz - self.low_hz) / self.step_hz - 1e-6), len(self.excess))
        padded = np.zeros(last - first)
        padded[-first : len(self.excess) - first] = self.excess
        edges_hz = self.low_hz + self.step_hz * np.arange(first, last + 1)
        return float(edges_hz[0]), padded, other.mean(edges_hz)

    def _density_with(self, other: "EmitterSpectrum") -> float:
        known = [(s.density, s.band.power * s.seconds) for s in (self, other) if s.density > 0]
        return sum(d * w for d, w in known) / sum(w for _, w in known) if known else math.nan
