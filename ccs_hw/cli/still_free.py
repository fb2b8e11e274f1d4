"""What a watch with `--find idle` prints as it goes."""

import numpy as np

from ccs_drivers.units import format_hz
from ccs_hw.events.free import edges_of, free_ranges
from ccs_hw.events.types import StartEvent, VerdictEvent

NAMED = 3


class StillFree:
    """The ranges in which no channel has been heard busy."""

    def __init__(self, start: StartEvent) -> None:
        self._edges = edges_of(start.channels)
        self._is_idle, self._was_busy, self._told = np.zeros((3, len(start.channels)), bool)

    def take(self, event: VerdictEvent) -> None:
        self._is_idle[event.index] = event.verdict == "idle"
        self._was_busy[event.index] |= event.verdict == "busy"

    def news(self) -> str | None:
        """A line, if they have changed since the last."""
        is_free = self._is_idle & ~self._was_busy
        if np.array_equal(is_free, self._told):
            return None
        self._told, ranges = is_free, free_ranges(self._edges, is_free)
        total = format_hz(sum(one.high_hz - one.low_hz for one in ranges))
        widest = [f"{format_hz(one.low_hz)} to {format_hz(one.high_hz)}" for one in ranges[:NAMED]]
        more = f", and {len(ranges) - NAMED} more" * (len(ranges) > NAMED)
        return f"{total} free: {', '.join(widest)}{more}" if ranges else "nothing is free"
