"""Dates the samples on a pipe, which may come from a live radio or from an old file."""

from ccs_hw.events.types import Event, LookEvent

MAX_SLIP_S, MIN_IN_STEP_S = 0.3, 2.0
"""Samples are live if they stay within the first of the wall clock for as long as the second."""


class PipeDates:
    """An event sink that compares the scan's clock with the wall clock."""

    def __init__(self) -> None:
        self._epoch: float | None = None  # the Unix time of the first sample
        self._candidate = self._since_s = 0.0

    def __call__(self, event: Event) -> None:
        if isinstance(event, LookEvent):
            epoch = event.time - event.at_s
            if abs(epoch - self._candidate) > MAX_SLIP_S:
                self._candidate, self._since_s = epoch, event.at_s
            elif event.at_s - self._since_s >= MIN_IN_STEP_S:
                self._epoch = min(self._candidate, epoch)

    def time_at(self, at_s: float) -> float | None:
        return None if self._epoch is None else self._epoch + at_s
