"""The judge of a one-off scan in the paper's model: one channel a window, and a known floor.

There is no floor to find and no flaw to allow for, so a look costs a few scalar operations. That
matters here, where a look is a single sample.
"""

import math

from ccs_drivers.receiver import Ask, Look, Tuning
from ccs_hw.scan.detector import BUSY, IDLE
from ccs_hw.scan.judge import Brief, Judge

_ONE_SAMPLE = Ask(1.0)


class ExactJudge(Judge):
    def __init__(self, brief: Brief) -> None:
        super().__init__(brief)
        self._priors: list[float] = self.plan.log_priors().tolist()
        self._sums: dict[int, tuple[float, float, float]] = {}
        """Energy, count and seconds, for the channels that are heard and not yet settled."""

    def ask(self, window: int, receiver: int) -> Ask:
        return Ask(1.0, self._to_listen_s(window)) if self.listen_s else _ONE_SAMPLE

    def holds(self, window: int, receiver: int) -> bool:
        return window in self._sums and self._to_listen_s(window) > 0

    def add(
        self, window: int, receiver: int, tuning: Tuning, look: Look, now_s: float
    ) -> list[int]:
        energy, count, heard_s = self._sums.get(window, (0.0, 0.0, 0.0))
        energy += math.fsum(look.energy.ravel().tolist()) / (look.floor or 1.0)
        count += look.count.item() * len(look.energy)
        self._sums[window] = energy, count, heard_s + look.heard_s
        self.llr[window] = llr = self.detector.model.llr(energy, count)
        self.level[window] = energy / count
        busy, idle = self.detector.passes(llr, count)
        if busy or (idle and not self._to_listen_s(window)):
            self.state[window] = BUSY if busy else IDLE
            del self._sums[window]
        return [window]

    def spoil(self, window: int, receiver: int, look: Look, now_s: float) -> None:
        self.abandoned.add(window)

    def score(self, window: int) -> tuple[float, float] | None:
        if self.state.item(window) or window in self.abandoned:
            return None
        evidence = self.sign * self.llr.item(window)
        return evidence + self._priors[window], evidence

    def _to_listen_s(self, window: int) -> float:
        left_s = self.listen_s - self._sums.get(window, (0.0, 0.0, 0.0))[2]
        return left_s if left_s > 1e-9 else 0.0
