"""Samples the excerpts from which the noise floor of a source that is not live is estimated."""

import bisect
import itertools
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ccs_drivers.errors import OutOfSamples, ReceiverFault
from ccs_drivers.source import IqBlock, IqSource

EXCERPTS, EXCERPT_SAMPLES = 64, 1 << 14
MIN_AHEAD_S = 1.0  # the minimum look-ahead, which is also the delay of a watch of a pipe
MAX_AHEAD_SAMPLES = 1 << 22  # 32 MiB


def sample_excerpts(
    lengths: Sequence[int],
    read: Callable[[int, int, int], tuple[IqBlock, int]],
    count: int = EXCERPTS,
) -> list[IqBlock]:
    """Returns evenly spaced excerpts of consecutive runs of samples, or all of them if they fit.

    `read(run, first, count)` returns a block, and by how many samples to advance.
    """
    starts = list(itertools.accumulate(lengths, initial=0))
    if starts[-1] <= count * EXCERPT_SAMPLES:
        grids = ([*range(a, b, EXCERPT_SAMPLES), b] for a, b in itertools.pairwise(starts))
        spans = [span for grid in grids for span in itertools.pairwise(grid)]
    else:
        firsts = map(round, np.linspace(0, starts[-1] - EXCERPT_SAMPLES, count))
        spans = [(first, first + EXCERPT_SAMPLES) for first in firsts]
    excerpts = []
    for at, end in spans:
        while at < end:  # damage, or the end of a run, cuts an excerpt into pieces
            run = bisect.bisect_right(starts, at) - 1
            excerpt, used = read(run, at - starts[run], min(end, starts[run + 1]) - at)
            excerpts.append(excerpt)
            at += used
    return excerpts


class LookAhead:
    """Buffers one tuning of a source that cannot seek, so that it has excerpts as a file does."""

    def __init__(self, source: IqSource) -> None:
        self._source, self._rate_hz = source, source.info.sample_rate_hz
        self._ahead: deque[IqBlock] = deque()
        self._past: list[IqBlock] = []
        """Every `_stride`-th excerpt of all that has been read. The stride doubles as it fills."""
        self._buffered = self._received = self._countdown = 0
        self._stride = 1
        self._end: Exception | None = None

    def read(self, count: int, ahead_s: float) -> tuple[IqBlock, list[IqBlock]]:
        """Returns the next block, and new excerpts whenever half of the buffer has been used."""
        wanted = min(round(max(ahead_s, MIN_AHEAD_S) * self._rate_hz), MAX_AHEAD_SAMPLES)
        excerpts = []
        if self._buffered <= wanted // 2 and not self._end:
            self._fill(count, wanted)
            excerpts = self._past + self._excerpts(list(self._ahead), EXCERPTS - len(self._past))
        if not self._ahead:
            assert self._end
            raise self._end
        block = self._ahead.popleft()
        self._buffered -= len(block.samples)
        for excerpt in self._excerpts([block], EXCERPTS):
            if not self._countdown:
                self._past.append(replace(excerpt, samples=excerpt.samples.copy()))
                if len(self._past) > EXCERPTS // 2:
                    self._past, self._stride = self._past[::2], 2 * self._stride
            self._countdown = (self._countdown or self._stride) - 1
        return block, excerpts

    def _fill(self, count: int, wanted: int) -> None:
        try:
            while self._buffered < wanted:
                block = self._source.read(count)
                start_s = self._received / self._rate_hz if block.start_s is None else block.start_s
                samples = block.samples.astype("c8")  # a copy, as a source may reuse its array
                self._ahead.append(replace(block, samples=samples, start_s=start_s))
                self._buffered += len(samples)
                self._received += len(samples)
        except (OutOfSamples, ReceiverFault) as end:
            self._end = end

    def _excerpts(self, blocks: list[IqBlock], wanted: int) -> list[IqBlock]:
        def read(run: int, first: int, count: int) -> tuple[IqBlock, int]:
            block = blocks[run]
            start_s = (block.start_s or 0.0) + first / self._rate_hz
            return IqBlock(block.samples[first : first + count], block.center_hz, start_s), count

        return sample_excerpts([len(block.samples) for block in blocks], read, wanted)
