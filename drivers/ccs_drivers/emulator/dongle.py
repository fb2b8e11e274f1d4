"""Emulates an RTL2832U with an R820T tuner, as seen through rtl_tcp's commands.

The limits are written out here and not read from the profiles, so that they can test the profiles.
"""

import math
import threading
from collections import deque
from dataclasses import replace

import numpy as np

from ccs_drivers.emulator.hardware import Hardware, RadioState
from ccs_drivers.emulator.scene import Scene
from ccs_drivers.emulator.synthesis import FrontEnd

R820T = 5
GAINS_TENTH_DB = (
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254,
    280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496,
)  # fmt: skip
LO_RANGE_HZ = (24e6, 1766e6)
GAIN_OFFSET_DB = 8.0  # makes a gain of 32 dB give the same noise as 40 dB on a Pluto
TRANSFER_S = 1e-3
TUNE_TRANSFERS = 23
"""A command is one USB control transfer, of a guessed `TRANSFER_S`. A tune is this many."""
MAX_CHANGES = 4096
PIECE = 1 << 15  # the number of samples that are rendered at a time

FREQUENCY, RATE, MANUAL_GAIN, GAIN, PPM = range(1, 6)
TEST_MODE, DIGITAL_AGC, DIRECT_SAMPLING, GAIN_BY_INDEX = 7, 8, 9, 13


class EmulatedDongle(Hardware):
    """A dongle streams whether or not it is read, so its clock never jumps over a delay."""

    uri_scheme = "rtltcp"

    def __init__(self, scene: Scene, index: int, port: int, started: float) -> None:
        self._changes: deque[tuple[float, FrontEnd | None]] = deque(maxlen=MAX_CHANGES)
        """Each state with its start time. None stands for test mode."""
        self._counted = 0
        self._busy_until_s = 0.0
        self.client_lock = threading.Lock()
        super().__init__(replace(scene, time_scale=scene.time_scale or 1), index, port, started)

    def boot(self) -> None:
        self._state = dict.fromkeys(range(1, 10), 0) | {FREQUENCY: 100_000_000, RATE: 2_048_000}
        self.apply(self.clock.now())

    def read_state(self) -> RadioState:
        state = self._state
        gain_db = state[GAIN] / 10 if self._is_manual else None
        return RadioState(state[FREQUENCY], gain_db, int(self.client_lock.locked()))

    @property
    def rate_hz(self) -> float:
        return self._state[RATE] * self._clock_ratio

    def execute(self, command: int, value: int) -> None:
        """Executes a command. As with rtl_tcp, a refused value is not reported."""
        state, transfers = self._state, 1
        if command == GAIN_BY_INDEX and 0 <= value < len(GAINS_TENTH_DB):
            command, value = GAIN, GAINS_TENTH_DB[value]
        if command == FREQUENCY:
            value, transfers = value % 2**32, TUNE_TRANSFERS
            self.counters.lo_writes += 1
        elif command == GAIN:
            value = next((gain for gain in GAINS_TENTH_DB if gain >= value), GAINS_TENTH_DB[-1])
            self.counters.gain_writes += 1
        elif command == DIGITAL_AGC:  # one register serves both
            state[TEST_MODE] = 0
        elif command == TEST_MODE:
            state[DIGITAL_AGC] = 0
        is_bad_rate = command == RATE and not (225e3 < value <= 300e3 or 900e3 < value <= 3.2e6)
        if is_bad_rate or (command == PPM and abs(value) > 1000):
            return
        self.counters.busy_s += transfers * TRANSFER_S
        # The change is scheduled and not waited for, so that a busy host does not slow the dongle.
        self._busy_until_s = max(self._busy_until_s, self.clock.now()) + transfers * TRANSFER_S
        state[command] = value
        self.apply(self._busy_until_s)

    def apply(self, time_s: float) -> None:
        state, lo_hz = self._state, self._state[FREQUENCY]
        has_input = LO_RANGE_HZ[0] <= lo_hz <= LO_RANGE_HZ[1] and not state[DIRECT_SAMPLING]
        tuning = FrontEnd(
            lo_hz=lo_hz * self._clock_ratio,
            rate_hz=self.rate_hz,
            bandwidth_hz=self.rate_hz,
            gain_db=state[GAIN] / 10 + GAIN_OFFSET_DB + self.board.gain_offset_db,
            agc=not self._is_manual,
            antenna=self.antenna and has_input,
            leak=None,
        )
        with self._lock:
            self._busy_until_s = time_s = max(time_s, self._busy_until_s)
            self._changes.append((time_s, None if state[TEST_MODE] else tuning))

    def capture(self, start_s: float, count: int, rate_hz: float) -> bytes:
        """Returns a block once it is full. It is rendered in pieces while that time passes."""

        def render() -> bytes:
            pieces = []
            for first in range(0, count, PIECE):
                begin_s = start_s + first / rate_hz
                known_s, counted = self._busy_until_s, self._counted
                is_last = first + PIECE >= count  # rendered early, or the block would be late
                piece = self._render(begin_s, PIECE, rate_hz) if is_last else None
                self.clock.wait_until(begin_s + PIECE / rate_hz)
                if piece is None or known_s != self._busy_until_s:
                    self._counted = counted
                    piece = self._render(begin_s, PIECE, rate_hz)
                pieces.append(piece)
            return b"".join(pieces)

        self.counters.blocks += 1
        self.counters.samples += count
        data = self._render_or_repeat(2 * count, render)
        self.clock.wait_until(start_s + count / rate_hz)
        return data

    def _render(self, start_s: float, count: int, rate_hz: float) -> bytes:
        """Renders each sample in the state that applied at its own instant."""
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
            else:  # rendered whole, since a new FFT size costs more than the unused samples
                counts = self._synthesizer.render(
                    tuning, start_s, count, follows=True, streaming=True
                )[2 * first : 2 * last]
                counts = counts // 16 if tuning.agc else counts
                data[2 * first : 2 * last] = counts.clip(-128, 127) + 128
            first = last
        return data.tobytes()

    @property
    def _clock_ratio(self) -> float:
        return (1 + self.board.ppm / 1e6) / (1 + self._state[PPM] / 1e6)

    @property
    def _is_manual(self) -> bool:
        return bool(self._state[MANUAL_GAIN] and not self._state[DIGITAL_AGC])
