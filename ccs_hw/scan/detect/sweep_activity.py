"""In a watch of sweeps: which bins are on the air now, since when, and at what level."""

from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Indexes
from ccs_dsp.sweep_floor.floor import MAX_SAMPLED_SWEEPS
from ccs_hw.scan.noise.sweep_normaliser import SweepReading

SWEEP_HANG_S = 0.5
"""A shorter silence does not end a transmission."""
SWEEP_HANG_LOOKS = 1.5
"""Nor does one short look: in a single FFT, a bin of a modulated signal often fades."""


class SweepActivity:
    def __init__(self, parts: int, *, has_short_looks: bool) -> None:
        self._hang_looks = SWEEP_HANG_LOOKS * has_short_looks
        self.is_on = np.zeros(parts, bool)
        on_sweeps, level, first_s = np.zeros((3, parts))
        self.totals = Totals(on_sweeps, level, level, first_s, np.full(parts, -np.inf))
        """What has not yet been reported as a transmission. A level is a moving average."""

    def update(self, reading: SweepReading) -> None:
        totals, parts = self.totals, np.flatnonzero(reading.on.any(axis=0))
        on = reading.on[:, parts]
        hits, before = on.sum(axis=0), totals.on_sweeps[parts]
        weight = np.minimum(before, MAX_SAMPLED_SWEEPS)
        sums = (reading.energy[:, parts] * on).sum(axis=0) / reading.samples_per_level
        totals.level[parts] = (weight * totals.level[parts] + sums) / (weight + hits)
        first_s = reading.start_s + reading.block_s * on.argmax(axis=0)
        totals.first_s[parts] = np.where(before, totals.first_s[parts], first_s)
        totals.last_s[parts] = reading.end_s - reading.block_s * on[::-1].argmax(axis=0)
        totals.on_sweeps[parts] += hits
        hang_s = max(SWEEP_HANG_S, self._hang_looks * reading.block_s)
        measured = reading.count.any(axis=0)
        self.is_on = np.where(measured, totals.last_s > reading.end_s - hang_s, self.is_on)

    def forget(self, parts: Indexes) -> None:
        self.totals.on_sweeps[parts] = 0


class Totals(NamedTuple):
    """Statistics by part, over some time. A part that was never on belongs to no signal."""

    on_sweeps: Floats
    level: Floats
    mean: Floats
    """The mean power over the floor: `level` while it was on, and `mean` over all the time."""
    first_s: Floats
    last_s: Floats
