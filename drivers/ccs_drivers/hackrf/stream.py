"""What a HackRF sends: unbroken samples, or the blocks of its own sweep."""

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
"""While we hold one the library's others fill, and then samples are lost. Half is for safety."""
BACKLOG_S = 0.5
BLOCK_BYTES = 1 << 14
TRANSFER_BLOCKS = TRANSFER_BYTES // BLOCK_BYTES
UNSETTLED_BLOCKS = 2 * TRANSFER_BLOCKS
"""The firmware starts a sweep with no wait, and its first blocks can be megahertz off. The makers'
own tests drop 24."""
HEADER_BYTES = 10
"""In a sweep these replace a block's first samples: the mark, and the frequency."""
MARK = b"\x7f\x7f"


def to_samples(data: bytes | memoryview) -> Samples:
    return np.frombuffer(data, np.int8).astype(np.float32).view(np.complex64)


class Transfers:
    """Takes them from the library's thread, each with the earliest time at which it can end."""

    def __init__(self, rate_hz: float, unsettled: int, most: int) -> None:
        """It drops the first `unsettled`. Once it holds `most`, it takes no more."""
        self.callback = Callback(self._receive)
        self.is_broken = False
        self._rate_hz, self._unsettled, self._most = rate_hz, unsettled, most
        self._queue: queue.SimpleQueue[tuple[bytes, float] | None] = queue.SimpleQueue()

    def _next(self) -> tuple[bytes, float] | None:
        """None once it is broken. Raises `queue.Empty` if the radio has fallen silent."""
        return self._queue.get(timeout=TIMEOUT_S + 3 * TRANSFER_BYTES / 2 / self._rate_hz)

    def _timing(self, count: int) -> tuple[float, bool]:
        """The most that a transfer of so many samples lags, and whether some may have been lost."""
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
            if not is_whole or is_late or self._queue.qsize() >= self._most:
                self.is_broken = True
                self._queue.put(None)
        return 0


class HackRFStream(Transfers):
    """It runs on through a retune, as a stop would switch the antenna's power off."""

    def __init__(self, rate_hz: float, settle_s: float, seen: deque[bytes]) -> None:
        """Make it just before the radio starts. `seen` holds the latest transfers."""
        transfer_s = TRANSFER_BYTES / 2 / rate_hz
        most = math.ceil(BACKLOG_S / transfer_s) + 1
        super().__init__(rate_hz, math.ceil(settle_s / transfer_s), most)
        self._lag_monitor, self._seen = LagMonitor(rate_hz), seen
        self._lags_s: deque[float] = deque(maxlen=TRANSFERS)
        self._least_lag_s = math.inf
        self.skip_to(math.inf)

    def skip_to(self, time_s: float) -> None:
        """No sample from before then is taken."""
        self._from_s, self._rest = time_s, memoryview(b"")

    def take(self, count: int) -> Samples | None:
        """None if a sample may have been lost."""
        parts, size = [], 2 * count
        while size > len(self._rest):
            parts.append(self._rest)
            size -= len(self._rest)
            if (transfer := self._next()) is None:
                return None
            data, end_s = transfer
            # A block begins anywhere in a transfer, so only here can a repeat be seen.
            if data in self._seen and data != data[:2] * (len(data) // 2):
                raise BadBlock(f"returns the same buffer again and again; {CHECK_CABLE}")
            self._seen.append(data)
            fresh = (
                2 * int(max(end_s - self._from_s, 0) * self._rate_hz) if self._from_s else len(data)
            )
            self._rest = memoryview(data)[max(len(data) - fresh, 0) :]
            if fresh:
                self._from_s = 0.0
        parts.append(self._rest[:size])
        self._rest = self._rest[size:]
        return to_samples(b"".join(parts))

    def _timing(self, count: int) -> tuple[float, bool]:
        """The least lag is the radio's delay in starting, which is 18 ms in a PortaPack.

        A late first transfer shows only when the next ones come early, so the last few are judged.
        """
        self._lags_s.append(lag_s := self._lag_monitor.lag_s(count))
        self._least_lag_s = min(self._least_lag_s, lag_s)
        late_s = max(self._lags_s) - self._least_lag_s
        return lag_s, late_s > SPARE_TRANSFERS * count / self._rate_hz


class FirmwareSweep(Transfers):
    """A radio that is not read in time waits, so no block is lost."""

    def __init__(self, rate_hz: float, blocks: int) -> None:
        """It takes so many after the unsettled ones, and a transfer more."""
        most = 1 + math.ceil(blocks / TRANSFER_BLOCKS)
        super().__init__(rate_hz, UNSETTLED_BLOCKS // TRANSFER_BLOCKS, most)

    def blocks(self) -> Iterator[tuple[int, Samples]]:
        """Each with its frequency, less the sweep's offset."""
        for _ in range(self._most):
            if (transfer := self._next()) is None:
                return
            data = transfer[0]
            for start in range(0, len(data), BLOCK_BYTES):
                if data[start : start + len(MARK)] != MARK:
                    raise BadBlock(f"returns a broken sweep; {CHECK_CABLE}")
                hz = int.from_bytes(data[start + len(MARK) : start + HEADER_BYTES], "little")
                yield hz, to_samples(memoryview(data)[start + HEADER_BYTES : start + BLOCK_BYTES])
