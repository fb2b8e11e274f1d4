"""The spectrum of one emitter while it is on the air, and the band that holds its power."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats

TAIL = 0.005
"""The share of the power that lies beyond each end of the occupied bandwidth."""
RIPPLE = 0.3
"""How far over 1 a receiver's floor may lie, however long it is heard."""
SIGMAS = 3.5
"""Noise is left out of a width up to this many standard errors."""


class OccupiedBand(NamedTuple):
    center_hz: float
    """Midway between the first and the last tenth of the power, which skirts do not move."""
    width_hz: float
    low_hz: float
    high_hz: float
    power: float
    """In hertz of floor: over `width_hz`, it is the SNR."""

    def holds(self, hz: float, margin_hz: float = 0.0) -> bool:
        return self.low_hz - margin_hz <= hz <= self.high_hz + margin_hz

    def shares(self, other: "OccupiedBand") -> bool:
        """They have a fifth of the narrower one in common, which neighbours that touch do not."""
        common_hz = min(self.high_hz, other.high_hz) - max(self.low_hz, other.low_hz)
        return 5 * common_hz > min(self.width_hz, other.width_hz)

    def overlap(self, other: "OccupiedBand") -> float:
        """Intersection over union; under 0 if they are apart."""
        common_hz = min(self.high_hz, other.high_hz) - max(self.low_hz, other.low_hz)
        return common_hz / (self.width_hz + other.width_hz - common_hz)


@dataclass(frozen=True)
class EmitterSpectrum:
    low_hz: float
    step_hz: float
    excess: Floats
    """By cell: the mean power in units of the floor, less the floor."""
    count: float
    """The independent samples behind one cell."""
    seconds: float
    density: float
    """The absolute power in one hertz of that floor."""

    @property
    def high_hz(self) -> float:
        return self.low_hz + self.step_hz * len(self.excess)

    @cached_property
    def band(self) -> OccupiedBand:
        excess = self.excess
        size = min(max(1, math.ceil(8 / self.count)) | 1, (len(excess) - 1) | 1)
        smooth = np.convolve(excess, np.ones(size) / size, "same") if size > 1 else excess
        noise = min(max(SIGMAS / math.sqrt(self.count * size), RIPPLE), RIPPLE * smooth.max())
        sums = (np.maximum(excess, 0) * (smooth > noise) + 1e-12).cumsum()
        marks = sums[-1] * np.array([TAIL, 0.1, 0.9, 1 - TAIL])
        cells = np.interp(marks, np.concatenate(([0], sums)), np.arange(len(sums) + 1))
        if math.isnan(self.density):  # no samples lie behind it, so a cell is a whole channel
            cells[[0, 3]] = math.floor(cells[0]), math.ceil(cells[3])
        low_hz, lower_hz, upper_hz, high_hz = (self.low_hz + self.step_hz * cells).tolist()
        power = float(excess[int(cells[0]) : math.ceil(cells[3])].sum()) * self.step_hz
        return OccupiedBand(
            (lower_hz + upper_hz) / 2, high_hz - low_hz, low_hz, high_hz, max(power, 1e-9)
        )

    def mean(self, edges_hz: Floats) -> Floats:
        """The excess between successive edges."""
        sums = np.concatenate(([0], self.excess.cumsum()))
        cells = (edges_hz - self.low_hz) / self.step_hz
        total = np.interp(cells, np.arange(len(sums)), sums)
        means: Floats = (total[1:] - total[:-1]) / (cells[1:] - cells[:-1])
        return means

    def plus(self, other: "EmitterSpectrum", shared_s: float) -> "EmitterSpectrum":
        """Both together, where they were on at once for `shared_s`."""
        low_hz, own, theirs = self._beside(other)
        seconds = self.seconds + other.seconds - min(shared_s, self.seconds, other.seconds)
        excess = own * (self.seconds / seconds) + theirs * (other.seconds / seconds)
        count = self.count * seconds / self.seconds
        return EmitterSpectrum(
            low_hz, self.step_hz, excess, count, seconds, self._density_with(other)
        )

    def across(self, other: "EmitterSpectrum") -> "EmitterSpectrum":
        """With what another tuning heard of the same signal."""
        low_hz, own, theirs = self._beside(other)
        excess = np.where(own * theirs == 0, own + theirs, np.maximum(own, theirs))
        count, density = min(self.count, other.count), self._density_with(other)
        return replace(self, low_hz=low_hz, excess=excess, count=count, density=density)

    def _beside(self, other: "EmitterSpectrum") -> tuple[float, Floats, Floats]:
        """Both on this one's cells."""
        first = min(math.floor((other.low_hz - self.low_hz) / self.step_hz + 1e-6), 0)
        last = max(math.ceil((other.high_hz - self.low_hz) / self.step_hz - 1e-6), len(self.excess))
        own = np.zeros(last - first)
        own[-first : len(self.excess) - first] = self.excess
        edges_hz = self.low_hz + self.step_hz * np.arange(first, last + 1)
        return float(edges_hz[0]), own, other.mean(edges_hz)

    def _density_with(self, other: "EmitterSpectrum") -> float:
        own, theirs = (one.band.power * one.seconds for one in (self, other))
        known = [(d, w) for d, w in ((self.density, own), (other.density, theirs)) if d > 0]
        return sum(d * w for d, w in known) / sum(w for _, w in known) if known else math.nan
