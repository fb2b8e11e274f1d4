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
from ccs_hw.scan.floor.reading import Reading
from ccs_hw.scan.keep.desk import Desk
from ccs_hw.scan.keep.memory import MOST_SAMPLES, Heard, Memory, hears, own_times
from ccs_hw.scan.keep.narrow import Piece
from ccs_hw.scan.keep.reel import Reel
from ccs_hw.scan.keep.take import MARGIN_S, Box, Take, margin_s, reel_band
from ccs_hw.scan.log import EventLog

LONGEST_S = 600.0
"""Of a file from a radio or a pipe, where a carrier may never end."""
POLLS = 12
"""In the time that samples are remembered. A transmission gets a reel after a quarter of it."""
GROWTH = 2.0
"""How many times wider a transmission may become, and still fit its reel."""
MOST_REELS, MOST_WAITING = 200, 400
"""Each is an open file, and a process may usually have 1,024."""
PATIENCE_S = 30.0
"""For a disk that does not answer at the end. systemd kills after 90 s."""

Dates = Callable[[float], float | None]
"""The Unix time of a moment of the scan's clock, if it is known."""


class Shelf(Protocol):
    """Where transmissions go. It is called on the desks' threads."""

    @property
    def kinds(self) -> Sequence[str]:
        """Of file. With none, transmissions are only listed."""

    def draft(self) -> IO[bytes]: ...

    def store(self, take: Take) -> list[SavedFile]: ...

    def note(self, told: TransmissionEvent, date: float | None, files: list[SavedFile]) -> None: ...

    def failed(self, error: Exception) -> None: ...

    def finish(self) -> None: ...


@dataclass
class _Outcome:
    date: float | None = None
    files: list[SavedFile] = field(default_factory=list)


@dataclass(eq=False)
class _Slot:
    """A reel, as the scan's thread knows it."""

    reel: Reel
    center_hz: float
    width_hz: float
    last: Heard
    zero: float
    start_s: float
    late_s: float
    """The scan's clock less the reel's, at the start."""
    opened_s: float
    wanted_s: float
    """When a transmission in it was last under way."""
    is_running: bool = True
    has_skipped: bool = False
    saved: list[tuple[Box, _Outcome]] = field(default_factory=list)
    """What has been saved from it while still under way."""

    def share(self, box: Box) -> float:
        """Of a signal's width, that lies inside."""
        room_hz = self.width_hz / 2 - abs(box.center_hz - self.center_hz)
        return min(max(0.5 + room_hz / max(box.width_hz, 1), 0), 1)

    def outcome(self, box: Box) -> _Outcome | None:
        for old, outcome in self.saved:
            if abs(old.center_hz - box.center_hz) <= max(old.width_hz, box.width_hz) / 2:
                return outcome
        return None


class Keeper:
    """It is one of the scan's sinks. `dates` is None for the wall clock."""

    def __init__(
        self,
        shelf: Shelf,
        receivers: Sequence[ReceiverInfo],
        warn: Warn,
        *,
        dates: Dates | None,
        has_an_end: bool = False,
    ) -> None:
        self._shelf, self._warn, self._dates = shelf, warn, dates
        self._longest_s = math.inf if has_an_end else LONGEST_S
        self._is_live = receivers[0].live
        self._memory = Memory(receivers)
        self._cutting, self._filing = (Desk(f"ccs {n}", shelf.failed) for n in ("cut", "save"))
        self._slots: list[_Slot] = []
        self._told: list[TransmissionEvent] = []
        """Those whose last samples are still to come."""
        self._saved: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._queued_s: dict[int, float] = {}
        self._polled_s = 0.0
        self._played_s: float | None = None

    def __call__(self, event: Event) -> None:
        if isinstance(event, TransmissionEvent) and event.new is not False:
            self._told.append(event)

    def hear(self, reading: Reading) -> None:
        if not (self._shelf.kinds and reading.iq and reading.detail) or reading.revises:
            return
        if not self._is_live:
            if reading.end_s < self._polled_s - self._memory.seconds / 2:
                self._tell(math.inf, self._polled_s)  # a recording goes back, for another centre
                self._polled_s = reading.start_s
            self._played_s = reading.end_s
        look = self._memory.add(reading)
        slots = [s for s in self._slots if s.is_running and s.last.receiver == look.receiver]
        has_room = bool(slots) and self._has_room(self._cutting, MOST_SAMPLES)
        for slot in slots:
            if look.window != slot.last.window or look.piece.end_s > slot.start_s + self._longest_s:
                self._stop(slot)
            elif has_room and hears(look.piece, slot.center_hz):
                joins = look.piece.joins and not slot.has_skipped
                self._cut(slot.reel, look, look.piece._replace(joins=joins))
                slot.last, slot.has_skipped = look, False
            else:
                slot.has_skipped = True

    def tick(self, now_s: float, under_way: Callable[[], list[Signal]], log: EventLog) -> None:
        at_s = self._played_s or now_s
        if at_s >= self._polled_s + self._memory.seconds / POLLS:
            # Twice the margin, as a radio's samples reach the host a little late.
            self._tell(at_s - 2 * MARGIN_S, at_s)
            if self._shelf.kinds:
                self._follow(under_way(), at_s)
            self._memory.forget(self._polled_s, at_s)
            self._polled_s = at_s
        self._announce(now_s, log)

    def _announce(self, now_s: float, log: EventLog) -> None:
        while not self._saved.empty():
            log.emit(SavedEvent(**log.stamp(), **self._saved.get(), at_s=now_s))

    def close(self, now_s: float, log: EventLog) -> None:
        began = time.monotonic()
        for slot in self._slots:
            self._stop(slot)
        self._tell(math.inf, now_s)
        while self._slots:
            self._drop(self._slots[-1])
        if self._has_filed():
            self._shelf.finish()
        else:
            self._warn("the disk does not answer, so the last transmissions are not saved")
        self._cutting.close()
        self._filing.close()
        self._announce(now_s + (time.monotonic() - began) * self._is_live, log)

    def _has_filed(self) -> bool:
        """A long file takes its time, but unlike a dead disk it keeps the processor busy."""
        worked_s = time.process_time()
        while not self._filing.wait(0, PATIENCE_S):
            before_s, worked_s = worked_s, time.process_time()
            if worked_s - before_s < PATIENCE_S / 20:
                return False
        return True

    def _tell(self, before_s: float, now_s: float) -> None:
        """Saves and lists the transmissions that ended before then."""
        due = [told for told in self._told if told.end_s <= before_s]
        self._told = [told for told in self._told if told.end_s > before_s]
        for told in due:
            if not self._has_room(self._filing, MOST_WAITING):
                continue
            outcome = self._keep(told, now_s) if self._shelf.kinds else None
            self._filing.put(partial(self._note, told, outcome or _Outcome()))

    def _keep(self, told: TransmissionEvent, now_s: float) -> _Outcome | None:
        slot = self._slot_of(told, told.start_s)
        if slot and (outcome := slot.outcome(told)):
            return outcome
        is_remembered = not slot or told.start_s - MARGIN_S >= self._memory.since_s
        if is_remembered and (own := self._open(told, told.start_s, told.end_s, now_s)):
            self._stop(own)
            outcome = self._save(own, told, told.start_s, told.end_s)
            self._drop(own)
            return outcome
        if slot is None:
            self._warn(
                "--save: some transmissions have no file, as their samples were gone by then"
            )
            return None
        return self._save(slot, told, told.start_s, told.end_s)

    def _follow(self, signals: list[Signal], now_s: float) -> None:
        """Gives a reel to each transmission that may outlast the memory."""
        memory_s = self._memory.seconds
        for signal in sorted(signals, key=lambda signal: signal.first_s or 0.0):
            first_s = signal.first_s or 0.0
            slot = self._slot_of(signal, first_s)
            if signal.new is False or now_s - first_s < memory_s / 4:
                continue
            if slot is None or (slot.share(signal) < 1 and not slot.saved):
                slot = self._open(signal, first_s, math.inf, now_s) or slot
            for other in self._slots:
                if other.share(signal) and first_s <= other.opened_s:
                    other.wanted_s = now_s
            is_left = slot and now_s - slot.last.piece.end_s - slot.last.late_s > memory_s
            if slot and is_left and not slot.outcome(signal):  # its end may never come
                self._stop(slot)
                outcome = self._save(slot, signal, first_s, signal.last_s or now_s)
                slot.saved.append((signal, outcome))
        for slot in self._slots[:]:
            awaited = (slot.share(told) for told in self._told if told.start_s <= slot.opened_s)
            if slot.wanted_s < now_s - memory_s / 2 and not any(awaited):
                self._drop(slot)

    def _slot_of(self, box: Box, start_s: float) -> _Slot | None:
        """Of those that were opened after it began, the one that holds most of it."""

        def held(slot: _Slot) -> tuple[float, float]:
            return slot.share(box), slot.last.piece.end_s - slot.start_s

        able = (s for s in self._slots if s.share(box) >= 0.5 and start_s <= s.opened_s)
        return max(able, key=held, default=None)

    def _open(self, box: Box, start_s: float, end_s: float, now_s: float) -> _Slot | None:
        stay = self._memory.best_stay(box.center_hz, start_s, min(end_s, now_s))
        if not stay or not self._has_room(self._cutting, MOST_SAMPLES):
            return None
        if len(self._slots) >= MOST_REELS:
            self._warn(
                f"--save: more than {MOST_REELS} transmissions are on at once; some are lost"
            )
            return None
        band = reel_band(self._shelf.kinds, box, GROWTH if end_s == math.inf else 1)
        reel = Reel(round(box.center_hz), band, self._shelf.draft)
        first_s = own_times(stay, start_s)[0]
        last_s = math.inf if end_s == math.inf else own_times(stay, end_s)[1]
        # One under way may turn out to have begun earlier than it seems.
        lead_s = margin_s(box) + (self._memory.seconds / POLLS if end_s == math.inf else 0)
        for look in stay:
            if len((piece := look.piece.between(first_s - lead_s, last_s + margin_s(box))).samples):
                self._cut(reel, look, piece)
        slot = _Slot(
            reel,
            round(box.center_hz),
            band.width_hz,
            stay[-1],
            zero=min(look.zero for look in stay),
            start_s=max(first_s, stay[0].piece.start_s),
            late_s=start_s - first_s,
            opened_s=now_s,
            wanted_s=now_s,
        )
        self._slots.append(slot)
        if not self._memory.is_latest(stay[-1]):
            self._stop(slot)
        return slot

    def _cut(self, reel: Reel, look: Heard, piece: Piece) -> None:
        """A look's samples are held once, however many reels they wait for."""
        is_new = look.piece.end_s > self._queued_s.get(look.receiver, -math.inf)
        if is_new:
            self._queued_s[look.receiver] = look.piece.end_s
        self._cutting.put(partial(reel.add, piece), len(look.piece.samples) * is_new)

    def _stop(self, slot: _Slot) -> None:
        if slot.is_running:
            slot.is_running = False
            self._cutting.put(slot.reel.flush, 0)

    def _drop(self, slot: _Slot) -> None:
        self._slots.remove(slot)
        self._after_cutting(slot.reel.close)

    def _save(self, slot: _Slot, box: Box, start_s: float, end_s: float) -> _Outcome:
        late_s, zero, outcome = slot.late_s, slot.zero, _Outcome()
        dates = self._dates or (lambda at_s: zero + at_s)
        start_s -= late_s
        stay = self._memory.best_stay(slot.center_hz, end_s, end_s)
        is_own = stay and stay[0].receiver == slot.last.receiver
        end_s = own_times(stay if is_own else [slot.last], end_s)[1]
        take = Take(box, start_s, max(end_s, start_s), slot.reel, dates)

        def file() -> None:
            outcome.date = take.date(take.start_s)
            outcome.files = self._shelf.store(take) if take.spans_s else []
            if outcome.files:
                self._saved.put(_describe(take, late_s) | {"files": outcome.files})

        self._after_cutting(file)
        return outcome

    def _after_cutting(self, task: Callable[[], object]) -> None:
        is_cut = threading.Event()
        self._cutting.put(is_cut.set, 0)
        self._filing.put(lambda: is_cut.wait() and task())

    def _note(self, told: TransmissionEvent, outcome: _Outcome) -> None:
        date = self._dates(told.start_s) if self._dates else told.time - told.at_s + told.start_s
        self._shelf.note(told, outcome.date or date, outcome.files)

    def _has_room(self, desk: Desk, most: float) -> bool:
        if desk.wait(most, 0.0 if self._is_live else None):
            return True
        self._warn("saving cannot keep up, so samples are lost; use a faster disk, or a lower rate")
        return False


def _describe(take: Take, late_s: float) -> dict[str, Any]:
    start_s, end_s = (round(at_s + late_s, 6) for at_s in take.held_s)
    measured = {
        name: getattr(take.box, name) for name in ("center_hz", "width_hz", "snr_db", "name")
    }
    lost = {"lost_s": round(take.lost_s, 6), "whole": take.is_whole}
    return {"start_s": start_s, "end_s": end_s} | measured | lost
