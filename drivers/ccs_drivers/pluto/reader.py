"""Blocks of samples from the present tuning, past the kernel's queue."""

import math

from ccs_drivers.pluto.link import DEFAULT_KERNEL_BLOCKS, IioLink
from ccs_drivers.radio.device import CHECK_CABLE, MAX_BLOCK, BadBlock, LagMonitor
from ccs_dsp.arrays import Samples

STREAM_BLOCKS = 16
STREAM_BLOCK_S = 0.016
"""A change shows only when its block is full."""
REOPEN_SAMPLES = 1 << 15
"""A stale block longer than this costs more to fetch than a new buffer does."""


class BlockReader:
    """With one kernel block, a capture starts when it is asked for, so nothing is ever stale.

    iiod 1.x starts the next as soon as it has sent one, so there one block is.
    """

    def __init__(self, link: IioLink, rate_hz: float) -> None:
        self._link, self._rate_hz = link, rate_hz
        self.queued = not link.try_kernel_blocks(1)
        """Any number of blocks may be stale, so each retune reopens the buffer."""
        self.eager = link.version[0] >= 1
        self._size = 0
        self._stale = False

    def flush(self) -> None:
        self._stale = self.eager
        if self.queued or (self.eager and self._size > REOPEN_SAMPLES):
            self._size = 0

    def fetch(self, count: int) -> tuple[Samples, bool]:
        size = count + -count % 8  # the DMA moves whole words
        if size != self._size:
            self._link.open_buffer(size, self._rate_hz)
        elif self._stale:
            self._link.refill()
        self._size, self._stale = 0, False  # so that a short block is followed by a new buffer
        samples = _whole(self._link.refill(), size)
        self._size = size
        return samples[:count], False


class StreamReader:
    """With a queue of kernel blocks, samples run on without a gap for as long as the host keeps up.

    A read hands the kernel a block that is `depth - 1` places ahead, and that block joins on only
    if those before it were not yet full.
    """

    queued = True

    def __init__(self, link: IioLink, rate_hz: float) -> None:
        self._link, self._rate_hz = link, rate_hz
        deep = link.try_kernel_blocks(STREAM_BLOCKS)
        self._depth = STREAM_BLOCKS if deep else DEFAULT_KERNEL_BLOCKS
        wanted = STREAM_BLOCK_S * rate_hz * STREAM_BLOCKS / self._depth
        self._size = min(MAX_BLOCK // self._depth, 1 << math.ceil(math.log2(wanted)))
        self.flush()

    def flush(self) -> None:
        self._unbroken = 0.0
        """How many more blocks are known to join on."""

    def fetch(self, count: int) -> tuple[Samples, bool]:
        if first := not self._unbroken:
            self._link.close_buffer()
            self._lag_monitor = LagMonitor(self._rate_hz)
            self._link.open_buffer(self._size, self._rate_hz)
            self._unbroken = math.inf
        samples = self._link.refill()
        self._unbroken -= 1
        if self._lag_monitor.lag_s(self._size) > (self._depth - 2) * self._size / self._rate_hz:
            # The first read hands nothing back.
            self._unbroken = min(self._unbroken, self._depth - 2 + first)
        return _whole(samples, self._size), not first


def _whole(samples: Samples, size: int) -> Samples:
    if len(samples) != size:
        raise BadBlock(f"returns short buffers ({len(samples)} samples of {size}); {CHECK_CABLE}")
    return samples
