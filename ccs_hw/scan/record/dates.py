"""The date of samples on a pipe, which may come from a radio now or from a file of long ago."""

from ccs_hw.events.types import Event, LookEvent

SLIP_S, STEADY_S = 0.3, 2.0
"""Samples that keep within the first of the wall clock, for the second, are being heard now."""


class PipeDates:
    """It is one of the scan's sinks."""

    def __init__(self) -> None:
        self._zero: float | None = None
        """The Unix time of the first sample."""
        self._guess = self._since_s = 0.0

    def __call__(self, event: Event) -> None:
        if isinstance(event, LookEvent):
            zero = event.time - event.at_s
            if abs(zero - self._guess) > SLIP_S:
                self._guess, self._since_s = zero, event.at_s
            elif event.at_s - self._since_s >= STEADY_S:
                self._zero = min(self._guess, zero)

    def time_at(self, at_s: float) -> float | None:
        return None if self._zero is None else self._zero + at_s
