"""Measures a pipe against the wall clock, to find the time that a live writer had to drop.

A radio's program cannot wait, so it drops samples while its pipe is full. A program that copies a
file only waits. The two differ in their speed while the pipe is not full. The statistic is the lag:
wall time minus the duration of the samples received, at its minimum over the chunks of each period.
"""

import math

MIN_LIVE_SPEED, MAX_LIVE_SPEED = 0.5, 1.25
"""The speed of a live writer, relative to the sample rate. A busy host makes it seem slower."""
MAX_LAG_JITTER = 0.02  # the share of a period by which the lag may grow with nothing lost


class PipeClock:
    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._is_live = False
        self._received_s = 0.0
        self._began_s = self._latest_s = math.nan
        self._min_lag_s = math.inf
        self._was_blocked = self._blocked_before = False
        """Whether the writer was blocked in the current period, and in the one before."""
        self._known_lag_s: float | None = None
        """The minimum lag in the previous period, which is already accounted for."""

    def arrived(self, now_s: float, length_s: float, *, was_full: bool) -> float:
        """Records the arrival of a chunk. Returns the time that is newly known to be lost."""
        lost_s = 0.0
        if not now_s - self._began_s < self._period_s:
            lost_s = self._end_period(now_s) if self._received_s else 0.0
            self._began_s, self._min_lag_s = now_s, math.inf
            self._blocked_before, self._was_blocked = self._was_blocked, False
        # A long silence counts as well, as when the whole scan was suspended.
        self._was_blocked |= was_full or now_s - self._latest_s > self._period_s + length_s
        self._received_s += length_s
        self._latest_s = now_s
        self._min_lag_s = min(self._min_lag_s, now_s - self._received_s)
        return lost_s

    def unreported_s(self) -> float:
        """Returns the loss that `arrived` has not yet reported, for use when the pipe ends."""
        if not (self._is_live and self._was_blocked) or self._known_lag_s is None:
            return 0.0
        return max(self._latest_s - self._received_s - self._known_lag_s, 0.0)

    def _end_period(self, now_s: float) -> float:
        known_lag_s, self._known_lag_s = self._known_lag_s, self._min_lag_s
        if known_lag_s is None:
            return 0.0
        growth = (self._min_lag_s - known_lag_s) / (now_s - self._began_s)
        if not (self._was_blocked or self._blocked_before):
            self._is_live |= MIN_LIVE_SPEED < 1 - growth < MAX_LIVE_SPEED
            return 0.0
        return self._min_lag_s - known_lag_s if self._is_live and growth > MAX_LAG_JITTER else 0.0
