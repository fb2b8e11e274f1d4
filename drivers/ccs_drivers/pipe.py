"""Raw IQ from another program, heard until it ends, in flat memory."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ccs_drivers.damage import sound_part
from ccs_drivers.errors import InputError, OutOfSamples, ReceiverFault, Warn
from ccs_drivers.recording import as_samples, full_scale, sample_bytes
from ccs_drivers.source import IqBlock, ReceiverInfo

STANDARD_INPUT = Path("-")
BACKLOG_BYTES = 1 << 24
"""A radio's program drops samples when its pipe is full, so this much is taken while we work."""
CHUNK_BYTES = 1 << 20
HEAD_BYTES = 32
POLL_S = 0.05
LOOK_S = 0.25
"""About the longest look, and so how far a watch lags behind the air."""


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


class Pipe:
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
            values = np.frombuffer(raw, piped.dtype, len(raw) // self._size * 2)
            sound, used, damage = sound_part(samples := as_samples(values))
            if damage:
                self._warn(f"{piped.name} holds {damage}; those stretches are left out")
            with self._changed:
                del self._backlog[: used * self._size]
                self._changed.notify_all()
            start, self._at = self._at, self._at + used
            if sound:
                gapless, self._follows = start == self._follows, start + sound
                start_s = start / piped.sample_rate_hz
                return IqBlock(samples[:sound], piped.center_hz, start_s, gapless)

    def reconnect(self) -> None:
        pass

    def close(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _peek(self, size: int) -> bytearray:
        """Fewer bytes only at the end, so that the blocks do not depend on the writer's pace."""
        with self._changed:
            self._room = max(self._room, size)
            self._changed.notify_all()
            while True:
                self._ended = self._ended or self._is_up()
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
                while (chunk := file.read(CHUNK_BYTES)) != b"" and not self._ended:
                    if chunk is None:  # another program has left it non-blocking
                        time.sleep(POLL_S / 10)
                        continue
                    with self._changed:
                        if not self._ended:
                            self._backlog += chunk
                        self._changed.notify_all()
                        while len(self._backlog) >= self._room and not self._ended:
                            self._changed.wait()
        except OSError as error:
            self._error = error
        self.close()


def _widen(descriptor: int) -> None:
    """Each read waits its turn for the interpreter, so fewer and larger ones carry more."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, CHUNK_BYTES)
