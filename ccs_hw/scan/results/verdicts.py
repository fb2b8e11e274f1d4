"""From a judge's parts to the channels that the user asked about."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Indexes
from ccs_hw.channel import Verdict
from ccs_hw.scan.detect.detector import Detector
from ccs_hw.scan.detect.sequential_test import BUSY, IDLE, OPEN
from ccs_hw.scan.noise.doubts import Doubts

WORDS: dict[int, Verdict] = {BUSY: "busy", IDLE: "idle", OPEN: "unknown"}


class Group(NamedTuple):
    """Some channels, and all their parts."""

    channels: Indexes
    parts: Indexes
    starts: Indexes

    def highest(self, by_part: Floats) -> Floats:
        highest: Floats = np.fmax.reduceat(by_part[self.parts], self.starts)
        return highest


class Verdicts:
    """A channel of several parts is busy if any of them is, and idle if all are."""

    def __init__(self, detector: Detector) -> None:
        self.detector = detector
        self._plan = plan = detector.plan
        self._order = np.argsort(plan.channel_of, kind="stable")[: np.count_nonzero(~plan.is_rim)]
        self._bounds = np.searchsorted(
            plan.channel_of[self._order], np.arange(len(plan.channels) + 1)
        )
        self.all = Group(np.arange(len(plan.channels)), self._order, self._bounds[:-1])
        self.told = np.zeros(len(plan.channels), np.int8)
        """By channel, as last given out."""
        self._seen = bytearray(len(plan.channel_of))
        """The same by part: most looks change none."""
        self.state = np.frombuffer(self._seen, np.int8)
        self.of_window = lru_cache(maxsize=4)(self._of_window)

    def group(self, channels: Indexes) -> Group:
        if len(self._order) == len(self.told):  # one part each
            return Group(channels, self._order[channels], np.arange(len(channels)))
        firsts = self._bounds[channels]
        sizes = self._bounds[channels + 1] - firsts
        starts = sizes.cumsum() - sizes
        return Group(
            channels,
            self._order[np.repeat(firsts - starts, sizes) + np.arange(sizes.sum())],
            starts,
        )

    def changes(self, windows: Sequence[int]) -> Indexes | None:
        """The channels of some windows whose verdicts differ from the last ones given out."""
        changed = []
        for window in windows:
            parts = self._plan.parts(window)
            if (state := self.detector.state[parts]).tobytes() != self._seen[parts]:
                np.copyto(self.state[parts], state, where=~self.detector.withheld[parts])
                changed.append(window)
        if not changed:
            return None
        group = self.of_window(*changed)
        state = np.maximum.reduceat(self.state[group.parts], group.starts)
        told = self.told[group.channels]
        new: Indexes = group.channels[state != told]
        self.told[group.channels] = state
        return new

    def levels(self, group: Group, by_part: Floats) -> Floats:
        """The mean of a channel's own parts, or a guard's if that is what heard its signal."""
        level = by_part[group.parts] * self.detector.scales[group.parts]
        if len(group.parts) == len(group.channels):
            return level
        guard = self._plan.is_guard[group.parts]
        own = ~np.isnan(level) & ~guard
        heard = np.add.reduceat(own, group.starts, dtype=np.float64)
        mean = np.add.reduceat(np.where(own, level, 0), group.starts) / np.where(
            heard, heard, math.nan
        )
        guarded = np.where(guard & (self.state[group.parts] == BUSY), level, math.nan)
        levels: Floats = np.fmax(mean, np.fmax.reduceat(guarded, group.starts))
        return levels

    def reasons(self, group: Group) -> Doubts:
        return np.bitwise_or.reduceat(self.detector.reason[group.parts], group.starts)

    def _of_window(self, *windows: int) -> Group:
        channels = np.unique(self._plan.channel_of[self._plan.parts_of(windows)])
        return self.group(channels[channels < len(self.told)])
