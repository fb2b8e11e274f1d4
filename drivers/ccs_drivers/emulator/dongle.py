"""An RTL2832U with an R820T, as rtl_tcp's commands find it.

The limits are written out here, and not read from the profiles, so that they can test those.
"""

import math
import threading
from collections import deque
from dataclasses import replace

import numpy as np

from ccs_drivers.emulator.hardware import Gauges, Hardware
from ccs_drivers.emulator.scene import Scene
from ccs_drivers.emulator.synthesis import FrontEnd

TUNER = 5
GAINS = (
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254,
    280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496,
)  # fmt: skip
"""In tenths of a dB."""
LOCKS_HZ = (24e6, 1766e6)
GAIN_OFFSET_DB = 8.0
"""So that 32 dB gives the noise that 40 dB gives on a Pluto."""
TRANSFER_S = 1e-3
TUNE_TRANSFERS = 23
MAX_CHANGES = 4096
PIECE = 1 << 15

FREQUENCY, RATE, MANUAL_GAIN, GAIN, PPM = range(1, 6)
TEST_MODE, DIGITAL_AGC, DIRECT_SAMPLING, GAIN_BY_INDEX = 7, 8, 9, 13


class EmulatedDongle(Hardware):
    """It streams whether or not it is asked, so its clock never jumps."""

    scheme = "rtltcp"

    def __init__(self, scene: Scene, index: int, port: int, started: float) -> None:
        self._changes: deque[tuple[float, FrontEnd | None]] = deque(maxlen=MAX_CHANGES)
        """From when each holds. None is test mode."""
        self._counted = 0
        self._busy_until_s = 0.0
        self.turn = threading.Lock()
        """Held by the one client that is served."""
        super().__init__(replace(scene, time_scale=scene.time_scale or 1), index, port, started)

    def boot(self) -> None:
        self._state = dict.fromkeys(range(1, 10), 0) | {FREQUENCY: 100_000_000, RATE: 2_048_000}
        self.apply(self.clock.now())

    def gauges(self) -> Gauges:
        state = self._state
        gain_db = state[GAIN] / 10 if self._is_manual else None
        return Gauges(state[FREQUENCY], gain_db, int(self.turn.locked()))

    @property
    def rate_hz(self) -> float:
        return self._state[RATE] * self._speed

    def obey(self, command: int, value: int) -> None:
        """Nothing tells the client of a value that is refused."""
        state, transfers = self._state, 1
        if command == GAIN_BY_INDEX and 0 <= value < len(GAINS):
            command, value = GAIN, GAINS[value]
        if command == FREQUENCY:
            value, transfers = value % 2**32, TUNE_TRANSFERS
            self.counters.lo_writes += 1
        elif command == GAIN:
            value = next((gain for gain in GAINS if gain >= value), GAINS[-1])
            self.counters.gain_writes += 1
        elif command == DIGITAL_AGC:  # one register serves both
            state[TEST_MODE] = 0
        elif command == TEST_MODE:
            state[DIGITAL_AGC] = 0
        if (command == RATE and not (225e3 < value <= 300e3 or 900e3 < value <= 3.2e6)) or (
            command == PPM and abs(value) > 1000
        ):
            return
        self.counters.busy_s += transfers * TRANSFER_S
        # It is dated and not waited for, so that a busy host does not make the dongle slower.
        self._busy_until_s = max(self._busy_until_s, self.clock.now()) + transfers * TRANSFER_S
        state[command] = value
        self.apply(self._busy_until_s)

    def apply(self, time_s: float) -> None:
        state, lo_hz = self._state, self._state[FREQUENCY]
        tuning = FrontEnd(
            lo_hz=lo_hz * self._speed,
            rate_hz=self.rate_hz,
            bandwidth_hz=self.rate_hz,
            gain_db=state[GAIN] / 10 + GAIN_OFFSET_DB + self.board.gain_offset_db,
            agc=not self._is_manual,
            antenna=self.antenna
            and LOCKS_HZ[0] <= lo_hz <= LOCKS_HZ[1]
            and not state[DIRECT_SAMPLING],
            leak=None,
        )
        with self._lock:
            self._busy_until_s = time_s = max(time_s, self._busy_until_s)
            self._changes.append((time_s, None if state[TEST_MODE] else tuning))

    def capture(self, start_s: float, count: int, rate_hz: float) -> bytes:
        """A block, when it is full. It is made piece by piece, so that the work hides in that."""

        def render() -> bytes:
            pieces = []
            for first in range(0, count, PIECE):
                begin_s, known_s, counted = (
                    start_s + first / rate_hz,
                    self._busy_until_s,
                    self._counted,
                )
                is_last = first + PIECE >= count  # it is made ahead, or the block would be late
                piece = self._render(begin_s, PIECE, rate_hz) if is_last else None
                self.clock.wait_until(begin_s + PIECE / rate_hz)
                if piece is None or known_s != self._busy_until_s:
                    self._counted = counted
                    piece = self._render(begin_s, PIECE, rate_hz)
                pieces.append(piece)
            return b"".join(pieces)

        self.counters.blocks += 1
        self.counters.samples += count
        data = self._or_last(2 * count, render)
        self.clock.wait_until(start_s + count / rate_hz)
        return data

    def _render(self, start_s: float, count: int, rate_hz: float) -> bytes:
        """Each sample is of the state that held at its own instant."""
        with self._lock:
            while len(self._changes) > 1 and self._changes[1][0] <= start_s:
                self._changes.popleft()
            changes = list(self._changes)
        ends = [min(count, math.ceil((time_s - start_s) * rate_hz)) for time_s, _ in changes[1:]]
        data, first = np.empty(2 * count, np.uint8), 0
        for (_, tuning), last in zip(changes, [*ends, count], strict=True):
            if last <= first:
                continue
            if tuning is None:
                data[2 * first : 2 * last] = (self._counted + np.arange(2 * (last - first))) % 256
                self._counted += 2 * (last - first)
            else:  # whole, as a size that is new costs more than the samples that are not needed
                counts = self._synthesizer.render(
                    tuning, start_s, count, follows=True, streaming=True
                )[2 * first : 2 * last]
                counts = counts // 16 if tuning.agc else counts
                data[2 * first : 2 * last] = counts.clip(-128, 127) + 128
            first = last
        return data.tobytes()

    @property
    def _speed(self) -> float:
        return (1 + self.board.ppm / 1e6) / (1 + self._state[PPM] / 1e6)

    @property
    def _is_manual(self) -> bool:
        return bool(self._state[MANUAL_GAIN] and not self._state[DIGITAL_AGC])
