"""Lets a source that keeps its own time be surveyed as a recording is: behind and ahead."""

import dataclasses
from collections import deque

from ccs_drivers.errors import OutOfSamples, ReceiverFault
from ccs_drivers.receiver import EXCERPT_SAMPLES, EXCERPTS
from ccs_drivers.source import IqBlock, IqSource

AHEAD_S = 1.0
"""The least that it reads ahead, and so how late a watch of a pipe is."""
MOST_AHEAD = 1 << 21
"""In samples: 16 MiB."""


class LookAhead:
    """For one tuning. It holds some samples ahead, and an even few stretches of all the past."""

    def __init__(self, source: IqSource) -> None:
        self._source = source
        self._rate_hz = source.info.sample_rate_hz
        self._ahead: deque[IqBlock] = deque()
        self._past: list[IqBlock] = []
        self._held = self._read = self._spacing = self._due = 0
        self._end: Exception | None = None

    def read(self, count: int, ahead_s: float) -> tuple[IqBlock, list[IqBlock]]:
        """The next block, and a new survey whenever half of what it had ahead has gone."""
        wanted = min(round(max(ahead_s, AHEAD_S) * self._rate_hz), MOST_AHEAD)
        survey = []
        if self._held <= wanted // 2 and not self._end:
            self._fill(count, wanted)
            survey = self._past + _evenly([s for block in self._ahead for s in self._cut(block)])
        if not self._ahead:
            assert self._end
            raise self._end
        block = self._ahead.popleft()
        self._held -= len(block.samples)
        for stretch in self._cut(block):
            self._keep(stretch)
        return block, survey

    def _fill(self, count: int, wanted: int) -> None:
        try:
            while self._held < wanted:
                block = self._source.read(count)
                start_s = self._read / self._rate_hz if block.start_s is None else block.start_s
                # A source may fill the same array again.
                samples = block.samples.astype("c8")
                self._ahead.append(dataclasses.replace(block, samples=samples, start_s=start_s))
                self._held += len(samples)
                self._read += len(samples)
        except (OutOfSamples, ReceiverFault) as end:
            self._end = end

    def _cut(self, block: IqBlock) -> list[IqBlock]:
        return [
            IqBlock(
                block.samples[at : at + EXCERPT_SAMPLES],
                block.center_hz,
                (block.start_s or 0.0) + at / self._rate_hz,
            )
            for at in range(0, len(block.samples), EXCERPT_SAMPLES)
        ]

    def _keep(self, stretch: IqBlock) -> None:
        self._due -= 1
        if self._due < 0:
            self._past.append(dataclasses.replace(stretch, samples=stretch.samples.copy()))
            if len(self._past) > EXCERPTS // 2:
                self._past, self._spacing = self._past[::2], 2 * self._spacing + 1
            self._due = self._spacing


def _evenly(stretches: list[IqBlock]) -> list[IqBlock]:
    """As many as a survey takes, the last among them."""
    samples = sum(len(stretch.samples) for stretch in stretches)
    step = max(1, round(samples / (EXCERPTS * EXCERPT_SAMPLES)))
    return stretches[::-step][::-1]
