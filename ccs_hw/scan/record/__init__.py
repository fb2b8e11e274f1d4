"""Saves IQ samples and audio: of each transmission for --save, and of each find for --record."""

from collections.abc import Callable
from typing import Protocol

from ccs_hw.events.types import Signal
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise.reading import Reading


class Recorder(Protocol):
    """The session's interface to --save, so that other scans need not import the rest of it."""

    def add(self, reading: Reading) -> None:
        """Receives each look with its IQ, in each receiver's order, before the next `tick`."""

    def tick(self, now_s: float, under_way: Callable[[], list[Signal]], log: EventLog) -> None: ...

    def close(self, now_s: float, log: EventLog) -> None:
        """Is called after the last transmissions have been reported."""
