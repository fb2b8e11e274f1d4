"""The reels that are open: which looks each is fed, and which transmissions it holds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import BLOCK_S
from ccs_dsp.down_converter import IqSegment
from ccs_hw.scan.record.clip import BANDS, Box, margin_s, spool_band
from ccs_hw.scan.record.ring_buffer import MOST_SAMPLES, BufferedLook, RingBuffer, hears, own_times
from ccs_hw.scan.record.spool import Spool
from ccs_hw.scan.record.worker import Worker

GROWTH, EARLIER_S = 2.0, 0.25
"""A transmission under way may turn out so many times wider, and to have begun so much earlier."""
LONG_S, LONG_SAMPLES = 600.0, 1 << 28
"""Where a signal may never end, a reel that has run for that long stops once it holds that many
samples, 2 GiB. Its files would otherwise push all the others out of the folder."""
MOST_SPOOLS = 200
"""Each is an open file, and a process may usually have 1,024."""


@dataclass(eq=False)
class Slot:
    """A reel, as the scan's thread knows it."""

    spool: Spool
    kinds: Sequence[str]
    center_hz: float
    width_hz: float
    last: BufferedLook
    """The latest look that it was fed."""
    zero: float
    """The Unix time at which the reel's clock read 0."""
    start_s: float
    late_s: float
    """The scan's clock less the reel's, at that start."""
    opened_s: float
    wanted_s: float
    """When a transmission in it was last under way."""
    is_running: bool = True
    has_skipped: bool = False

    def share(self, box: Box, start_s: float) -> float:
        """How much of what a transmission's files need lies inside. A later one has its own."""
        margin_hz = self.width_hz / 2 - abs(box.center_hz - self.center_hz)
        needed_hz = max(BANDS[kind](box.center_hz, box.width_hz).width_hz for kind in self.kinds)
        return min(max(0.5 + margin_hz / needed_hz, 0), 1) * (start_s <= self.opened_s)


class SpoolPool:
    def __init__(
        self,
        ring_buffer: RingBuffer,
        worker: Worker,
        kinds: Sequence[str],
        draft: Callable[[], IO[bytes]],
        warn: Warn,
        longest_s: float,
    ) -> None:
        self.slots: list[Slot] = []
        self._ring_buffer, self._worker, self._kinds, self._draft = (
            ring_buffer,
            worker,
            kinds,
            draft,
        )
        self._warn, self._longest_s = warn, longest_s
        self._queued_s: dict[int, float] = {}

    def feed(self, look: BufferedLook) -> None:
        """A reel stops when its receiver leaves the window."""
        slots = [s for s in self.slots if s.is_running and s.last.receiver == look.receiver]
        has_room = bool(slots) and self._worker.has_room(MOST_SAMPLES)
        for slot in slots:
            if look.window != slot.last.window or self._is_full(slot, look.piece.end_s):
                self.stop(slot)
            elif has_room and hears(look.piece, slot.center_hz):
                joins = look.piece.joins and not slot.has_skipped
                self._cut(slot.spool, look, look.piece._replace(joins=joins))
                slot.last, slot.has_skipped = look, False
            else:
                slot.has_skipped = True

    def find(self, box: Box, start_s: float) -> Slot | None:
        """The one that holds most of a transmission."""

        def held(slot: Slot) -> tuple[float, float]:
            return slot.share(box, start_s), slot.last.piece.end_s - slot.start_s

        return max((slot for slot in self.slots if held(slot)[0] >= 0.5), key=held, default=None)

    def open(self, box: Box, start_s: float, end_s: float | None, now_s: float) -> Slot | None:
        """It begins with what is remembered. With no end, it runs on."""
        stay = self._ring_buffer.best_stay(
            box.center_hz, start_s, now_s if end_s is None else end_s
        )
        if not stay or not self._worker.has_room(MOST_SAMPLES):
            return None
        if len(self.slots) >= MOST_SPOOLS:
            self._warn(f"--save: over {MOST_SPOOLS} transmissions are on at once, so some are lost")
            return None
        first_s = own_times(stay, start_s)[0]
        if end_s is None:
            band, span_s = spool_band(self._kinds, box, GROWTH), (first_s - EARLIER_S, math.inf)
        else:
            band, span_s = spool_band(self._kinds, box, 1), (first_s, own_times(stay, end_s)[1])
        spool = Spool(round(box.center_hz), band, self._draft)
        beyond_s = max(margin_s(box), stay[-1].quiet_s + BLOCK_S)
        for look in stay:
            piece = look.piece.between(span_s[0] - beyond_s, span_s[1] + beyond_s)
            if len(piece.samples):
                self._cut(spool, look, piece)
        slot = Slot(
            spool,
            self._kinds,
            round(box.center_hz),
            band.width_hz,
            stay[-1],
            zero=min(look.zero for look in stay),
            start_s=max(first_s, stay[0].piece.start_s),
            late_s=start_s - first_s,
            opened_s=now_s,
            wanted_s=now_s,
        )
        self.slots.append(slot)
        if end_s is not None or not self._ring_buffer.is_latest(stay[-1]):
            self.stop(slot)
        return slot

    def stop(self, slot: Slot) -> None:
        if slot.is_running:
            slot.is_running = False
            self._worker.put(slot.spool.flush, 0)

    def spool_time(self, slot: Slot, end_s: float) -> float:
        """The latest that a moment of the scan's clock may be, on a reel's."""
        stay = self._ring_buffer.best_stay(slot.center_hz, end_s, end_s)
        is_own = stay and stay[0].receiver == slot.last.receiver
        return own_times(stay if is_own else [slot.last], end_s)[1]

    def _is_full(self, slot: Slot, end_s: float) -> bool:
        seconds = end_s - slot.start_s
        is_large = self._longest_s < math.inf and slot.spool.count > LONG_SAMPLES
        return seconds > (min(LONG_S, self._longest_s) if is_large else self._longest_s)

    def _cut(self, spool: Spool, look: BufferedLook, piece: IqSegment) -> None:
        """A look's samples are held once, however many reels they wait for."""
        is_new = look.piece.end_s > self._queued_s.get(look.receiver, -math.inf)
        if is_new:
            self._queued_s[look.receiver] = look.piece.end_s
        self._worker.put(partial(spool.add, piece), len(look.piece.samples) * is_new)
