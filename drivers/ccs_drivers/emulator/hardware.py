"""What every emulated radio has: a place in the scene, a clock, counters and faults."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ccs_drivers.emulator.clock import SceneClock
from ccs_drivers.emulator.scene import Board, Fault, Scene
from ccs_drivers.emulator.synthesis import Synthesizer


@dataclass
class Counters:
    """Totals since the emulator started."""

    lo_writes: int = 0
    fastlock_stores: int = 0
    fastlock_recalls: int = 0
    gain_writes: int = 0
    bandwidth_writes: int = 0
    buffers_opened: int = 0
    blocks: int = 0
    samples: int = 0
    busy_s: float = 0.0
    """The radio's own time, in the scene's seconds: retunes, waits for a capture, transfers."""


class Gauges(NamedTuple):
    lo_hz: float
    gain_db: float | None
    open_buffers: int
    transmitting: bool = False


def board_of(scene: Scene, index: int) -> Board:
    return scene.boards[index] if index < len(scene.boards) else Board()


class Hardware(ABC):
    scheme: str
    """Of its URI."""

    def __init__(self, scene: Scene, index: int, port: int, started: float) -> None:
        self._scene = scene
        self.board = board_of(scene, index)
        self.serial = self.board.serial or f"emulated-{port}"
        self.stopping = threading.Event()
        self.clock = SceneClock(scene.time_scale, started, self.stopping)
        self.counters = Counters()
        self.antenna = scene.antenna
        self.faults: dict[str, Fault] = {}
        self._synthesizer = Synthesizer(scene, self.board, index)
        self._last_block = b""
        self._lock = threading.Lock()
        self.boot()

    @abstractmethod
    def boot(self) -> None: ...

    @abstractmethod
    def gauges(self) -> Gauges: ...

    @abstractmethod
    def apply(self, time_s: float) -> None:
        """Let the radio's state show in every sample from that time on."""

    def _or_last(self, size: int, render: Callable[[], bytes]) -> bytes:
        """A new block, unless the radio repeats itself."""
        if "repeat" in self.faults and (data := self._last_block):
            return (data * -(-size // len(data)))[:size]
        self._last_block = render()
        return self._last_block
