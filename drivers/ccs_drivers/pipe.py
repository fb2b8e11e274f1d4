"""Raw IQ from another program, heard until it ends, in flat memory."""

import contextlib
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ccs_drivers.damage import sound_part
from ccs_drivers.errors import InputError, OutOfSamples, ReceiverFault, Warn
from ccs_drivers.pipe_clock import PipeClock
from ccs_drivers.recording import as_samples, full_scale, sample_bytes
from ccs_drivers.source import IqBlock, ReceiverInfo

STANDARD_INPUT = Path("-")
BACKLOG_BYTES = 1 << 24
"""A radio's program drops samples when its pipe is full, so this much is taken while we work."""
CHUNK_BYTES = 1 << 20
HEAD_BYTES = 32
POLL_S = 0.05
PERIOD_S, PERIODS = 1.0, 4
"""The pipe's pace is measured over this time, or less if the backlog would not hold so many."""
LOOK_S = 0.25
"""About the longest look, and so how far a watch lags behind the air."""


def is_pipe(path: Path) -> bool:
    return path == STANDARD_INPUT or (os.access(path, os.F_OK) and path.is_fifo())


@dataclass(frozen=True)
class Piped:
    """What a pipe carries."""

    path: Path
    dtype: str
    center_hz: float
    sample_rate_hz: float
    check_head: Callable[[bytes], None]
    """Refuses first bytes that are not samples."""

    @property
    def name(self) -> str:
        return "standard input" if self.path == STANDARD_INPUT else str(self.path)


class IqPipe:
    """An `IqSource`. Once `is_up`, it ends as if the writer had, even if the writer has stalled."""

    def __init__(self, piped: Piped, span_hz: float, is_up: Callable[[], bool], warn: Warn) -> None:
        self.info = ReceiverInfo(
            name=piped.name,
            sample_rate_hz=piped.sample_rate_hz,
            span_hz=span_hz,
            reach_hz=((piped.center_hz - span_hz / 2, piped.center_hz + span_hz / 2),),
            live=False,
            full_scale=full_scale(piped.dtype),
            max_block=min(max(round(LOOK_S * piped.sample_rate_hz), 1 << 14), 1 << 20),
        )
        self._piped, self._is_up, self._warn = piped, is_up, warn
        self._size = sample_bytes(piped.dtype)
        self._backlog = bytearray()
        self._room = BACKLOG_BYTES
        self._changed = threading.Condition()
        self._ended = False
        self._error: OSError | None = None
        self._at = 0
        self._follows: int | None = None
        self._bytes_per_s = self._size * piped.sample_rate_hz
        self._clock = PipeClock(min(PERIOD_S, BACKLOG_BYTES / self._bytes_per_s / PERIODS))
        self._losses: deque[tuple[int, float]] = deque()
        """Each time that the writer dropped, after the index of the first sample that follows."""
        self._lost_s = 0.0
        self._latest = 0
        """The index of the first sample of the latest chunk."""
        threading.Thread(target=self._drain, name="ccs pipe", daemon=True).start()

    def tune(self, center_hz: float, attenuation_db: float) -> None:
        pass

    def read(self, count: int) -> IqBlock:
        piped = self._piped
        while True:
            raw = self._peek(count * self._size)
            if not self._at:
                piped.check_head(bytes(raw[:HEAD_BYTES]))
            if len(raw) < self._size:
                raise self._why_ended()
            length = self._unbroken(len(raw) // self._size)
            values = np.frombuffer(raw, piped.dtype, 2 * length)
            sound, used, damage = sound_part(samples := as_samples(values))
            if damage:
                self._warn(f"{piped.name} holds {damage}; those stretches are left out")
            with self._changed:
                del self._backlog[: used * self._size]
                start, self._at = self._at, self._at + used
                self._changed.notify_all()
            if sound:
                gapless, self._follows = start == self._follows, start + sound
                start_s = start / piped.sample_rate_hz + self._lost_s
                return IqBlock(samples[:sound], piped.center_hz, start_s, gapless)

    def reconnect(self) -> None:
        pass

    def close(self) -> None:
        with self._changed:
            if not self._ended:
                self._note_loss(self._clock.unsettled_s())
            self._ended = True
            self._changed.notify_all()

    def _unbroken(self, count: int) -> int:
        """Passes over the time that was lost here. Returns how many samples follow without more."""
        while self._losses and self._losses[0][0] <= self._at:
            self._lost_s += self._losses.popleft()[1]
            self._follows = None if self._follows is None else -1
            self._warn(
                f"{self._piped.name} is live and was not read fast enough, so its writer lost "
                "samples; that time counts as not heard. Lower the sample rate, or record first"
            )
        return min(count, self._losses[0][0] - self._at) if self._losses else count

    def _peek(self, size: int) -> bytearray:
        """Fewer bytes only at the end, so that the blocks do not depend on the writer's pace."""
        with self._changed:
            self._room = max(self._room, size)
            self._changed.notify_all()
            while True:
                if self._is_up():
                    self.close()
                if self._ended or len(self._backlog) >= size:
                    return self._backlog[:size]
                self._changed.wait(POLL_S)

    def _why_ended(self) -> Exception:
        name = self._piped.name
        if self._error:
            return ReceiverFault(f"{name} can no longer be read: {self._error.strerror}")
        if self._follows is None and not self._is_up():
            return InputError(f"{name} ended with no samples; check the program that writes to it")
        return OutOfSamples(f"{name} has ended")

    def _drain(self) -> None:
        path = self._piped.path
        try:  # opening a named pipe waits for its writer, so that is done here too
            descriptor = os.dup(0) if path == STANDARD_INPUT else os.open(path, os.O_RDONLY)
            with os.fdopen(descriptor, "rb", buffering=0) as file:
                _widen(descriptor)
                was_full = False
                while (chunk := file.read(CHUNK_BYTES)) != b"" and not self._ended:
                    if chunk is None:  # another program has left it non-blocking
                        time.sleep(POLL_S / 10)
                    else:
                        was_full = self._add(chunk, was_full)
        except OSError as error:
            self._error = error
        self.close()

    def _add(self, chunk: bytes, was_full: bool) -> bool:
        """Returns whether it then had to wait for room."""
        now_s, length_s = time.monotonic(), len(chunk) / self._bytes_per_s
        with self._changed:
            if self._ended:
                return False
            self._latest = self._at + len(self._backlog) // self._size
            self._note_loss(self._clock.arrived(now_s, length_s, was_full=was_full))
            self._backlog += chunk
            self._changed.notify_all()
            is_full = len(self._backlog) >= self._room
            self._changed.wait_for(lambda: len(self._backlog) < self._room or self._ended)
        return is_full

    def _note_loss(self, lost_s: float) -> None:
        if lost_s:
            self._losses.append((self._latest, lost_s))


def _widen(descriptor: int) -> None:
    """Each read waits its turn for the interpreter, so fewer and larger ones carry more."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, CHUNK_BYTES)
