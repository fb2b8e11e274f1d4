"""A board's time, in the scene's seconds."""

import threading
import time


class Clock:
    def __init__(self, time_scale: float, started: float, stopping: threading.Event) -> None:
        self._scale = time_scale
        self._started = started
        self._stopping = stopping
        self._skipped_s = 0.0

    def now(self) -> float:
        return (time.monotonic() - self._started) / (self._scale or 1) + self._skipped_s

    def wait_until(self, time_s: float) -> None:
        """A deadline and not a duration, so that the emulator's own work hides inside the delay."""
        left_s = max(0.0, time_s - self.now())
        if self._scale:
            self._stopping.wait(left_s * self._scale)
        else:
            self._skipped_s += left_s
