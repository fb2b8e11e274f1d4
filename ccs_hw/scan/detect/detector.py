"""The base class of the detectors, with the state that the results stage reads from them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccs_drivers.receiver import LookSize
from ccs_dsp.arrays import Floats, Mask
from ccs_hw.scan.detect.sequential_test import OPEN, SequentialTest
from ccs_hw.scan.detect.thresholds import Scale
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.scan.schedule.tuning_requests import TuningRequest


class DetectorConfig(NamedTuple):
    plan: Plan
    test: SequentialTest
    find: str  # what is sought: "busy" or "idle"
    scale: Scale | None


class Detector(ABC):
    """Turns readings into verdicts. Its arrays are by part, and its evidence is busy against idle.

    A one-off scan uses `SprtDetector`, or `ExactDetector` in simulation. A watch uses
    `CusumDetector`, and a sweep file `SweepDetector`.
    """

    def __init__(self, config: DetectorConfig) -> None:
        self.plan, self.test, find, self._scale = config
        self.threshold = self.test.threshold
        self.sign = 1.0 if find == "busy" else -1.0  # makes the evidence target against normal
        parts = len(self.plan.channel_of)
        self.state = np.zeros(parts, np.int8)  # BUSY, OPEN or IDLE
        self.withheld = np.zeros(parts, bool)  # the verdict must not be reported yet
        self.llr, self.heard_s = np.zeros((2, parts))
        self.level, self.scales = np.full(parts, math.nan), np.ones(parts)
        """Their product is the power over the floor: see `thresholds.Scale`."""
        self.reason = np.zeros(parts, np.int16)
        """The doubt flags for which a part has been given up as unknown; 0 while it is not."""
        self.reason[self.plan.starts[-1] :] = doubts.OUTSIDE
        self.ended: set[int] = set()  # windows that have run out of samples
        self.tuning_requests: list[TuningRequest] = []  # the bank collects them after each `add`

    @abstractmethod
    def look_size(self, window: int, receiver: int) -> LookSize:
        """How long the next look at a window should be."""

    @abstractmethod
    def add(self, reading: Reading) -> Mask | None:
        """Updates the verdicts of the reading's parts. Returns its `Detection.on`."""

    def add_all(self, readings: Sequence[Reading]) -> list[Mask | None]:
        return list(map(self.add, readings))

    @abstractmethod
    def score(self, window: int) -> tuple[float, float] | None:
        """A window's rank for the policy, and its best open evidence; None if it is finished."""

    def must_stay(self, window: int) -> bool:
        """Whether the window's receiver must not leave it yet."""
        return False

    def event_llr(self, parts: slice) -> Floats:
        """The evidence that a look event carries."""
        return self.llr[parts] if self.sign > 0 else -self.llr[parts]

    def event_level(self, parts: slice) -> Floats:
        return self.level[parts]

    def run_out(self, window: int) -> None:
        self.ended.add(window)

    def next_round(self) -> list[int]:
        """Once no window is open: those that are due for another turn."""
        return []

    def reopen(self, window: int, spurious: Mask) -> None:
        """Discards what was measured in some parts, because it was a spurious response."""
        parts = self.plan.parts(window)
        self.state[parts][spurious] = OPEN
        self.llr[parts][spurious], self.level[parts][spurious] = 0, math.nan

    def _scaled(self, reading: Reading, parts: slice) -> tuple[Floats, Floats]:
        """The upper and lower bounds on a reading's energy, in units of each part's scale."""
        if self._scale is None:
            return reading.energy, reading.min_energy
        scale = self.scales[parts] = self._scale(reading, parts)
        upper = reading.energy / scale
        return upper, upper if reading.min_energy is reading.energy else reading.min_energy / scale


def discount(count: Floats, floor_count: Floats | float) -> Floats:
    """The weight of a part's n samples, given that its floor is estimated from only m.

    The ratio of the two mean powers has the relative variance 1/n + 1/m, like one of nm/(n + m).
    """
    return 1 / (1 + count / floor_count)
