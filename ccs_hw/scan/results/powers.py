"""Measures the absolute power in each channel, noise included."""

import math
from collections.abc import Iterable

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, sums_where
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.thresholds import LevelScale
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.scan.results.verdicts import ChannelGroup


class Powers:
    """A power covers the same time as the SNR: the time on, or all the time if it was never on."""

    def __init__(self, plan: Plan, level_scale: LevelScale, *, latest: bool) -> None:
        """With `latest`, as in a watch, only the last look counts."""
        self._plan, self._level_scale, self._latest = plan, level_scale, latest
        self._sums = np.zeros((2, 2, len(plan.channel_of)))
        """[all the time, the time on] by [power, count] by part."""
        self._attenuations_db: dict[int, float] = {}

    def update(self, detection: Detection) -> None:
        reading, on = detection
        if reading.detail is None or reading.revises:  # a new floor changes no power
            return
        sums = self._sums[..., self._plan.parts(reading.window)]
        attenuation_db = reading.tuning.attenuation_db
        gain_changed = self._attenuations_db.get(reading.window, attenuation_db) != attenuation_db
        if self._latest or gain_changed:
            sums *= ~reading.count.any(axis=0)  # looks at the higher gain had clipped
        self._attenuations_db[reading.window] = attenuation_db
        noise, floors = self._level_scale.noise(reading), reading.detail.floors / reading.floor
        sums[0] += floors.dot(reading.energy) * noise, np.add.reduce(reading.count)
        if on is not None and not self._latest:
            sums[1] += floors.dot(reading.energy * on) * noise, sums_where(reading.count, on)

    def of_parts(self, parts: Indexes) -> Floats:
        always, on = self._sums[..., parts]
        power, count = np.where(on[1] > 0, on, always)
        powers: Floats = power / np.where(count > 0, count, math.nan)
        return powers

    def fields(self, group: ChannelGroup) -> Iterable[dict[str, float | None]]:
        powers = np.where(self._plan.is_guard[group.parts], 0, self.of_parts(group.parts))
        return map(self._level_scale.result_fields, np.add.reduceat(powers, group.starts).tolist())
