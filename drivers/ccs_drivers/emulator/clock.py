"""A board's time, in the scene's seconds."""

import threading
import time

MAX_EARLY_S = 2e-4


class SceneClock:
    def __init__(self, time_scale: float, started: float, stopping: threading.Event) -> None:
        self._scale = time_scale
        self._started = started
        self._stopping = stopping
        self._skipped_s = 0.0
        self._reached_s = 0.0
        self._early_s = 0.0
        """A sleep ends late by about this much, which is a tenth of a retune."""

    def now(self) -> float:
        elapsed_s = (time.monotonic() - self._started) / (self._scale or 1)
        return max(elapsed_s + self._skipped_s, self._reached_s)

    def wait_until(self, time_s: float) -> None:
        """A deadline and not a duration, so that the emulator's own work hides inside the delay."""
        if not self._scale:
            self._skipped_s += max(0.0, time_s - self.now())
            return
        wake = self._started + time_s * self._scale - self._early_s
        if (left_s := wake - time.monotonic()) > 0:
            self._stopping.wait(left_s)
            late_s = min(max(time.monotonic() - wake, 0), MAX_EARLY_S)
            self._early_s += (late_s - self._early_s) / 8
        self._reached_s = max(self._reached_s, time_s)
