"""What every judge keeps of each part."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ccs_drivers.receiver import LookSize
from ccs_dsp.arrays import Floats, Mask
from ccs_hw.scan.detect.sequential_test import OPEN, SequentialTest
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.scan.schedule.tuning_requests import TuningRequest


class DetectorConfig(NamedTuple):
    """The test that a judge makes."""

    plan: Plan
    test: SequentialTest
    find: str
    scale: Callable[[Reading, slice], Floats] | None = None
    """The level that counts as the floor in some parts, where that is not 1: see `baseline.py`."""


class Detector(ABC):
    """Turns readings into verdicts. Its arrays are by part, its evidence busy against idle."""

    def __init__(self, config: DetectorConfig) -> None:
        self.plan = config.plan
        self.test = config.test
        self.threshold = config.test.threshold
        self.sign = 1.0 if config.find == "busy" else -1.0
        """Turns this evidence into that of a target against a normal channel."""
        self._scale = config.scale
        parts = len(self.plan.channel_of)
        self.state = np.zeros(parts, np.int8)
        self.withheld = np.zeros(parts, bool)
        """The parts whose latest verdict is not to be told yet."""
        self.llr, self.heard_s = np.zeros((2, parts))
        self.level = np.full(parts, math.nan)
        self.scales = np.ones(parts)
        """Their product is the power over the floor: see `DetectorConfig.scale`."""
        self.reason = np.zeros(parts, np.int16)
        """The doubts for which more of the same looks would not settle a part."""
        self.reason[self.plan.starts[-1] :] = doubts.OUTSIDE
        self.ended: set[int] = set()
        """Windows of which no more can be heard."""
        self.tuning_requests: list[TuningRequest] = []
        """What it wants of the schedule. Its bank collects these after each `add`."""

    @abstractmethod
    def ask(self, window: int, receiver: int) -> LookSize: ...

    @abstractmethod
    def add(self, reading: Reading) -> Mask | None:
        """Returns, by block and part, when the busy parts were on the air; None if none was."""

    def add_all(self, readings: Sequence[Reading]) -> list[Mask | None]:
        return list(map(self.add, readings))

    @abstractmethod
    def score(self, window: int) -> tuple[float, float] | None:
        """A window's rank for the policy, and its best open evidence; None if it is finished."""

    def holds(self, window: int, receiver: int) -> bool:
        return False

    def shown_llr(self, parts: slice) -> Floats:
        """The evidence that a look event carries."""
        return self.llr[parts] if self.sign > 0 else -self.llr[parts]

    def shown_level(self, parts: slice) -> Floats:
        return self.level[parts]

    def run_out(self, window: int) -> None:
        self.ended.add(window)

    def next_round(self) -> list[int]:
        """Once every window is finished: those that are to be heard again."""
        return []

    def reopen(self, window: int, spurious: Mask) -> None:
        """Forgets what was heard in some parts, because it was the radio's own ghost."""
        parts = self.plan.parts(window)
        self.state[parts][spurious] = OPEN
        self.llr[parts][spurious], self.level[parts][spurious] = 0, math.nan

    def _scaled(self, reading: Reading, parts: slice) -> tuple[Floats, Floats]:
        if self._scale is None:
            return reading.energy, reading.sure
        scale = self.scales[parts] = self._scale(reading, parts)
        energy = reading.energy / scale
        return energy, energy if reading.sure is reading.energy else reading.sure / scale


def discount(count: Floats, floor_count: Floats | float) -> Floats:
    """The share of a part's samples that counts, given that its floor is an estimate too.

    The ratio of two mean powers has the relative variance 1/n + 1/m, as one of nm/(n + m) has.
    """
    return 1 / (1 + count / floor_count)
