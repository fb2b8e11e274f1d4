"""The open spools: which looks each one receives, and which transmissions it holds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import IO

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import BLOCK_S
from ccs_dsp.down_converter import IqSegment
from ccs_hw.scan.record.clip import FILTERS, Box, margin_s, spool_band
from ccs_hw.scan.record.recent_looks import BufferedLook, RecentLooks, sample_times
from ccs_hw.scan.record.ring_buffer import MAX_BUFFERED_SAMPLES
from ccs_hw.scan.record.spool import Spool
from ccs_hw.scan.record.worker import Worker

MAX_WIDENING, MAX_EARLIER_S = 2.0, 0.25
"""A transmission in progress may prove wider by this factor, and to start earlier by this time."""
LARGE_SPOOL_S, LARGE_SPOOL_SAMPLES = 600.0, 1 << 28
"""On an endless source, a spool stops once it exceeds both this time and this size (2 GiB).
Its files would otherwise push all the others out of the folder."""
MAX_SPOOLS = 200  # each is an open file, and a process is usually allowed 1,024


@dataclass(eq=False)
class OpenSpool:
    """A spool, with the bookkeeping that belongs to the scan's thread."""

    spool: Spool
    kinds: Sequence[str]
    last: BufferedLook  # the latest look added
    epoch: float  # the Unix time at which the sample clock read 0
    start_s: float  # on the sample clock
    offset_s: float  # the scan's clock minus the sample clock, at the start
    opened_s: float
    needed_s: float  # when a transmission in it was last in progress
    is_running: bool = True
    has_skipped: bool = False

    def coverage(self, box: Box, start_s: float) -> float:
        """Returns the share that it holds of the band a transmission needs; 0 for a later one."""
        margin_hz = self.spool.band.width_hz / 2 - abs(box.center_hz - self.spool.center_hz)
        needed_hz = max(FILTERS[kind](box.center_hz, box.width_hz).width_hz for kind in self.kinds)
        return min(max(0.5 + margin_hz / needed_hz, 0), 1) * (start_s <= self.opened_s)


@dataclass
class SpoolPool:
    """Opens spools and queues looks for them. The `worker` does the down-conversion."""

    recent: RecentLooks
    worker: Worker
    kinds: Sequence[str]
    open_file: Callable[[], IO[bytes]]
    warn: Warn
    max_s: float
    entries: list[OpenSpool] = field(default_factory=list)
    _queued_s: dict[int, float] = field(default_factory=dict)  # by receiver

    def add(self, look: BufferedLook) -> None:
        """Adds a look to its receiver's spools, and stops those whose window the receiver left."""
        entries = [e for e in self.entries if e.is_running and e.last.receiver == look.receiver]
        has_capacity = bool(entries) and self.worker.has_capacity(MAX_BUFFERED_SAMPLES)
        for entry in entries:
            if look.window != entry.last.window or self._is_full(entry, look.segment.end_s):
                self.stop(entry)
            elif has_capacity and look.segment.covers(entry.spool.center_hz):
                gapless = look.segment.gapless and not entry.has_skipped
                self._queue(entry.spool, look, look.segment._replace(gapless=gapless))
                entry.last, entry.has_skipped = look, False
            else:
                entry.has_skipped = True

    def find(self, box: Box, start_s: float) -> OpenSpool | None:
        """Returns the spool that holds most of a transmission."""

        def held(entry: OpenSpool) -> tuple[float, float]:
            return entry.coverage(box, start_s), entry.last.segment.end_s - entry.start_s

        return max((e for e in self.entries if held(e)[0] >= 0.5), key=held, default=None)

    def open(self, box: Box, start_s: float, end_s: float | None, now_s: float) -> OpenSpool | None:
        """Opens a spool with the buffered looks. Without `end_s`, later looks are added too."""
        stay = self.recent.best_stay(box.center_hz, start_s, now_s if end_s is None else end_s)
        if not stay or not self.worker.has_capacity(MAX_BUFFERED_SAMPLES):
            return None
        if len(self.entries) >= MAX_SPOOLS:
            self.warn(f"--save: over {MAX_SPOOLS} transmissions are on at once, so some are lost")
            return None
        first_s, last = sample_times(stay, start_s)[0], stay[-1]
        if end_s is None:
            widening, from_s, to_s = MAX_WIDENING, first_s - MAX_EARLIER_S, math.inf
        else:
            widening, from_s, to_s = 1, first_s, sample_times(stay, end_s)[1]
        spool = Spool(round(box.center_hz), spool_band(self.kinds, box, widening), self.open_file)
        beyond_s = max(margin_s(box), last.quiet_s + BLOCK_S)
        for look in stay:
            segment = look.segment.between(from_s - beyond_s, to_s + beyond_s)
            if len(segment.samples):
                self._queue(spool, look, segment)
        epoch, held_s = min(look.epoch for look in stay), max(first_s, stay[0].segment.start_s)
        entry = OpenSpool(spool, self.kinds, last, epoch, held_s, start_s - first_s, now_s, now_s)
        self.entries.append(entry)
        if end_s is not None or last is not self.recent.looks[last.receiver][-1]:
            self.stop(entry)
        return entry

    def stop(self, entry: OpenSpool) -> None:
        if entry.is_running:
            entry.is_running = False
            self.worker.put(entry.spool.flush, 0)

    def sample_time(self, entry: OpenSpool, at_s: float) -> float:
        """Converts a time on the scan's clock to its latest value on a spool's sample clock."""
        stay = self.recent.best_stay(entry.spool.center_hz, at_s, at_s)
        is_same_receiver = stay and stay[0].receiver == entry.last.receiver
        return sample_times(stay if is_same_receiver else [entry.last], at_s)[1]

    def _is_full(self, entry: OpenSpool, end_s: float) -> bool:
        is_large = self.max_s < math.inf and entry.spool.count > LARGE_SPOOL_SAMPLES
        return end_s - entry.start_s > (min(LARGE_SPOOL_S, self.max_s) if is_large else self.max_s)

    def _queue(self, spool: Spool, look: BufferedLook, segment: IqSegment) -> None:
        """A look counts once in the worker's load, however many spools wait for its samples."""
        is_new = look.segment.end_s > self._queued_s.get(look.receiver, -math.inf)
        if is_new:
            self._queued_s[look.receiver] = look.segment.end_s
        self.worker.put(partial(spool.add, segment), len(look.segment.samples) * is_new)
