"""The kernel's queue of blocks, which is why samples go stale and why streams have gaps.

As in libiio's `local.c`: opening a buffer queues every block, the DMA fills them in turn and stops
when none is queued, and a read first hands back the block that the read before it took.
iiod 1.x hands a block back as soon as it has sent it.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ccs_drivers.emulator.synthesis import FrontEnd, Synthesizer


@dataclass
class Block:
    start_s: float
    count: int
    rate_hz: float
    follows: bool
    """It began as the block before it ended."""
    streaming: bool
    tunings: dict[int, FrontEnd]
    """By the first sample that each applies to. A block that straddles a retune has two."""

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
        self._queue: deque[Block] = deque()
        self._filled_until_s = -1.0
        self.fill(now_s)

    def change(self, tuning: FrontEnd, now_s: float) -> None:
        self._tuning = tuning
        for block in self._queue:
            first = max(0, round((now_s - block.start_s) * block.rate_hz))
            if first < block.count:
                block.tunings = {n: t for n, t in block.tunings.items() if n < first}
                block.tunings[first] = tuning

    def take(self, now_s: float) -> Block:
        """The oldest block. It is ready at its `end_s`, which may be yet to come."""
        self.fill(now_s)
        return self._queue.popleft()

    def fill(self, now_s: float) -> None:
        while len(self._queue) < self._depth:
            follows = self._depth > 1 and self._filled_until_s >= now_s
            start_s = max(now_s, self._filled_until_s)
            rate_hz, tunings = self._tuning.rate_hz, {0: self._tuning}
            self._queue.append(
                Block(start_s, self.count, rate_hz, follows, self._depth > 1, tunings)
            )
            self._filled_until_s = self._queue[-1].end_s
