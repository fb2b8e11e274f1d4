"""Blocks of samples that are whole, new and from the present tuning."""

import math
import time
from collections import deque

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.pluto.link import DEFAULT_KERNEL_BLOCKS, Link

Samples = NDArray[np.complex64]

FULL_SCALE = 2047
ATTEMPTS = 3
MIN_SAMPLES = 256
"""Enough noise that two honest blocks never begin alike."""
QUEUE_SAMPLES = 1 << 20
STREAM_BLOCKS = 16
CLOCK_TOLERANCE = 1e-4


class Inspector:
    """Knows a block that cannot be real. It outlives a connection, as a stuck board does."""

    def __init__(self) -> None:
        self._seen: deque[int] = deque(maxlen=64)

    def flaw(self, data: bytes | bytearray, count: int) -> str | None:
        if len(data) != 4 * count:
            return f"short buffers ({len(data) // 4} samples of {count})"
        head = bytes(data[: 4 * MIN_SAMPLES])
        if head == head[:4] * MIN_SAMPLES and data == head[:4] * count:
            return "buffers that hold one constant value"
        if (mark := hash(head)) not in self._seen:
            self._seen.append(mark)
            return None
        # A tone that drives the ADC from rail to rail leaves no noise to tell blocks apart.
        railed = np.abs(np.frombuffer(head, "<i2")) >= FULL_SCALE
        return None if railed.mean() > 0.9 else "the same buffer again and again"


class BlockReader:
    """With one kernel block, a capture starts when it is asked for, so nothing is ever stale."""

    def __init__(self, link: Link, rate_hz: float, inspector: Inspector) -> None:
        self._link, self._rate_hz, self._inspector = link, rate_hz, inspector
        self.queued = not link.try_kernel_blocks(1)
        self._size = 0

    def flush(self) -> None:
        if self.queued:
            self._size = 0

    def read(self, count: int) -> tuple[Samples, bool]:
        size = max(MIN_SAMPLES, count + -count % 8)  # the DMA moves whole words
        for _ in range(ATTEMPTS):
            if size != self._size:
                self._link.open_buffer(size, self._rate_hz)
                self._size = size
            data = self._link.refill()
            if not (flaw := self._inspector.flaw(data, size)):
                return _samples(data)[:count], False
            self._size = 0
        raise _untrusted(self._link, flaw)


class StreamReader:
    """With a queue of kernel blocks, samples run on without a gap for as long as the host keeps up.

    No board reports an overrun, so the clock judges. A read hands the kernel a block that is
    `depth - 1` places ahead, and that block joins on only if those before it were not yet full.
    """

    queued = True

    def __init__(self, link: Link, rate_hz: float, inspector: Inspector) -> None:
        self._link, self._rate_hz, self._inspector = link, rate_hz, inspector
        deep = link.try_kernel_blocks(STREAM_BLOCKS)
        self._depth = STREAM_BLOCKS if deep else DEFAULT_KERNEL_BLOCKS
        self._size = QUEUE_SAMPLES // self._depth
        self._block_s = self._size / rate_hz * (1 - CLOCK_TOLERANCE)
        self._full_s = 0.0
        """The earliest time at which the last block read can have been full."""
        self.flush()

    def flush(self) -> None:
        self._unbroken = 0.0
        """How many more blocks are known to join on."""
        self._rest: Samples = np.empty(0, np.complex64)

    def read(self, count: int) -> tuple[Samples, bool]:
        parts, gapless, attempts = [self._rest], True, 0
        flaw: str | None = None
        while sum(map(len, parts)) < count:
            if not self._unbroken:
                if (attempts := attempts + 1) > ATTEMPTS:
                    raise _untrusted(self._link, flaw or "samples too slowly")
                self._link.close_buffer()
                self._full_s = time.monotonic()
                self._link.open_buffer(self._size, self._rate_hz)
                parts, gapless, self._unbroken = [], False, math.inf
            data = self._link.refill()
            now_s = time.monotonic()
            self._full_s = min(self._full_s + self._block_s, now_s)
            self._unbroken -= 1
            if now_s > self._full_s + (self._depth - 2) * self._block_s:
                first = not gapless and not parts  # the first read hands nothing back
                self._unbroken = min(self._unbroken, self._depth - 2 + first)
            if flaw := self._inspector.flaw(data, self._size):
                self.flush()
            else:
                parts.append(_samples(data))
        samples = np.concatenate(parts) if len(parts) > 1 else parts[0]
        self._rest = samples[count:]
        return samples[:count], gapless


def _samples(data: bytes | bytearray) -> Samples:
    return np.frombuffer(data, "<i2").astype(np.float32).view(np.complex64)


def _untrusted(link: Link, flaw: str | None) -> ReceiverFault:
    link.drop()
    return ReceiverFault(f"{link.uri} returns {flaw}; check its cable and power, or replug it")
