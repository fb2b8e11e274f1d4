"""A transmission → its samples, narrowed, and its sound."""

from collections.abc import Callable
from typing import Protocol

from ccs_hw.events.types import Signal
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise.reading import Reading


class Recorder(Protocol):
    """What a session needs of this room. A scan that keeps nothing loads no more of it."""

    def hear(self, reading: Reading) -> None:
        """Each look with its IQ, in each receiver's order, before the next `tick`."""

    def tick(self, now_s: float, under_way: Callable[[], list[Signal]], log: EventLog) -> None: ...

    def close(self, now_s: float, log: EventLog) -> None:
        """After the findings have told of the last transmissions."""
