"""Writes to a pipe or a terminal without letting a slow reader block a watch."""

import os
import select
import threading
import time

from ccs_hw.events.outage import Outage

BACKLOG_BYTES = 8 << 20
LINGER_S = 2.0
STOPPING = threading.Event()
"""Set once the process is asked to stop. A stalled reader then has `LINGER_S` to read the rest."""
_WRITE_BYTES = getattr(select, "PIPE_BUF", 512)  # a writable pipe accepts this without blocking
_WAIT_S = 0.1


class NonBlockingWriter:
    """Queues the data that cannot be written at once, and writes it from a thread.

    If the backlog is full, a write is dropped whole, so that no line is cut. A `blocking` writer
    blocks for a slow reader instead, which suits the replay of a recording.
    """

    def __init__(self, descriptor: int, outage: Outage, *, blocking: bool) -> None:
        self._descriptor, self._outage, self._blocking = descriptor, outage, blocking
        self._lock = threading.RLock()  # a warning about standard error goes to standard error
        self._backlog = bytearray()
        self._is_failing = False
        self._thread: threading.Thread | None = None

    def write(self, data: bytes) -> None:
        with self._lock:
            if len(self._backlog) >= BACKLOG_BYTES:
                self._outage.failed("its reader has fallen behind, so lines are dropped")
                return
            self._backlog += data
            if self._thread is None:
                self._send(None if self._blocking else _WAIT_S)
            if self._thread is None and self._backlog:
                self._thread = threading.Thread(target=self._drain, name="stream", daemon=True)
                self._thread.start()

    def close(self) -> None:
        """Wait for a slow reader to drain the backlog, but not for a failing disk to recover."""
        while (thread := self._thread) is not None:
            before = len(self._backlog)
            thread.join(3 * _WAIT_S if self._is_failing else LINGER_S)
            with self._lock:
                is_stuck = self._backlog and len(self._backlog) >= before
                if is_stuck and (self._is_failing or STOPPING.is_set()):
                    self._outage.failed("its reader takes nothing, so the last lines are dropped")
                    self._backlog.clear()

    def _drain(self) -> None:
        while True:
            if self._is_failing:
                time.sleep(_WAIT_S)
            self._is_writable(_WAIT_S)
            with self._lock:
                self._send(0)
                if not self._backlog:
                    self._thread = None
                    return

    def _send(self, wait_s: float | None) -> None:
        deadline = time.monotonic() + (wait_s or 0)
        try:
            while self._backlog and self._is_writable(wait_s and deadline - time.monotonic()):
                # End on a whole line: another stream may share the pipe, or the rest be dropped.
                size = self._backlog.rfind(b"\n", 0, _WRITE_BYTES) + 1 or _WRITE_BYTES
                del self._backlog[: os.write(self._descriptor, self._backlog[:size])]
                self._is_failing = False
                self._outage.worked()
        except BlockingIOError:  # another writer has filled the pipe
            pass
        except OSError as error:
            self._is_failing = True
            if isinstance(error, ConnectionError):  # a new reader must start on a new line
                self._backlog.clear()
            self._outage.failed(error.strerror)

    def _is_writable(self, wait_s: float | None) -> bool:
        if not hasattr(select, "poll"):  # Windows
            return True
        poll = select.poll()
        poll.register(self._descriptor, select.POLLOUT)
        return bool(poll.poll(wait_s and 1000 * max(wait_s, 0)))
