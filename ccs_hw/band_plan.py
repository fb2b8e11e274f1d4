"""Labels unnamed signals and transmissions with the names of a band plan's ranges."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from ccs_hw.channel import Channel
from ccs_hw.events.result import Signal, Transmission
from ccs_hw.events.types import AliveEvent, Event, StopEvent, TransmissionEvent

_Emission = TypeVar("_Emission", Signal, Transmission, TransmissionEvent)


class BandPlan:
    def __init__(self, ranges: Iterable[Channel]) -> None:
        self._ranges = sorted((band for band in ranges if band.name), key=lambda b: b.width_hz)
        self._low_hz = np.array([band.low_hz for band in self._ranges])
        self._high_hz = np.array([band.high_hz for band in self._ranges])

    def name_at(self, hz: float) -> str | None:
        """Return the name of the narrowest range that contains `hz`, upper edges excluded."""
        holding = np.flatnonzero((self._low_hz <= hz) & (hz < self._high_hz))
        return self._ranges[holding[0]].name if len(holding) else None

    def named(self, event: Event) -> Event:
        """Return the event with its unnamed signals and transmissions labelled."""
        if isinstance(event, TransmissionEvent):
            return self._named(event)
        if isinstance(event, AliveEvent):
            return replace(event, signals=[*map(self._named, event.signals)])
        if isinstance(event, StopEvent):
            signals = [self._named(signal) for signal in event.result.signals]
            sent = [self._named(transmission) for transmission in event.result.transmissions]
            return replace(event, result=replace(event.result, signals=signals, transmissions=sent))
        return event

    def _named(self, item: _Emission) -> _Emission:
        return item if item.name else replace(item, name=self.name_at(item.center_hz))
