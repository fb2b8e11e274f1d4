"""--record: holds the samples that show each find until they can be written."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from ccs_drivers.errors import Warn
from ccs_drivers.source import IqBlock
from ccs_hw.events.result import ChannelResult
from ccs_hw.scan.record.ring_buffer import MAX_BUFFERED_SAMPLES, RingBuffer

Write = Callable[[Sequence[IqBlock], float, float, Sequence[ChannelResult]], None]
"""Writes samples, given their rate, their noise floor and the finds that they show."""
Describe = Callable[[list[int]], list[ChannelResult]]
"""Returns what to write for some channels: each channel, or each signal under one channel."""


class _Look(NamedTuple):
    block: IqBlock
    rate_hz: float
    floor: float


class FindRecorder:
    """Keeps the last `looks` looks at each window's current tuning, and writes them for a find.

    It writes now, at the end of the scan, or after the next look, which is wholly in the new state.
    """

    def __init__(
        self, write: Write, warn: Warn, *, looks: int, when: Literal["now", "next", "end"]
    ) -> None:
        self._write, self._warn, self._max_looks, self._when = write, warn, looks, when
        self._buffer = RingBuffer[_Look](lambda look: len(look.block.samples), MAX_BUFFERED_SAMPLES)
        self._finds: dict[int, tuple[int, tuple[_Look, ...]]] = {}  # channel: window and looks
        self._due: set[int] = set()  # the channels to write after their window's next look

    def keep(self, window: int, block: IqBlock, rate_hz: float, floor: float) -> None:
        held = self._buffer[window]
        kept = self._max_looks - 1 if held and held[0].block.center_hz == block.center_hz else 0
        self._buffer.drop_oldest(window, len(held) - kept)
        self._buffer.append(window, _Look(block, rate_hz, floor))

    def mark(self, window: int, channel: int) -> None:
        """Sets aside the window's buffered samples as those that show a find in the channel."""
        if looks := self._buffer[window]:
            self._finds[channel] = window, looks
        else:
            self._warn("--record: the samples of some finds were no longer in memory")

    def flush(self, window: int, is_target: Callable[[int], bool], describe: Describe) -> None:
        """Writes the finds that are due, once a look at the window has given its verdicts."""
        if self._when == "end":
            return
        channels = [channel for channel, find in self._finds.items() if find[0] == window]
        if self._when == "next":
            due = [channel for channel in channels if channel in self._due]
            self._due, channels = self._due.symmetric_difference(channels), due
            for channel in filter(is_target, due):  # a burst that has ended keeps its own look
                self.mark(window, channel)
        self._write_finds(channels, describe)

    def close(self, is_target: Callable[[int], bool], describe: Describe) -> None:
        self._write_finds([c for c in self._finds if is_target(c) or c in self._due], describe)

    def _write_finds(self, channels: list[int], describe: Describe) -> None:
        """Finds that share a snapshot are written together, so that they can share a file."""
        snapshots = {channel: self._finds.pop(channel)[1] for channel in channels}
        groups: dict[int, list[ChannelResult]] = {}
        for find in describe(channels) if channels else ():
            groups.setdefault(id(snapshots[find.index]), []).append(find)
        for finds in groups.values():
            looks = snapshots[finds[0].index]
            self._write([look.block for look in looks], looks[-1].rate_hz, looks[-1].floor, finds)
