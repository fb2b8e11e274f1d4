"""The detector of a one-off scan in the paper's model: one channel a window, and a known floor."""

import math

import numpy as np

from ccs_drivers.receiver import LookSize
from ccs_dsp.arrays import Mask
from ccs_hw.scan.detect.detector import Detector, DetectorConfig
from ccs_hw.scan.detect.sequential_test import BUSY, IDLE
from ccs_hw.scan.noise.reading import Reading

_ONE_SAMPLE = LookSize(1.0)


class ExactDetector(Detector):
    """`SequentialTest` with no doubts to allow for. It uses scalars, as a look is one sample.

    Hypotheses: a channel's samples are Rayleigh, with the scale σf (idle) or σg (busy).
    Statistic: the log-likelihood ratio of their summed energy.
    Law: it reaches b on the wrong side with chance at most exp(−b). Source: Wald, 1947.
    """

    def __init__(self, config: DetectorConfig, listen_s: float) -> None:
        super().__init__(config)
        self._listen_s = listen_s
        self._priors: list[float] = self.plan.log_priors.tolist()
        self._sums: dict[int, tuple[float, float]] = {}  # energy and count, until it is settled

    def look_size(self, window: int, receiver: int) -> LookSize:
        return LookSize(1.0, self._left_s(window)) if self._listen_s else _ONE_SAMPLE

    def must_stay(self, window: int) -> bool:
        return window in self._sums and self._left_s(window) > 0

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
        if busy or (idle and not self._left_s(window)):
            self.state[window] = BUSY if busy else IDLE
            del self._sums[window]
        return np.ones(reading.energy.shape, bool) if busy else None

    def score(self, window: int) -> tuple[float, float] | None:
        if self.state.item(window) or window in self.ended:
            return None
        evidence = self.sign * self.llr.item(window)
        return evidence + self._priors[window], evidence

    def _left_s(self, window: int) -> float:
        left_s: float = self._listen_s - self.heard_s.item(window)
        return left_s if left_s > 1e-9 else 0.0
