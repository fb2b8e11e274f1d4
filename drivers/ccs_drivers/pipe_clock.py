"""Measures a pipe against the wall clock, to find the time that a live writer had to drop.

A radio's program cannot wait, so it drops samples while its pipe is full. A file that is poured in
only waits. The two differ in their pace while the pipe has room. The statistic is the lag: the wall
time less the duration of the samples that have come. Samples come in chunks, so it is taken at its
least in each period.
"""

import math

SLOWEST, FASTEST = 0.5, 1.25
"""The pace of a live writer, over the sample rate. A busy host makes it seem slower."""
JITTER = 0.02
"""The share of a period by which the lag may grow with nothing lost."""


class PipeClock:
    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._is_live = False
        self._received_s = 0.0
        self._began_s = self._latest_s = math.nan
        self._least_s = math.inf
        self._was_blocked = False
        """These three are of the present period."""
        self._usual_s: float | None = None
        """The lag, as far as it is accounted for."""
        self._blocked_before = False

    def arrived(self, now_s: float, length_s: float, *, was_full: bool) -> float:
        """Takes the samples that have come, and returns the time that is now known to be lost."""
        lost_s = 0.0
        if not now_s - self._began_s < self._period_s:
            lost_s = self._end_period(now_s) if self._received_s else 0.0
            self._began_s, self._least_s = now_s, math.inf
            self._blocked_before, self._was_blocked = self._was_blocked, False
        # A long silence counts as well, as when the whole scan was suspended.
        self._was_blocked |= was_full or now_s - self._latest_s > self._period_s + length_s
        self._received_s += length_s
        self._latest_s = now_s
        self._least_s = min(self._least_s, now_s - self._received_s)
        return lost_s

    def unsettled_s(self) -> float:
        """What has been lost since `arrived` last said so, for when no more will come."""
        if not (self._is_live and self._was_blocked) or self._usual_s is None:
            return 0.0
        return max(self._latest_s - self._received_s - self._usual_s, 0.0)

    def _end_period(self, now_s: float) -> float:
        usual_s, self._usual_s = self._usual_s, self._least_s
        if usual_s is None:
            return 0.0
        growth = (self._least_s - usual_s) / (now_s - self._began_s)
        if not (self._was_blocked or self._blocked_before):
            self._is_live |= SLOWEST < 1 - growth < FASTEST
            return 0.0
        return self._least_s - usual_s if self._is_live and growth > JITTER else 0.0
