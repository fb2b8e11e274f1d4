"""Holds the samples behind each find until they can be written."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ccs_drivers.errors import Warn
from ccs_drivers.source import IqBlock
from ccs_hw.events.types import ChannelResult

MAX_SAMPLES = 1 << 25
"""256 MiB. Beyond it the oldest samples go."""

Write = Callable[[Sequence[IqBlock], float, Sequence[ChannelResult]], None]


@dataclass
class _Take:
    floor: float = 0.0
    blocks: list[IqBlock] = field(default_factory=list)


class Recorder:
    def __init__(self, write: Write, warn: Warn, *, watching: bool) -> None:
        self._write = write
        self._warn = warn
        self._watching = watching
        self._takes: OrderedDict[int, _Take] = OrderedDict()
        self._samples = 0
        self._finds: dict[int, tuple[int, _Take]] = {}
        """By channel: its window, and what was heard there."""

    def keep(self, window: int, block: IqBlock, floor: float) -> None:
        """A scan keeps all the looks of a window's tuning, and a watch its latest one."""
        old = self._takes.pop(window, _Take()).blocks
        joins = old and old[0].center_hz == block.center_hz and not self._watching
        self._takes[window] = _Take(floor, [*old, block] if joins else [block])
        self._samples += len(block.samples) - (0 if joins else sum(len(b.samples) for b in old))
        while self._samples > MAX_SAMPLES:
            oldest, take = next(iter(self._takes.items()))
            self._samples -= len(take.blocks[0].samples)
            self._takes[oldest] = _Take(take.floor, take.blocks[1:])
            if len(take.blocks) == 1:
                del self._takes[oldest]

    def mark(self, window: int, channel: int) -> None:
        """The samples held for this window are the ones that show this channel."""
        if window in self._takes:
            self._finds[channel] = window, self._takes[window]
        else:
            self._warn("--record: the samples of some finds were no longer in memory")

    def marked(self, window: int | None = None) -> list[int]:
        return [c for c, (w, _) in self._finds.items() if window is None or w == window]

    def write(self, finds: Sequence[ChannelResult]) -> None:
        groups: dict[int, tuple[_Take, list[ChannelResult]]] = {}
        for find in finds:
            _, take = self._finds.pop(find.index)
            groups.setdefault(id(take), (take, []))[1].append(find)
        for take, shown in groups.values():
            self._write(take.blocks, take.floor, shown)
