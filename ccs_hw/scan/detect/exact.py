"""The judge of a one-off scan in the paper's model: one channel a window, and a known floor.

There is no flaw to allow for, so a look costs a few scalar operations. That matters here, where a
look is a single sample.
"""

import math

import numpy as np

from ccs_drivers.receiver import LookSize
from ccs_dsp.arrays import Mask
from ccs_hw.scan.detect.detector import Detector, DetectorConfig
from ccs_hw.scan.detect.sequential_test import BUSY, IDLE
from ccs_hw.scan.noise.reading import Reading

_ONE_SAMPLE = LookSize(1.0)


class ExactDetector(Detector):
    def __init__(self, config: DetectorConfig, listen_s: float) -> None:
        super().__init__(config)
        self._listen_s = listen_s
        self._priors: list[float] = self.plan.log_priors.tolist()
        self._sums: dict[int, tuple[float, float]] = {}
        """Energy and count, for the channels that are heard and not yet settled."""

    def ask(self, window: int, receiver: int) -> LookSize:
        return LookSize(1.0, self._to_listen_s(window)) if self._listen_s else _ONE_SAMPLE

    def holds(self, window: int, receiver: int) -> bool:
        return window in self._sums and self._to_listen_s(window) > 0

    def add(self, reading: Reading) -> Mask | None:
        window = reading.window
        energy, count = self._sums.get(window, (0.0, 0.0))
        energy += math.fsum(reading.energy.ravel().tolist())
        count += len(reading.energy)
        self._sums[window] = energy, count
        self.heard_s[window] += reading.heard_s
        self.llr[window] = llr = self.test.model.llr(energy, count)
        self.level[window] = energy / count
        busy, idle = self.test.passes(llr, count)
        if busy or (idle and not self._to_listen_s(window)):
            self.state[window] = BUSY if busy else IDLE
            del self._sums[window]
        return np.ones(reading.energy.shape, bool) if busy else None

    def score(self, window: int) -> tuple[float, float] | None:
        if self.state.item(window) or window in self.ended:
            return None
        evidence = self.sign * self.llr.item(window)
        return evidence + self._priors[window], evidence

    def _to_listen_s(self, window: int) -> float:
        left_s: float = self._listen_s - self.heard_s.item(window)
        return left_s if left_s > 1e-9 else 0.0
