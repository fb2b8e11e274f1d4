"""When the bins of a sweep file were on the air and, in a watch, which of them are on now."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Indexes
from ccs_dsp.sweep_floor.floor import MAX_SAMPLED_SWEEPS
from ccs_hw.scan.noise.sweep_normaliser import SweepReading

SWEEP_HANG_S = 0.5  # a shorter silence does not end a transmission
SWEEP_HANG_LOOKS = 1.5
"""Nor does one short look: in a single FFT, a bin of a modulated signal often fades."""


class Totals(NamedTuple):
    """Statistics by part, over some time. A part that was never on belongs to no signal."""

    on_sweeps: Floats
    level: Floats  # the mean power over the floor, while it was on
    first_s: Floats
    last_s: Floats
    samples_per_level: float


class OnAir:
    """The `parts` that were on in one reading, and for each: how often, how strongly and when."""

    def __init__(self, reading: SweepReading) -> None:
        self.parts = np.flatnonzero(reading.on.any(axis=0))
        on, energy = reading.on[:, self.parts], reading.energy[:, self.parts]
        self.sweeps = np.count_nonzero(on, axis=0)
        self.level_sum = (energy * on).sum(axis=0) / reading.samples_per_level
        self.first_s = reading.start_s + reading.block_s * on.argmax(axis=0)
        self.last_s = reading.end_s - reading.block_s * on[::-1].argmax(axis=0)


class SweepActivity:
    """Follows the transmissions of a watch. `find_peaks` gives the parts of each signal."""

    def __init__(
        self, parts: int, find_peaks: Callable[[Totals], list[Indexes]], *, has_short_looks: bool
    ) -> None:
        self._find_peaks, self._hang_looks = find_peaks, SWEEP_HANG_LOOKS * has_short_looks
        self.is_on = np.zeros(parts, bool)
        on_sweeps, level, first_s = np.zeros((3, parts))
        self.totals = Totals(on_sweeps, level, first_s, np.full(parts, -np.inf), 1.0)
        """Of the transmissions in progress and those in `ended`. A level is a moving average."""
        self.ended: list[Indexes] = []
        """The parts of each transmission that ended with the latest reading."""

    def update(self, reading: SweepReading, new: OnAir) -> None:
        self.totals = self.under_way()._replace(samples_per_level=reading.samples_per_level)
        totals, parts, is_on = self.totals, new.parts, self.is_on
        before = totals.on_sweeps[parts]
        weight = np.minimum(before, MAX_SAMPLED_SWEEPS)
        totals.level[parts] = (weight * totals.level[parts] + new.level_sum) / (weight + new.sweeps)
        totals.first_s[parts] = np.where(before, totals.first_s[parts], new.first_s)
        totals.last_s[parts] = new.last_s
        totals.on_sweeps[parts] += new.sweeps
        since_s = reading.end_s - max(SWEEP_HANG_S, self._hang_looks * reading.block_s)
        np.greater(totals.last_s, since_s, out=is_on, where=reading.count.any(axis=0))
        # A signal has ended once most of its bins have. The rest may be a carrier under it.
        peaks = self._find_peaks(totals) if totals.on_sweeps[~is_on].any() else []
        self.ended = [peak[~is_on[peak]] for peak in peaks if is_on[peak].mean() < 0.5]

    def under_way(self) -> Totals:
        """The totals without the transmissions that have ended."""
        on_sweeps = self.totals.on_sweeps.copy()
        for parts in self.ended:
            on_sweeps[parts] = 0
        return self.totals._replace(on_sweeps=on_sweeps)
