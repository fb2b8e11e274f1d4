"""Detects bursts while a one-off scan listens, and finds the blocks in which each was on.

A burst may be too short to lift a part's mean energy, so each part also has Page's CUSUM over its
blocks: see `ccs_dsp.cusum` for the statistic, and `SequentialTest.burst_bound` for the threshold.
"""

from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, Mask, sums_where
from ccs_dsp.cusum import BurstSegmenter
from ccs_hw.scan.detect.sequential_test import SequentialTest
from ccs_hw.scan.noise.reading import Reading


class Found(NamedTuple):
    """What one reading showed, by part."""

    new: Mask
    evidence: Floats
    perhaps: Mask
    """It had a burst, if the energy that is in doubt is real."""
    level: Floats
    """Its mean power while it was on; NaN if it never was."""
    on: Mask | None
    """Blocks by parts."""


class Bursts:
    def __init__(self, test: SequentialTest, parts: int, seconds: float) -> None:
        """The chance of a false burst is bounded over so many `seconds` of listening."""
        self._test, self._seconds = test, seconds
        self._lower, self._upper = BurstSegmenter(parts), BurstSegmenter(parts)
        """One for each of a reading's bounds on the energy."""
        self._on_energy, self._on_count = np.zeros((2, parts))

    def evidence(self, parts: slice) -> Floats:
        return self._lower.statistic[parts]

    def restart(self, parts: slice | Indexes) -> None:
        self._lower.statistic[parts] = self._upper.statistic[parts] = 0

    def forget(self, parts: Indexes) -> None:
        self.restart(parts)
        self._on_energy[parts] = self._on_count[parts] = self._lower.log_odds[parts] = 0

    def seek(
        self, parts: slice, reading: Reading, energy: Floats, min_energy: Floats, known: Mask
    ) -> Found:
        """`known` are the parts that are busy already."""
        model, count = self._test.model, reading.count
        bound = self._test.burst_bound(self._seconds / reading.block_s)
        evidence = model.llr(min_energy, count)
        peak = upper_peak = self._lower.detect(parts, evidence)
        if energy is not min_energy:
            upper_peak = self._upper.detect(parts, model.llr(energy, count))
        new, on = (peak >= bound) & ~known, None
        on_energy, on_count = self._on_energy[parts], self._on_count[parts]
        if (busy := known | new).any():
            self._lower.log_odds[parts][new] = -bound / 2
            on = self._lower.segment(parts, busy, evidence, bound / 2)
            late = np.flatnonzero(new & ~on.any(axis=0))  # it began in the look before
            on[evidence[:, late].argmax(axis=0), late] = True
            on &= count > 0
            on_energy += sums_where(energy, on)
            on_count += sums_where(count, on)
        level = on_energy / np.where(on_count > 0, on_count, np.nan)
        return Found(new, peak, upper_peak >= bound, level, on)
