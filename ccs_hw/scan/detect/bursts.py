"""Finds bursts while a one-off scan listens: a CUSUM over blocks, and then when each was on."""

from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.cusum import cusum, viterbi
from ccs_hw.scan.detect.sequential_test import SequentialTest
from ccs_hw.scan.noise.reading import Reading


class Found(NamedTuple):
    """By part."""

    new: Mask
    evidence: Floats
    perhaps: Mask
    """It had a burst, if what is in doubt is real."""
    level: Floats
    """Its mean while it was on; NaN if it never was."""
    on: Mask | None
    """By block too."""


class Bursts:
    def __init__(self, test: SequentialTest, parts: int, seconds: float) -> None:
        self._test = test
        self._seconds = seconds
        self.energy, self.sure = np.zeros((2, parts))
        """The CUSUM of each of a reading's energies."""
        self._lead = np.zeros(parts)
        """How much likelier on is than off."""
        self._on_energy, self._on_count = np.zeros((2, parts))

    def forget(self, parts: Indexes) -> None:
        for sums in (self.energy, self.sure, self._lead, self._on_energy, self._on_count):
            sums[parts] = 0

    def seek(
        self, parts: slice, reading: Reading, energy: Floats, sure: Floats, known: Mask
    ) -> Found:
        """`known` are the parts that are busy already."""
        model, count = self._test.model, reading.count
        bound = self._test.burst_bound(self._seconds / reading.block_s)
        evidence = model.llr(sure, count)
        peak = _advance(self.sure[parts], evidence)
        raw_peak = peak
        if energy is not sure:
            raw_peak = _advance(self.energy[parts], model.llr(energy, count))
        new, lead, on = (peak >= bound) & ~known, self._lead[parts], None
        lead[new] = -bound / 2
        on_energy, on_count = self._on_energy[parts], self._on_count[parts]
        if len(busy := np.flatnonzero(known | new)):
            on = np.zeros(sure.shape, bool)
            own, lead[busy] = viterbi(evidence[:, busy], bound / 2, lead[busy])
            late = np.flatnonzero(new[busy] & ~own.any(axis=0))  # it showed in the look before
            own[evidence[:, busy[late]].argmax(axis=0), late] = True
            on[:, busy] = own = own & (count[:, busy] > 0)
            on_energy[busy] += (energy[:, busy] * own).sum(axis=0)
            on_count[busy] += (count[:, busy] * own).sum(axis=0)
        level = on_energy / np.where(on_count > 0, on_count, np.nan)
        return Found(new, peak, raw_peak >= bound, level, on)


def _advance(sums: Floats, evidence: Floats) -> Floats:
    """Runs each CUSUM on in place, and returns its peak. Most are at 0 and have no gain."""
    peak = np.zeros(len(sums))
    near = np.flatnonzero((sums > 0) | (evidence.max(axis=0) > 0))
    sums[near], peak[near] = cusum(sums[near], evidence[:, near])
    return peak
