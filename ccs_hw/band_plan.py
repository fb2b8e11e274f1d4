"""Named ranges of frequency, which give a name to the signals that have none."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from ccs_hw.channel import Channel
from ccs_hw.events.types import (
    AliveEvent,
    Event,
    Signal,
    StopEvent,
    Transmission,
    TransmissionEvent,
)

Heard = TypeVar("Heard", Signal, Transmission, TransmissionEvent)


class BandPlan:
    def __init__(self, ranges: Iterable[Channel]) -> None:
        self._ranges = sorted((one for one in ranges if one.name), key=lambda one: one.width_hz)
        self._low_hz = np.array([one.low_hz for one in self._ranges])
        self._high_hz = np.array([one.high_hz for one in self._ranges])

    def name_at(self, hz: float) -> str | None:
        """That of the narrowest range there. Where two ranges meet, the upper one begins."""
        holding = np.flatnonzero((self._low_hz <= hz) & (hz < self._high_hz))
        return self._ranges[holding[0]].name if len(holding) else None

    def named(self, event: Event) -> Event:
        if isinstance(event, TransmissionEvent):
            return self._named(event)
        if isinstance(event, AliveEvent):
            return replace(event, signals=[self._named(one) for one in event.signals])
        if isinstance(event, StopEvent):
            signals = [self._named(one) for one in event.result.signals]
            sent = [self._named(one) for one in event.result.transmissions]
            return replace(event, result=replace(event.result, signals=signals, transmissions=sent))
        return event

    def _named(self, one: Heard) -> Heard:
        return one if one.name else replace(one, name=self.name_at(one.center_hz))
