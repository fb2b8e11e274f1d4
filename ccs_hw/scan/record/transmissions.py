"""Follows a scan's transmissions, and sends each one's samples to be saved.

The scan's thread only notes what is to be done. One desk narrows samples onto reels, and another
makes files of them. When they fall behind, a recording waits and a radio loses samples.
"""

import math
import queue
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any, Protocol

from ccs_drivers.errors import Warn
from ccs_drivers.source import ReceiverInfo
from ccs_hw.events.types import Event, SavedEvent, SavedFile, Signal, TransmissionEvent
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.record.clip import MARGIN_S, Box, Clip
from ccs_hw.scan.record.ring_buffer import RingBuffer
from ccs_hw.scan.record.spool_pool import Slot, SpoolPool
from ccs_hw.scan.record.worker import Worker

LONGEST_S = 3600.0
"""Of a file from a radio or a pipe, where a carrier may never end."""
POLLS = 12
"""In the time that samples are remembered. A transmission gets a reel after a quarter of it."""
MOST_WAITING = 400
"""Tasks, of which a transmission has three. It holds a file open until they are done."""
PATIENCE_S = 30.0
"""For a disk that does not answer at the end. systemd kills after 90 s."""
_BEHIND = "saving cannot keep up, so samples are lost; use a faster disk, or a lower rate"

Dates = Callable[[float], float | None]
"""The Unix time of a moment of the scan's clock, if it is known."""


class ClipStore(Protocol):
    """Where transmissions go. It is called on the desks' threads."""

    @property
    def kinds(self) -> Sequence[str]:
        """Of file. With none, transmissions are only listed."""

    def draft(self) -> IO[bytes]: ...

    def store(self, clip: Clip) -> list[SavedFile]: ...

    def note(self, told: TransmissionEvent, date: float | None, files: list[SavedFile]) -> None: ...

    def failed(self, error: Exception) -> None: ...

    def finish(self) -> None: ...


@dataclass
class _Outcome:
    date: float | None = None
    files: list[SavedFile] = field(default_factory=list)


class TransmissionRecorder:
    """It is one of the scan's sinks. `dates` is None for the wall clock."""

    def __init__(
        self,
        store: ClipStore,
        receivers: Sequence[ReceiverInfo],
        warn: Warn,
        *,
        dates: Dates | None,
        has_an_end: bool = False,
    ) -> None:
        self._store, self._warn, self._dates = store, warn, dates
        self._is_live = receivers[0].live
        self._ring_buffer = RingBuffer(receivers)
        behind = partial(warn, _BEHIND) if self._is_live else None
        self._cutting = Worker("ccs cut", store.failed, behind)
        self._filing = Worker("ccs save", store.failed, behind)
        longest_s = math.inf if has_an_end else LONGEST_S
        self._spools = SpoolPool(
            self._ring_buffer, self._cutting, store.kinds, store.draft, warn, longest_s
        )
        self._told: list[TransmissionEvent] = []
        """Those whose last samples are still to come."""
        self._early: dict[Slot, list[tuple[Box, _Outcome]]] = {}
        """What has been saved while it was still under way."""
        self._saved: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._polled_s = 0.0
        self._played_s: float | None = None
        """Where a recording is. Unlike the scan's clock, it goes back for each centre."""

    def __call__(self, event: Event) -> None:
        if isinstance(event, TransmissionEvent) and event.new is not False:
            self._told.append(event)

    def hear(self, reading: Reading) -> None:
        if not (self._store.kinds and reading.iq and reading.detail) or reading.revises:
            return
        if not self._is_live:
            if reading.end_s < self._polled_s - self._ring_buffer.seconds / 2:
                self._tell(math.inf, self._polled_s)
                self._polled_s = reading.start_s
            self._played_s = reading.end_s
        self._spools.feed(self._ring_buffer.add(reading))

    def tick(self, now_s: float, under_way: Callable[[], list[Signal]], log: EventLog) -> None:
        at_s = self._played_s or now_s
        if at_s >= self._polled_s + self._ring_buffer.seconds / POLLS:
            # Twice the margin, as a radio's samples reach the host a little late.
            self._tell(at_s - 2 * MARGIN_S, at_s)
            if self._store.kinds:
                self._follow(under_way(), at_s)
            self._ring_buffer.forget(self._polled_s, at_s)
            self._polled_s = at_s
        self._announce(now_s, log)

    def close(self, now_s: float, log: EventLog) -> None:
        began = time.monotonic()
        for slot in self._spools.slots:
            self._spools.stop(slot)
        self._tell(math.inf, now_s)
        for slot in self._spools.slots[:]:
            self._drop(slot)
        if self._has_filed():
            self._store.finish()
        else:
            self._warn("the disk does not answer, so the last transmissions are not saved")
        self._cutting.close()
        self._filing.close()
        self._announce(now_s + (time.monotonic() - began) * self._is_live, log)

    def _follow(self, signals: list[Signal], now_s: float) -> None:
        """Gives a reel to each transmission that may outlast the memory, and drops the spent."""
        spools, memory_s = self._spools, self._ring_buffer.seconds
        for signal in sorted(signals, key=lambda signal: signal.first_s or 0.0):
            first_s = signal.first_s or 0.0
            if signal.new is False or now_s - first_s < memory_s / 4:
                continue
            slot = spools.find(signal, first_s)
            if slot is None or (slot.share(signal, first_s) < 1 and slot not in self._early):
                slot = spools.open(signal, first_s, None, now_s) or slot
            for other in spools.slots:
                if other.share(signal, first_s):
                    other.wanted_s = now_s
            is_left = slot and slot.last.overlap_s(now_s, now_s) < -memory_s
            if slot and is_left and not self._saved_early(slot, signal):  # it may never end
                spools.stop(slot)
                outcome = self._save(slot, signal, first_s, signal.last_s or now_s)
                self._early.setdefault(slot, []).append((signal, outcome))
        for slot in spools.slots[:]:
            is_awaited = any(slot.share(told, told.start_s) for told in self._told)
            if slot.wanted_s < now_s - memory_s / 2 and not is_awaited:
                self._drop(slot)

    def _tell(self, before_s: float, now_s: float) -> None:
        """Saves and lists the transmissions that ended before then."""
        due = [told for told in self._told if told.end_s <= before_s]
        self._told = [told for told in self._told if told.end_s > before_s]
        for told in due:
            if self._filing.has_room(MOST_WAITING):
                outcome = self._keep(told, now_s) if self._store.kinds else _Outcome()
                self._filing.put(partial(self._note, told, outcome))

    def _keep(self, told: TransmissionEvent, now_s: float) -> _Outcome:
        """From the memory if that has it all, since its centre and width are now known."""
        slot = self._spools.find(told, told.start_s)
        if slot and (outcome := self._saved_early(slot, told)):
            return outcome
        is_remembered = not slot or told.start_s - MARGIN_S >= self._ring_buffer.since_s
        if is_remembered and (own := self._spools.open(told, told.start_s, told.end_s, now_s)):
            outcome = self._save(own, told, told.start_s, told.end_s)
            self._drop(own)
            return outcome
        if slot:
            return self._save(slot, told, told.start_s, told.end_s)
        self._warn("--save: some transmissions have no file, as their samples were gone by then")
        return _Outcome()

    def _saved_early(self, slot: Slot, box: Box) -> _Outcome | None:
        for old, outcome in self._early.get(slot, ()):
            if abs(old.center_hz - box.center_hz) <= max(old.width_hz, box.width_hz) / 2:
                return outcome
        return None

    def _save(self, slot: Slot, box: Box, start_s: float, end_s: float) -> _Outcome:
        outcome, start_s = _Outcome(), start_s - slot.late_s
        dates = self._dates or (lambda at_s: slot.zero + at_s)
        end_s = max(self._spools.spool_time(slot, end_s), start_s)
        clip = Clip(box, start_s, end_s, slot.spool, dates, slot.last.quiet_s)

        def file() -> None:
            outcome.date = clip.date(clip.start_s)
            outcome.files = self._store.store(clip) if clip.spans_s else []
            if outcome.files:
                self._saved.put(_describe(clip, slot.late_s) | {"files": outcome.files})

        self._after_cutting(file)
        return outcome

    def _drop(self, slot: Slot) -> None:
        self._spools.slots.remove(slot)
        self._early.pop(slot, None)
        self._after_cutting(slot.spool.close)

    def _after_cutting(self, task: Callable[[], object]) -> None:
        is_cut = threading.Event()
        self._cutting.put(is_cut.set, 0)
        self._filing.put(lambda: is_cut.wait() and task())

    def _note(self, told: TransmissionEvent, outcome: _Outcome) -> None:
        date = self._dates(told.start_s) if self._dates else told.time - told.at_s + told.start_s
        self._store.note(told, outcome.date or date, outcome.files)

    def _announce(self, now_s: float, log: EventLog) -> None:
        while not self._saved.empty():
            log.emit(SavedEvent(**log.stamp(), **self._saved.get(), at_s=now_s))

    def _has_filed(self) -> bool:
        """A long file takes its time, but unlike a dead disk it keeps the processor busy."""
        worked_s = time.process_time()
        while not self._filing.wait(0, PATIENCE_S):
            before_s, worked_s = worked_s, time.process_time()
            if worked_s - before_s < PATIENCE_S / 20:
                return False
        return True


def _describe(clip: Clip, late_s: float) -> dict[str, Any]:
    start_s, end_s = (round(at_s + late_s, 6) for at_s in clip.held_s)
    measured = {
        name: getattr(clip.box, name) for name in ("center_hz", "width_hz", "snr_db", "name")
    }
    lost = {"lost_s": round(clip.lost_s, 6), "whole": clip.is_whole}
    return {"start_s": start_s, "end_s": end_s} | measured | lost
