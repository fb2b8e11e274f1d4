"""Estimates the share of time for which each part is on the air."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_hw.scan.detect.change import CusumDetector
from ccs_hw.scan.detect.sequential_test import OPEN
from ccs_hw.scan.noise.reading import Reading


class Occupancy:
    """Averages the routine looks, each weighted by the time since the one before.

    A watch returns more often to a window that is active, which would bias a mean of all looks.
    The times of routine looks do not depend on what is on the air.
    """

    def __init__(self, detector: CusumDetector, routine: Sequence[int], max_gap_s: float) -> None:
        """The schedule keeps `routine` up to date: the number of routine looks at each window."""
        self._detector = detector
        self._routine = routine
        self._max_gap_s = max_gap_s
        parts = len(detector.state)
        self._busy_s, self._whole_s = np.zeros((2, parts))
        self._number = np.full(parts, -1)
        self._end_s = np.full(parts, math.inf)
        self._heard_s, self._weight_s = np.zeros((2, parts))
        """These four describe the latest look that counted."""
        self.last_busy_s = np.full(parts, math.nan)

    def shares(self) -> Floats:
        return np.minimum(self._busy_s / np.where(self._whole_s > 0, self._whole_s, math.nan), 1)

    def update(self, reading: Reading, on: Mask | None) -> None:
        parts = self._detector.plan.parts(reading.window)
        if on is not None and (late := self._detector.began_s[parts] < self._end_s[parts]).any():
            self._backdate(parts.start + np.flatnonzero(late & (self._number[parts] >= 0)))
        # The time of a revised reading has been counted already, as idle.
        weight_s = reading.heard_s if reading.revises else self._count(parts, reading)
        if on is None:
            return
        busy = np.logical_or.reduce(on)
        shares = _blocks_on(reading, on, busy) / (reading.count[:, busy] > 0).sum(axis=0)
        self._busy_s[parts][busy] += (weight_s * busy)[busy] * shares
        self.last_busy_s[parts][busy] = reading.end_s - reading.block_s * on[::-1, busy].argmax(0)

    def _count(self, parts: slice, reading: Reading) -> Floats:
        """Returns the weight of a look, in seconds. A part that it missed counts the next one."""
        number = self._routine[reading.window]
        counts = (self._number[parts] != number) & reading.count.any(axis=0)
        counts &= (self._detector.state[parts] != OPEN) | (self._detector.reason[parts] == 0)
        gap_s = np.maximum(reading.start_s - self._end_s[parts], 0)
        weight_s: Floats = (reading.heard_s + np.minimum(gap_s, self._max_gap_s)) * counts
        self._whole_s[parts] += weight_s
        self._number[parts][counts] = number
        self._end_s[parts][counts] = reading.end_s
        self._heard_s[parts][counts] = reading.heard_s
        np.copyto(self._weight_s[parts], weight_s, where=counts)
        return weight_s

    def _backdate(self, parts: Indexes) -> None:
        """Counts as busy the earlier looks in which a weak signal was building up its evidence."""
        since_s = self._end_s[parts] - self._detector.began_s[parts]
        weight_s = self._weight_s[parts]
        latest_s = weight_s * np.minimum(since_s / self._heard_s[parts], 1)
        self._busy_s[parts] += latest_s + np.maximum(since_s - weight_s, 0)


def _blocks_on(reading: Reading, on: Mask, busy: Mask) -> Floats:
    """For how many blocks each busy part was on. A burst's end blocks count by their power."""
    on = on[:, busy]
    if on.all():
        return np.full(on.shape[1], float(len(on)))
    excess = np.maximum(reading.energy - reading.count, 0)[:, busy] * on
    tops, inner = excess, on
    for _ in range(2):  # which reaches two blocks each way
        tops, inner = _over_three(np.maximum, tops), _over_three(np.minimum, inner)
    filled: Floats = np.where(inner, 1, excess / np.maximum(tops, 1e-9)).sum(axis=0)
    return filled


def _over_three(extreme: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
    """The extreme of each row and those beside it."""
    found = values.copy()
    extreme(found[1:], values[:-1], out=found[1:])
    extreme(found[:-1], values[1:], out=found[:-1])
    return found
