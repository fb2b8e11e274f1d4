"""The share of time that each part is on the air."""

import math
from collections.abc import Sequence

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_hw.scan.detect.change import CusumDetector
from ccs_hw.scan.detect.sequential_test import OPEN
from ccs_hw.scan.noise.reading import Reading


class Occupancy:
    """Only routine looks count, and each stands for all the time since the one before.

    So a window that is heard more often while it is active gives each look less weight, and the
    looks that a signal itself has drawn give none.
    """

    def __init__(
        self, change_detector: CusumDetector, routine: Sequence[int], longest_gap_s: float
    ) -> None:
        """`routine` counts each window's routine looks, as the watch goes."""
        self._change_detector = change_detector
        self._routine = routine
        self.longest_gap_s = longest_gap_s
        parts = len(change_detector.state)
        self._busy_s, self._whole_s = np.zeros((2, parts))
        self._number = np.full(parts, -1)
        self._end_s = np.full(parts, math.inf)
        self._heard_s, self._weight_s = np.zeros((2, parts))
        """These four are of the latest look that counted."""
        self.last_busy_s = np.full(parts, math.nan)

    def shares(self) -> Floats:
        return np.minimum(self._busy_s / np.where(self._whole_s > 0, self._whole_s, math.nan), 1)

    def update(self, reading: Reading, on: Mask | None) -> None:
        parts = self._change_detector.plan.parts(reading.window)
        if (
            on is not None
            and (late := self._change_detector.began_s[parts] < self._end_s[parts]).any()
        ):
            self._backdate(parts.start + np.flatnonzero(late & (self._number[parts] >= 0)))
        # A revision's time has been counted, as idle.
        weight_s = reading.heard_s if reading.revises else self._count(parts, reading)
        if on is None:
            return
        busy = np.logical_or.reduce(on)
        shares = _filled(reading, on, busy) / (reading.count[:, busy] > 0).sum(axis=0)
        self._busy_s[parts][busy] += (weight_s * busy)[busy] * shares
        self.last_busy_s[parts][busy] = reading.end_s - reading.block_s * on[::-1, busy].argmax(0)

    def _count(self, parts: slice, reading: Reading) -> Floats:
        """The time that a look stands for. A part that it missed takes the next one instead."""
        number = self._routine[reading.window]
        counts = (self._number[parts] != number) & reading.count.any(axis=0)
        counts &= (self._change_detector.state[parts] != OPEN) | (
            self._change_detector.reason[parts] == 0
        )
        gap_s = np.maximum(reading.start_s - self._end_s[parts], 0)
        weight_s: Floats = (reading.heard_s + np.minimum(gap_s, self.longest_gap_s)) * counts
        self._whole_s[parts] += weight_s
        self._number[parts][counts] = number
        self._end_s[parts][counts] = reading.end_s
        self._heard_s[parts][counts] = reading.heard_s
        np.copyto(self._weight_s[parts], weight_s, where=counts)
        return weight_s

    def _backdate(self, parts: Indexes) -> None:
        """A weak signal takes several looks to show, and they have been counted as idle."""
        since_s, weight_s = (
            self._end_s[parts] - self._change_detector.began_s[parts],
            self._weight_s[parts],
        )
        latest_s = weight_s * np.minimum(since_s / self._heard_s[parts], 1)
        self._busy_s[parts] += latest_s + np.maximum(since_s - weight_s, 0)


def _filled(reading: Reading, on: Mask, busy: Mask) -> Floats:
    """How many blocks' worth each busy part was on. At a burst's ends, by the power that it has."""
    on = on[:, busy]
    if on.all():
        return np.full(on.shape[1], float(len(on)))
    excess = np.maximum(reading.energy - reading.count, 0)[:, busy] * on
    around = np.lib.stride_tricks.sliding_window_view
    tops = around(np.pad(excess, ((2, 2), (0, 0))), 5, axis=0).max(axis=-1)
    inner = around(np.pad(on, ((2, 2), (0, 0)), "edge"), 5, axis=0).all(axis=-1)
    filled: Floats = np.where(inner, 1, excess / np.maximum(tops, 1e-9)).sum(axis=0)
    return filled
