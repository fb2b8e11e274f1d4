"""Streams from a dongle on USB, because two synchronous reads need not be contiguous."""

import ctypes
import queue
import threading

from ccs_drivers.radio.device import TIMEOUT_S, LagMonitor
from ccs_drivers.rtlsdr.library import Callback, librtlsdr

BUFFER_BYTES = 16384
BUFFERS = 64
MAX_BACKLOG_S = 1.0


class DongleStream:
    """Queues asynchronous transfers until stopped. It delivers nothing after a possible overrun."""

    def __init__(self, handle: ctypes.c_void_p, rate_hz: float) -> None:
        self._handle = handle
        self._buffer_s = BUFFER_BYTES / 2 / rate_hz
        self._buffers: queue.SimpleQueue[bytes | OSError | None] = queue.SimpleQueue()
        self._overrun = False
        self._lag_monitor = LagMonitor(rate_hz)
        self._thread = threading.Thread(target=self._run, name="radio stream", daemon=True)
        self._thread.start()

    def read(self, size: int) -> bytes:
        """Returns at least `size` bytes, or none after an overrun. May raise `queue.Empty`."""
        parts: list[bytes] = []
        while size > 0:
            part = self._buffers.get(timeout=TIMEOUT_S)
            if isinstance(part, OSError):
                raise part
            if part is None:
                return b""
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    def stop(self) -> None:
        while self._thread.is_alive():  # a cancel has no effect until the stream has started
            librtlsdr().rtlsdr_cancel_async(self._handle)
            self._thread.join(0.01)

    def _run(self) -> None:
        callback = Callback(self._receive)
        librtlsdr().rtlsdr_read_async(self._handle, callback, None, BUFFERS, BUFFER_BYTES)
        self._buffers.put(OSError("its stream has ended"))

    def _receive(self, address: int, size: int, _: object) -> None:
        if not self._overrun:
            self._overrun = (
                size != BUFFER_BYTES
                or self._lag_monitor.lag_s(size // 2) > (BUFFERS - 2) * self._buffer_s
                or self._buffers.qsize() * self._buffer_s > MAX_BACKLOG_S
            )
            self._buffers.put(None if self._overrun else ctypes.string_at(address, size))
