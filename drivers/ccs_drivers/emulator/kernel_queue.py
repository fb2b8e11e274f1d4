"""Models the kernel's queue of DMA blocks, which causes stale samples and gaps in streams.

As in libiio's `local.c`, opening a buffer queues every block. The DMA fills them in turn and stops
when none is queued. A read first requeues the block that the previous read returned, whereas iiod
1.x requeues a block as soon as it has sent it.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ccs_drivers.emulator.synthesis import FrontEnd, Synthesizer


@dataclass
class DmaBlock:
    start_s: float
    count: int
    rate_hz: float
    follows: bool
    """The block is contiguous with the previous one."""
    streaming: bool
    tunings: dict[int, FrontEnd]
    """Keyed by the first sample that each applies to. A block that straddles a retune has two."""

    @property
    def end_s(self) -> float:
        return self.start_s + self.count / self.rate_hz

    def render(self, synthesizer: Synthesizer) -> bytes:
        edges = [*self.tunings, self.count]
        parts = [
            synthesizer.render(
                tuning,
                self.start_s + first / self.rate_hz,
                last - first,
                follows=self.follows,
                streaming=self.streaming,
            )
            for (first, tuning), last in zip(self.tunings.items(), edges[1:], strict=True)
        ]
        return np.concatenate(parts).tobytes()


class KernelQueue:
    def __init__(self, count: int, depth: int, tuning: FrontEnd, now_s: float) -> None:
        self.count = count
        self._depth = depth
        self._tuning = tuning
        self._queue: deque[DmaBlock] = deque()
        self._filled_until_s = -1.0
        self.fill(now_s)

    def change(self, tuning: FrontEnd, now_s: float) -> None:
        self._tuning = tuning
        for block in self._queue:
            first = max(0, round((now_s - block.start_s) * block.rate_hz))
            if first < block.count:
                block.tunings = {n: t for n, t in block.tunings.items() if n < first}
                block.tunings[first] = tuning

    def dequeue(self, now_s: float) -> DmaBlock:
        """Removes the oldest block. It is full at its `end_s`, which may be in the future."""
        self.fill(now_s)
        return self._queue.popleft()

    def fill(self, now_s: float) -> None:
        while len(self._queue) < self._depth:
            follows = self._depth > 1 and self._filled_until_s >= now_s
            start_s = max(now_s, self._filled_until_s)
            rate_hz, tunings = self._tuning.rate_hz, {0: self._tuning}
            block = DmaBlock(start_s, self.count, rate_hz, follows, self._depth > 1, tunings)
            self._queue.append(block)
            self._filled_until_s = block.end_s
