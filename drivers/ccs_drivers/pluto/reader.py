"""Reads blocks from the current tuning, avoiding the stale ones in the kernel's queue."""

import math

from ccs_drivers.pluto.link import DEFAULT_KERNEL_BLOCKS, IioLink
from ccs_drivers.radio.device import CHECK_CABLE, MAX_BLOCK_SAMPLES, BadBlock, LagMonitor
from ccs_dsp.arrays import Samples

STREAM_BLOCKS = 16
STREAM_BLOCK_S = 0.016
"""A short block limits latency, since a change is seen only when its block is full."""
REOPEN_SAMPLES = 1 << 15
"""A stale block longer than this costs more to fetch than a new buffer does."""


class BlockReader:
    """Reads with one kernel block, so that each capture starts on request and is never stale.

    iiod 1.x starts the next capture as soon as it has sent a block, so one block is stale there.
    """

    def __init__(self, link: IioLink, rate_hz: float) -> None:
        self._link, self._rate_hz = link, rate_hz
        self.reopens_buffer = not link.try_kernel_blocks(1)
        """True if any number of blocks may be stale, so that each retune must reopen the buffer."""
        self._prefetches = link.iiod_version[0] >= 1
        self._size = 0
        self._stale = False

    def flush(self) -> None:
        self._stale = self._prefetches
        if self.reopens_buffer or (self._prefetches and self._size > REOPEN_SAMPLES):
            self._size = 0

    def fetch(self, count: int) -> tuple[Samples, bool]:
        size = count + -count % 8  # the DMA moves whole words
        if size != self._size:
            self._link.open_buffer(size, self._rate_hz)
        elif self._stale:
            self._link.refill()
        self._size, self._stale = 0, False  # so that a short block is followed by a new buffer
        samples = _check_length(self._link.refill(), size)
        self._size = size
        return samples[:count], False


class StreamReader:
    """Streams through a queue of kernel blocks, without gaps for as long as the host keeps up.

    Each read requeues a block `depth - 1` places ahead. That block is contiguous only if the blocks
    before it were not yet full.
    """

    reopens_buffer = True

    def __init__(self, link: IioLink, rate_hz: float) -> None:
        self._link, self._rate_hz = link, rate_hz
        deep = link.try_kernel_blocks(STREAM_BLOCKS)
        self._depth = STREAM_BLOCKS if deep else DEFAULT_KERNEL_BLOCKS
        wanted = STREAM_BLOCK_S * rate_hz * STREAM_BLOCKS / self._depth
        self._size = min(MAX_BLOCK_SAMPLES // self._depth, 1 << math.ceil(math.log2(wanted)))
        self.flush()

    def flush(self) -> None:
        self._gapless_blocks = 0.0  # the number of further blocks that are known to be contiguous

    def fetch(self, count: int) -> tuple[Samples, bool]:
        if first := not self._gapless_blocks:
            self._link.close_buffer()
            self._lag_monitor = LagMonitor(self._rate_hz)
            self._link.open_buffer(self._size, self._rate_hz)
            self._gapless_blocks = math.inf
        samples = self._link.refill()
        self._gapless_blocks -= 1
        if self._lag_monitor.lag_s(self._size) > (self._depth - 2) * self._size / self._rate_hz:
            # The first read requeues no block.
            self._gapless_blocks = min(self._gapless_blocks, self._depth - 2 + first)
        return _check_length(samples, self._size), not first


def _check_length(samples: Samples, size: int) -> Samples:
    if len(samples) != size:
        raise BadBlock(f"returns short buffers ({len(samples)} samples of {size}); {CHECK_CABLE}")
    return samples
