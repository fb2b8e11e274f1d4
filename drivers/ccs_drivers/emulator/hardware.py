"""The base class of the emulated radios, with their clock, counters and injected faults."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ccs_drivers.emulator.scene import Board, Fault, Scene
from ccs_drivers.emulator.synthesis import Synthesizer

MAX_EARLY_S = 2e-4
STALL_POLL_S = 0.005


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
    """The scene time spent on retunes, captures and transfers."""


class RadioState(NamedTuple):
    lo_hz: float
    gain_db: float | None
    open_buffers: int
    transmitting: bool = False


def board_of(scene: Scene, index: int) -> Board:
    return scene.boards[index] if index < len(scene.boards) else Board()


class SceneClock:
    """A board's time, in scene seconds. With a `time_scale` of 0 it jumps over each wait."""

    def __init__(self, time_scale: float, started: float, stopping: threading.Event) -> None:
        self._scale = time_scale
        self._started = started
        self._stopping = stopping
        self._skipped_s = 0.0
        self._reached_s = 0.0
        self._early_s = 0.0
        """A running estimate of how late a sleep ends, which can be a tenth of a retune."""

    def now(self) -> float:
        elapsed_s = (time.monotonic() - self._started) / (self._scale or 1)
        return max(elapsed_s + self._skipped_s, self._reached_s)

    def wait_until(self, time_s: float) -> None:
        """Waits for a deadline, so that the emulator's own work overlaps the modelled delay."""
        if not self._scale:
            self._skipped_s += max(0.0, time_s - self.now())
            return
        wake = self._started + time_s * self._scale - self._early_s
        if (left_s := wake - time.monotonic()) > 0:
            self._stopping.wait(left_s)
            late_s = min(max(time.monotonic() - wake, 0), MAX_EARLY_S)
            self._early_s += (late_s - self._early_s) / 8
        self._reached_s = max(self._reached_s, time_s)


class Hardware(ABC):
    uri_scheme: str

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
    def read_state(self) -> RadioState: ...

    @abstractmethod
    def apply(self, time_s: float) -> None:
        """Makes the radio's current state apply to every sample from `time_s` on."""

    def stall(self, client_is_gone: Callable[[], bool]) -> bool:
        """Waits out a `hang` or `late` fault. Returns False if the client or the emulator stops."""
        since_s = time.monotonic()
        while "hang" in self.faults or (
            (late := self.faults.get("late")) and time.monotonic() - since_s < late.delay_s
        ):
            if self.stopping.wait(STALL_POLL_S) or client_is_gone():
                return False
        return True

    def _render_or_repeat(self, size: int, render: Callable[[], bytes]) -> bytes:
        """Renders a new block, or under the `repeat` fault returns the previous one."""
        if "repeat" in self.faults and (data := self._last_block):
            return (data * -(-size // len(data)))[:size]
        self._last_block = render()
        return self._last_block
