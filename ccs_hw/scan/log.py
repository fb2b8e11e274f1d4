"""Numbers and time-stamps events, and passes them to each sink in order."""

import secrets
import time
from collections.abc import Callable, Sequence
from typing import TypedDict

from ccs_drivers.units import plain
from ccs_hw.events.types import Event, Window
from ccs_hw.scan.plan.plan import Plan

Sink = Callable[[Event], object]


class Stamp(TypedDict):
    run: str
    seq: int
    time: float


class EventLog:
    def __init__(self, sinks: Sequence[Sink]) -> None:
        self.sinks = sinks
        self._run = secrets.token_hex(6)
        self._seq = 0

    def stamp(self) -> Stamp:
        """The common fields of the event that is emitted next."""
        return {"run": self._run, "seq": self._seq, "time": time.time()}

    def emit(self, event: Event) -> None:
        self._seq += 1
        for sink in self.sinks:
            sink(event)


def describe_windows(plan: Plan) -> list[Window]:
    lows, highs, channels = plan.low_hz.tolist(), plan.high_hz.tolist(), plan.channel_of.tolist()
    parts = map(plan.own_parts, range(plan.windows))
    return [
        Window(plain(center_hz), plain(min(lows[at])), plain(max(highs[at])), channels[at])
        for center_hz, at in zip(plan.centers_hz, parts, strict=True)
    ]
