"""Holds the samples behind each find until they can be written."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from ccs_drivers.errors import Warn
from ccs_drivers.source import IqBlock
from ccs_hw.events.result import ChannelResult

MAX_SAMPLES = 1 << 25
"""256 MiB. Beyond it the oldest samples go."""

Write = Callable[[Sequence[IqBlock], float, float, Sequence[ChannelResult]], None]
"""Takes samples, their rate, their floor, and the finds that they show."""
Describe = Callable[[list[int]], list[ChannelResult]]
"""Gives what to write for some channels: each one, or each signal under one of its channels."""


@dataclass
class _Blocks:
    floor: float = 0.0
    rate_hz: float = 0.0
    blocks: list[IqBlock] = field(default_factory=list)


class FindRecorder:
    def __init__(
        self, write: Write, warn: Warn, *, looks: int, when: Literal["now", "next", "end"]
    ) -> None:
        """It keeps so many `looks` of a window's tuning.

        A find is written at once, or at the scan's end, or with the `next` look, which shows a
        new state throughout.
        """
        self._write = write
        self._warn = warn
        self._looks = looks
        self._when = when
        self._takes: OrderedDict[int, _Blocks] = OrderedDict()
        self._samples = 0
        self._finds: dict[int, tuple[int, _Blocks]] = {}
        """By channel: its window, and what was heard there."""
        self._due: set[int] = set()

    def keep(self, window: int, block: IqBlock, rate_hz: float, floor: float) -> None:
        old = self._takes.pop(window, _Blocks()).blocks
        joins = old and old[0].center_hz == block.center_hz
        blocks = [*old, block][-self._looks :] if joins else [block]
        self._takes[window] = _Blocks(floor, rate_hz, blocks)
        self._samples += sum(len(b.samples) for b in blocks) - sum(len(b.samples) for b in old)
        while self._samples > MAX_SAMPLES:
            oldest, clip = next(iter(self._takes.items()))
            self._samples -= len(clip.blocks[0].samples)
            self._takes[oldest] = _Blocks(clip.floor, clip.rate_hz, clip.blocks[1:])
            if len(clip.blocks) == 1:
                del self._takes[oldest]

    def mark(self, window: int, channel: int) -> None:
        """The samples held for this window are the ones that show this channel."""
        if window in self._takes:
            self._finds[channel] = window, self._takes[window]
        else:
            self._warn("--record: the samples of some finds were no longer in memory")

    def flush(self, window: int, is_target: Callable[[int], bool], describe: Describe) -> None:
        """A look at this window has been judged."""
        if self._when == "end":
            return
        marked = [channel for channel, (own, _) in self._finds.items() if own == window]
        if self._when == "next":
            due = [channel for channel in marked if channel in self._due]
            self._due = self._due.union(marked).difference(due)
            for channel in filter(is_target, marked := due):  # else it was a short burst
                self.mark(window, channel)
        self._write_out(marked, describe)

    def close(self, is_target: Callable[[int], bool], describe: Describe) -> None:
        self._write_out([c for c in self._finds if is_target(c) or c in self._due], describe)

    def _write_out(self, channels: list[int], describe: Describe) -> None:
        groups: dict[int, tuple[_Blocks, list[ChannelResult]]] = {}
        for find in describe(channels) if channels else ():
            _, clip = self._finds[find.index]
            groups.setdefault(id(clip), (clip, []))[1].append(find)
        for channel in channels:
            del self._finds[channel]
        for clip, shown in groups.values():
            self._write(clip.blocks, clip.rate_hz, clip.floor, shown)
