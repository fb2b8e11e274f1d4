"""Unbroken samples from a dongle on USB. Two plain reads need not join up."""

import ctypes
import queue
import threading

from ccs_drivers.radio.device import TIMEOUT_S, LagMonitor
from ccs_drivers.rtlsdr.library import Callback, librtlsdr

BUFFER_BYTES = 16384
BUFFERS = 64
BACKLOG_S = 1.0


class DongleStream:
    """It runs until it is stopped, and yields nothing more once a sample may have been lost."""

    def __init__(self, handle: ctypes.c_void_p, rate_hz: float) -> None:
        self._handle = handle
        self._buffer_s = BUFFER_BYTES / 2 / rate_hz
        self._buffers: queue.SimpleQueue[bytes | OSError | None] = queue.SimpleQueue()
        self._broken = False
        self._lag_monitor = LagMonitor(rate_hz)
        self._thread = threading.Thread(target=self._run, name="radio stream", daemon=True)
        self._thread.start()

    def take(self, size: int) -> bytes:
        """At least that many bytes, unless the stream breaks first."""
        parts: list[bytes] = []
        while size > 0:
            try:
                part = self._buffers.get(timeout=TIMEOUT_S)
            except queue.Empty:
                raise TimeoutError from None
            if isinstance(part, OSError):
                raise part
            if part is None:
                return b""
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    def stop(self) -> None:
        while self._thread.is_alive():  # a cancel does nothing before the stream has begun
            librtlsdr().rtlsdr_cancel_async(self._handle)
            self._thread.join(0.01)

    def _run(self) -> None:
        callback = Callback(self._receive)
        librtlsdr().rtlsdr_read_async(self._handle, callback, None, BUFFERS, BUFFER_BYTES)
        self._buffers.put(OSError("its stream has ended"))

    def _receive(self, address: int, size: int, _: object) -> None:
        if not self._broken:
            self._broken = (
                size != BUFFER_BYTES
                or self._lag_monitor.lag_s(size // 2) > (BUFFERS - 2) * self._buffer_s
                or self._buffers.qsize() * self._buffer_s > BACKLOG_S
            )
            self._buffers.put(None if self._broken else ctypes.string_at(address, size))
