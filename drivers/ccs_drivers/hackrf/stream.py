"""Receives a HackRF's USB transfers, as a continuous stream or as a firmware sweep."""

import ctypes
import math
import queue
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from ccs_drivers.hackrf.library import Callback
from ccs_drivers.radio.device import CHECK_CABLE, TIMEOUT_S, BadBlock, LagMonitor
from ccs_dsp.arrays import Samples

TRANSFER_BYTES = 1 << 18
TRANSFERS = 4
SPARE_TRANSFERS = TRANSFERS - 1.5
"""While the callback holds one transfer, the others fill, and after that samples are lost. Half a
transfer is kept as a margin."""
MAX_QUEUED_S = 0.5
BLOCK_BYTES = 1 << 14
TRANSFER_BLOCKS = TRANSFER_BYTES // BLOCK_BYTES
UNSETTLED_BLOCKS = 2 * TRANSFER_BLOCKS
"""The firmware starts a sweep with no settling time, so its first blocks can be megahertz off. The
manufacturer's tests discard 24."""
HEADER_BYTES = 10  # in a sweep, a marker and the frequency replace the first bytes of each block
SWEEP_MARKER = b"\x7f\x7f"
SWEEP_BLOCK_SAMPLES = (BLOCK_BYTES - HEADER_BYTES) // 2


def to_samples(data: bytes | memoryview) -> Samples:
    return np.frombuffer(data, np.int8).astype(np.float32).view(np.complex64)


class TransferQueue:
    """Queues transfers from the library's thread, each with the earliest time it can have ended."""

    def __init__(self, rate_hz: float, unsettled: int, capacity: int) -> None:
        """Discards the first `unsettled` transfers, and stops once `capacity` are queued."""
        self.callback = Callback(self._receive)
        self.is_broken = False
        self._rate_hz, self._unsettled, self._capacity = rate_hz, unsettled, capacity
        self._queue: queue.SimpleQueue[tuple[bytes, float] | None] = queue.SimpleQueue()

    def _next(self) -> tuple[bytes, float] | None:
        """Returns None once the stream is broken. Raises `queue.Empty` on timeout."""
        return self._queue.get(timeout=TIMEOUT_S + 3 * TRANSFER_BYTES / 2 / self._rate_hz)

    def _timing(self, count: int) -> tuple[float, bool]:
        """Returns a bound on the lag of a transfer of `count` samples, and whether it overran."""
        return 0.0, False

    def _receive(self, pointer: Any) -> int:
        if not self.is_broken:
            transfer, now_s = pointer.contents, time.monotonic()
            size = transfer.valid_length
            lag_s, is_late = self._timing(size // 2)
            is_whole = size == transfer.buffer_length
            if self._unsettled:
                self._unsettled -= 1
            elif is_whole:
                self._queue.put((ctypes.string_at(transfer.buffer, size), now_s - lag_s))
            if not is_whole or is_late or self._queue.qsize() >= self._capacity:
                self.is_broken = True
                self._queue.put(None)
        return 0


class HackRFStream(TransferQueue):
    """Keeps running through a retune, because a stop would switch the bias tee off."""

    def __init__(self, rate_hz: float, settle_s: float, recent: deque[bytes]) -> None:
        """Create the stream just before the radio starts. `recent` holds the latest transfers."""
        transfer_s = TRANSFER_BYTES / 2 / rate_hz
        capacity = math.ceil(MAX_QUEUED_S / transfer_s) + 1
        super().__init__(rate_hz, math.ceil(settle_s / transfer_s), capacity)
        self._lag_monitor, self._recent = LagMonitor(rate_hz), recent
        self._lags_s: deque[float] = deque(maxlen=TRANSFERS)
        self._min_lag_s = math.inf
        self.skip_to(math.inf)

    def skip_to(self, time_s: float) -> None:
        """Discards all samples that were captured before `time_s`."""
        self._from_s, self._remainder = time_s, memoryview(b"")

    def read(self, count: int) -> Samples | None:
        """Returns `count` samples, or None after a possible overrun."""
        parts, size = [], 2 * count
        while size > len(self._remainder):
            parts.append(self._remainder)
            size -= len(self._remainder)
            if (transfer := self._next()) is None:
                return None
            data, end_s = transfer
            # A block can begin anywhere in a transfer, so repeats can be detected only here.
            if data in self._recent and data != data[:2] * (len(data) // 2):
                raise BadBlock(f"returns the same buffer again and again; {CHECK_CABLE}")
            self._recent.append(data)
            fresh_s = max(end_s - self._from_s, 0)
            fresh = 2 * int(fresh_s * self._rate_hz) if self._from_s else len(data)
            self._remainder = memoryview(data)[max(len(data) - fresh, 0) :]
            if fresh:
                self._from_s = 0.0
        parts.append(self._remainder[:size])
        self._remainder = self._remainder[size:]
        return to_samples(b"".join(parts))

    def _timing(self, count: int) -> tuple[float, bool]:
        """Measures lateness from the minimum lag, the start-up delay (18 ms with a PortaPack).

        A late first transfer shows only when later ones arrive early, so the last few are checked.
        """
        self._lags_s.append(lag_s := self._lag_monitor.lag_s(count))
        self._min_lag_s = min(self._min_lag_s, lag_s)
        late_s = max(self._lags_s) - self._min_lag_s
        return lag_s, late_s > SPARE_TRANSFERS * count / self._rate_hz


class FirmwareSweep(TransferQueue):
    """The blocks of one sweep. The firmware waits for a slow reader, so none is lost."""

    def __init__(self, rate_hz: float, blocks: int) -> None:
        """Receives `blocks` blocks after the unsettled ones, plus one spare transfer."""
        capacity = 1 + math.ceil(blocks / TRANSFER_BLOCKS)
        super().__init__(rate_hz, UNSETTLED_BLOCKS // TRANSFER_BLOCKS, capacity)

    def blocks(self) -> Iterator[tuple[int, Samples]]:
        """Yields each block with its frequency, excluding the sweep's offset."""
        for _ in range(self._capacity):
            if (transfer := self._next()) is None:
                return
            data = memoryview(transfer[0])
            for start in range(0, len(data), BLOCK_BYTES):
                block = data[start : start + BLOCK_BYTES]
                if block[: len(SWEEP_MARKER)] != SWEEP_MARKER:
                    raise BadBlock(f"returns a broken sweep; {CHECK_CABLE}")
                hz = int.from_bytes(block[len(SWEEP_MARKER) : HEADER_BYTES], "little")
                yield hz, to_samples(block[HEADER_BYTES:])
