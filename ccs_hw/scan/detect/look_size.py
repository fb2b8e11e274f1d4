"""How many samples a look should take: enough to settle its window, and few more.

Each further look costs a radio a round trip. So where windows often hold a part that only the
fixed test settles, the first look takes all that this test needs.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from ccs_drivers.iq_receiver import MIN_SAMPLES, RESIZE_SAMPLES
from ccs_dsp.arrays import Floats, Mask
from ccs_hw.scan.detect.sequential_test import SequentialTest

SKIM_DEPTH = 0.25
"""A search that may stop early first takes each window only this far towards idle."""
ROUND_TRIP_SAMPLES = 2 * RESIZE_SAMPLES
"""A further look changes the buffer's size twice."""
WEIGHT = 0.5
"""Of the latest window, in the share of windows that were slow to settle."""


class LookSizer:
    """Counts are independent samples in one part."""

    def __init__(self, test: SequentialTest, *, skims: bool, round_trips: bool) -> None:
        self._test = test
        self._depth = SKIM_DEPTH if skims else 1.0
        self._round_trips = round_trips
        self._slow_share = 0.0
        self._to_idle = cache(self._count_to_idle)

    def first(self, parts: int, count_per_sample: float) -> float:
        """`count_per_sample` is what one IQ sample is worth to the narrowest part."""
        most = self._test.most
        if self._round_trips:
            short = max(self._to_idle(parts, 1.0), MIN_SAMPLES * count_per_sample)
            saved = max(most - short, 0.1 * most)  # looks come in whole frames
            round_trip = ROUND_TRIP_SAMPLES * count_per_sample
            if saved < self._slow_share * (saved + round_trip):
                return most
        return self._to_idle(parts, self._depth)

    def further(self, llr: Floats, count: Floats, wanted: Mask) -> Floats:
        """What each part needs still, if it goes on as it has, and a little over."""
        test = self._test
        if self._depth < 1 and (leaders := wanted & (llr > 0)).any():
            wanted = leaders
        distance = np.where(llr > 0, test.busy_at - llr, test.idle_at + llr)
        at_this_rate = (distance + 2) * np.maximum(count, 1) / np.maximum(np.abs(llr), 1e-9)
        needed: Floats = np.minimum(at_this_rate, 1.01 * test.most - count) * wanted
        return needed

    def is_slow(self, llr: Floats, count: Floats, parts: int) -> Mask:
        """Whether a part of a window of so many drifts too slowly for a short look to settle it."""
        halfway = (self._to_idle(parts, 1.0) + self._test.most) / 2
        slow: Mask = np.abs(llr) * halfway < self._test.surety * count
        return slow

    def learn(self, *, slow: bool) -> None:
        """From a window that has just been settled."""
        self._slow_share += WEIGHT * (slow - self._slow_share)

    def _count_to_idle(self, parts: int, depth: float) -> float:
        """The count after which idle parts are most likely all `depth` of the way to a verdict."""
        test = self._test
        if test.idle_at == math.inf:
            return test.most
        drift = -test.model.llr(1.0, 1.0)
        spread = abs(test.model.slope) * -NormalDist().inv_cdf(0.3 / parts)
        root = (spread + math.sqrt(spread**2 + 4 * drift * depth * test.idle_at)) / (2 * drift)
        return min(root**2, test.most)
