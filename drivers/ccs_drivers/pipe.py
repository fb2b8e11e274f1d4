"""Reads raw IQ from another program until the pipe closes, in constant memory."""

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

from ccs_drivers.damage import skip_damage
from ccs_drivers.errors import InputError, OutOfSamples, ReceiverFault, Warn
from ccs_drivers.pipe_clock import PipeClock
from ccs_drivers.recording import as_samples, full_scale, sample_bytes
from ccs_drivers.source import IqBlock, ReceiverInfo

STANDARD_INPUT = Path("-")
MAX_BACKLOG_BYTES = 1 << 24
"""A radio's program drops samples when its pipe is full, so this much is buffered."""
PIPE_READ_BYTES = 1 << 20
MAGIC_BYTES = 32
POLL_S = 0.05
CLOCK_PERIOD_S, MIN_PERIODS = 1.0, 4
"""The pipe's rate is measured over this period, shortened so that the backlog holds this many."""
MAX_PIPE_LOOK_S = 0.25
"""The approximate maximum duration of a look, which adds to the delay of a watch."""


def is_pipe(path: Path) -> bool:
    return path == STANDARD_INPUT or (os.access(path, os.F_OK) and path.is_fifo())


@dataclass(frozen=True)
class PipeFormat:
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
    """An `IqSource`. Once `stop()` is true it ends as at end of file, even if the writer stalls."""

    def __init__(
        self, piped: PipeFormat, span_hz: float, stop: Callable[[], bool], warn: Warn
    ) -> None:
        self.info = ReceiverInfo(
            name=piped.name,
            sample_rate_hz=piped.sample_rate_hz,
            span_hz=span_hz,
            reach_hz=((piped.center_hz - span_hz / 2, piped.center_hz + span_hz / 2),),
            live=False,
            full_scale=full_scale(piped.dtype),
            max_block=min(max(round(MAX_PIPE_LOOK_S * piped.sample_rate_hz), 1 << 14), 1 << 20),
        )
        self._piped, self._should_stop, self._warn = piped, stop, warn
        self._size = sample_bytes(piped.dtype)
        self._backlog: deque[memoryview] = deque()
        self._held_bytes = 0
        self._capacity = MAX_BACKLOG_BYTES
        self._changed = threading.Condition()
        self._ended = False
        self._error: OSError | None = None
        self._position = self._chunk_start = 0
        self._expected: int | None = None
        """The position at which the next block would be gapless. None until the first block."""
        self._bytes_per_s = self._size * piped.sample_rate_hz
        backlog_s = MAX_BACKLOG_BYTES / self._bytes_per_s
        self._clock = PipeClock(min(CLOCK_PERIOD_S, backlog_s / MIN_PERIODS))
        self._losses: deque[tuple[int, float]] = deque()
        """For each loss by the writer: the index of the next sample, and the seconds lost."""
        self._lost_s = 0.0
        threading.Thread(target=self._drain, name="ccs pipe", daemon=True).start()

    def tune(self, center_hz: float, attenuation_db: float) -> None:
        pass

    def read(self, count: int) -> IqBlock:
        piped = self._piped
        while True:
            raw = self._peek(count * self._size)
            if not self._position:
                piped.check_head(bytes(raw[:MAGIC_BYTES]))
            if len(raw) < self._size:
                raise self._why_ended()
            length = self._skip_losses(len(raw) // self._size)
            values = np.frombuffer(raw, piped.dtype, 2 * length)
            samples, used = skip_damage(as_samples(values), piped.name, self._warn)
            with self._changed:
                self._drop(used * self._size)
                start, self._position = self._position, self._position + used
                self._changed.notify_all()
            if len(samples):
                gapless, self._expected = start == self._expected, start + len(samples)
                start_s = start / piped.sample_rate_hz + self._lost_s
                return IqBlock(samples, piped.center_hz, start_s, gapless)

    def reconnect(self) -> None:
        pass

    def close(self) -> None:
        with self._changed:
            if not self._ended:
                self._note_loss(self._clock.unreported_s())
            self._ended = True
            self._changed.notify_all()

    def _skip_losses(self, count: int) -> int:
        """Accounts for time lost up to here. Returns `count`, cut short at the next loss."""
        while self._losses and self._losses[0][0] <= self._position:
            self._lost_s += self._losses.popleft()[1]
            self._expected = None if self._expected is None else -1
            self._warn(
                f"{self._piped.name} is live and was not read fast enough, so its writer lost "
                "samples; that time counts as not heard. Lower the sample rate, or record first"
            )
        return min(count, self._losses[0][0] - self._position) if self._losses else count

    def _peek(self, size: int) -> bytearray:
        """Returns fewer bytes only at the end, so blocks do not depend on the writer's timing."""
        with self._changed:
            self._capacity = max(self._capacity, size)
            self._changed.notify_all()
            while True:
                if self._should_stop():
                    self.close()
                if self._ended or self._held_bytes >= size:
                    break
                self._changed.wait(POLL_S)
            raw = bytearray()
            for chunk in self._backlog:
                if len(raw) == size:
                    break
                raw += chunk[: size - len(raw)]
            return raw

    def _drop(self, size: int) -> None:
        self._held_bytes -= size
        while size and size >= len(self._backlog[0]):
            size -= len(self._backlog.popleft())
        if size:
            self._backlog[0] = self._backlog[0][size:]

    def _why_ended(self) -> Exception:
        name = self._piped.name
        if self._error:
            return ReceiverFault(f"{name} can no longer be read: {self._error.strerror}")
        if self._expected is None and not self._should_stop():
            return InputError(f"{name} ended with no samples; check the program that writes to it")
        return OutOfSamples(f"{name} has ended")

    def _drain(self) -> None:
        path = self._piped.path
        try:  # opening a named pipe waits for its writer, so that is done here too
            descriptor = os.dup(0) if path == STANDARD_INPUT else os.open(path, os.O_RDONLY)
            with os.fdopen(descriptor, "rb", buffering=0) as file:
                _enlarge_pipe(descriptor)
                was_full = False
                while (chunk := file.read(PIPE_READ_BYTES)) != b"" and not self._ended:
                    if chunk is None:  # another program has left it non-blocking
                        time.sleep(POLL_S / 10)
                    else:
                        was_full = self._add(chunk, was_full)
        except OSError as error:
            self._error = error
        self.close()

    def _add(self, chunk: bytes, was_full: bool) -> bool:
        """Appends to the backlog. Returns whether it then had to wait for space."""
        now_s, length_s = time.monotonic(), len(chunk) / self._bytes_per_s
        with self._changed:
            if self._ended:
                return False
            self._chunk_start = self._position + self._held_bytes // self._size
            self._note_loss(self._clock.arrived(now_s, length_s, was_full=was_full))
            self._backlog.append(memoryview(chunk))
            self._held_bytes += len(chunk)
            self._changed.notify_all()
            is_full = self._held_bytes >= self._capacity
            self._changed.wait_for(lambda: self._held_bytes < self._capacity or self._ended)
        return is_full

    def _note_loss(self, lost_s: float) -> None:
        if lost_s:
            self._losses.append((self._chunk_start, lost_s))


def _enlarge_pipe(descriptor: int) -> None:
    """Each read waits for the interpreter lock, so fewer and larger reads carry more data."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIPE_READ_BYTES)
