"""How many samples a look should take: enough to settle its window, and few more.

Each further look costs a radio a round trip. So where windows often hold a part that only the
fixed-size test settles, the first look takes all that this test needs.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from ccs_drivers.iq_receiver import MIN_SAMPLES, RESIZE_SAMPLES
from ccs_dsp.arrays import Floats, Mask
from ccs_hw.scan.detect.sequential_test import SequentialTest, count_to_reach

SKIM_DEPTH = 0.25  # a search that may stop early first takes each window only this far towards idle
ROUND_TRIP_SAMPLES = 2 * RESIZE_SAMPLES  # a further look changes the buffer's size twice
SLOW_SHARE_WEIGHT = 0.5
"""The weight of the latest window in the moving share of windows that were slow to settle."""


class LookSizer:
    """Counts are independent samples in one part."""

    def __init__(self, test: SequentialTest, *, skims: bool, round_trips: bool) -> None:
        self._test, self._round_trips = test, round_trips
        self._depth = SKIM_DEPTH if skims else 1.0
        self._slow_share = 0.0
        self._to_idle = cache(self._count_to_idle)

    def first(self, parts: int, count_per_sample: float) -> float:
        """A first look's count. One IQ sample is worth `count_per_sample` in the narrowest part."""
        max_count = self._test.max_count
        if self._round_trips:
            short = max(self._to_idle(parts, 1.0), MIN_SAMPLES * count_per_sample)
            saved = max(max_count - short, 0.1 * max_count)  # looks come in whole frames
            if saved < self._slow_share * (saved + ROUND_TRIP_SAMPLES * count_per_sample):
                return max_count
        return self._to_idle(parts, self._depth)

    def further(self, llr: Floats, count: Floats, wanted: Mask) -> Floats:
        """The count that takes each part a little past its bound, at its evidence's mean rate."""
        test = self._test
        if self._depth < 1 and (leaders := wanted & (llr > 0)).any():
            wanted = leaders
        distance = np.where(llr > 0, test.busy_bound - llr, test.idle_bound + llr)
        at_this_rate = (distance + 2) * np.maximum(count, 1) / np.maximum(np.abs(llr), 1e-9)
        needed: Floats = np.minimum(at_this_rate, 1.01 * test.max_count - count) * wanted
        return needed

    def is_slow(self, llr: Floats, count: Floats, parts: int) -> Mask:
        """The parts that drift too slowly for a short look at a window of `parts` to settle."""
        halfway = (self._to_idle(parts, 1.0) + self._test.max_count) / 2
        slow: Mask = np.abs(llr) * halfway < self._test.error_nats * count
        return slow

    def learn(self, *, slow: bool) -> None:
        """Notes whether a window that has just been settled had a slow part."""
        self._slow_share += SLOW_SHARE_WEIGHT * (slow - self._slow_share)

    def _count_to_idle(self, parts: int, depth: float) -> float:
        """The count that takes all idle parts `depth` of the way to a verdict, 7 times in 10."""
        test = self._test
        if test.idle_bound == math.inf:
            return test.max_count
        drift = -test.model.llr(1.0, 1.0)
        spread = abs(test.model.slope) * -NormalDist().inv_cdf(0.3 / parts)
        return min(count_to_reach(depth * test.idle_bound, drift, spread), test.max_count)
