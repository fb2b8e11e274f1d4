"""Combines a detector's verdicts on parts into verdicts on the channels that were asked about."""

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

VERDICT_NAMES: dict[int, Verdict] = {BUSY: "busy", IDLE: "idle", OPEN: "unknown"}


class ChannelGroup(NamedTuple):
    """Some channels and all their parts. `starts` gives each channel's first place in `parts`."""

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
        self._order = np.argsort(plan.channel_of, kind="stable")[
            : np.count_nonzero(~plan.is_roll_off)
        ]
        numbers = np.arange(len(plan.channels) + 1)
        self._bounds = np.searchsorted(plan.channel_of[self._order], numbers)
        self.all = ChannelGroup(numbers[:-1], self._order, self._bounds[:-1])
        self.reported = np.zeros(len(plan.channels), np.int8)
        """By channel: the verdict that was last reported."""
        self._seen = bytearray(len(plan.channel_of))
        """The same by part, as bytes, which are quick to compare. Most looks change none."""
        self.state = np.frombuffer(self._seen, np.int8)
        self._cached_group = lru_cache(maxsize=4)(self._group_of)

    def group(self, channels: Indexes) -> ChannelGroup:
        if len(self._order) == len(self.reported):  # one part each
            return ChannelGroup(channels, self._order[channels], np.arange(len(channels)))
        firsts = self._bounds[channels]
        sizes = self._bounds[channels + 1] - firsts
        starts = sizes.cumsum() - sizes
        places = np.repeat(firsts - starts, sizes) + np.arange(sizes.sum())
        return ChannelGroup(channels, self._order[places], starts)

    def changes(self, windows: Sequence[int]) -> Indexes | None:
        """Reads the detector's state in some windows. Returns the channels that have changed."""
        changed = []
        for window in windows:
            parts = self._plan.parts(window)
            if (state := self.detector.state[parts]).tobytes() != self._seen[parts]:
                np.copyto(self.state[parts], state, where=~self.detector.withheld[parts])
                changed.append(window)
        if not changed:
            return None
        group = self._cached_group(*changed)
        state = np.maximum.reduceat(self.state[group.parts], group.starts)  # BUSY > OPEN > IDLE
        reported = self.reported[group.channels]
        new: Indexes = group.channels[state != reported]
        self.reported[group.channels] = state
        return new

    def levels(self, group: ChannelGroup, by_part: Floats) -> Floats:
        """Each channel's mean level over its own parts, or a busy guard's if that is higher."""
        level = by_part[group.parts] * self.detector.scales[group.parts]
        if len(group.parts) == len(group.channels):
            return level
        guard = self._plan.is_guard[group.parts]
        own = ~np.isnan(level) & ~guard
        heard = np.add.reduceat(own, group.starts, dtype=np.float64)
        heard[heard == 0] = math.nan
        mean = np.add.reduceat(np.where(own, level, 0), group.starts) / heard
        guarded = np.where(guard & (self.state[group.parts] == BUSY), level, math.nan)
        levels: Floats = np.fmax(mean, np.fmax.reduceat(guarded, group.starts))
        return levels

    def reasons(self, group: ChannelGroup) -> Doubts:
        return np.bitwise_or.reduceat(self.detector.reason[group.parts], group.starts)

    def _group_of(self, *windows: int) -> ChannelGroup:
        channels = np.unique(self._plan.channel_of[self._plan.parts_of(windows)])
        return self.group(channels[channels < len(self.reported)])
