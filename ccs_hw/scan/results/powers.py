"""The absolute power in each channel, noise and all."""

import math
from collections.abc import Iterable

import numpy as np

from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.thresholds import LevelScale
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.scan.results.verdicts import Group


class Powers:
    """Over the same time as a channel's SNR: while it was on, if it was, or else its mean."""

    def __init__(self, plan: Plan, level_scale: LevelScale, *, latest: bool) -> None:
        """A watch gives that of the `latest` look."""
        self._plan, self._level_scale, self._latest = plan, level_scale, latest
        self._sums = np.zeros((2, 2, len(plan.channel_of)))
        """Power and count, of all the time and of the time on."""
        self._cuts_db: dict[int, float] = {}

    def update(self, detection: Detection) -> None:
        reading, on = detection
        if reading.detail is None or reading.revises:  # a new floor changes no power
            return
        sums = self._sums[..., self._plan.parts(reading.window)]
        cut_db = reading.tuning.attenuation_db
        if self._latest or self._cuts_db.get(reading.window, cut_db) != cut_db:
            sums *= ~reading.count.any(axis=0)  # what was heard before a cut had clipped
        self._cuts_db[reading.window] = cut_db
        noise, floors = self._level_scale.noise(reading), reading.detail.floors / reading.floor
        sums[0, 0] += floors @ reading.energy * noise
        sums[0, 1] += reading.count.sum(axis=0)
        if on is not None and not self._latest:
            sums[1, 0] += floors @ (reading.energy * on) * noise
            sums[1, 1] += (reading.count * on).sum(axis=0)

    def of_parts(self, parts: np.ndarray) -> np.ndarray:
        always, on = self._sums[..., parts]
        power, count = np.where(on[1] > 0, on, always)
        powers: np.ndarray = power / np.where(count > 0, count, math.nan)
        return powers

    def fields(self, group: Group) -> Iterable[dict[str, float | None]]:
        own = np.where(self._plan.is_guard[group.parts], 0, self.of_parts(group.parts))
        return map(self._level_scale.told, np.add.reduceat(own, group.starts).tolist())
