"""--save: follows a scan's transmissions, and has the samples of each one written to files.

The scan's thread only queues work. One worker down-converts samples into spools, and another
writes the files from those. If they fall behind, a recording waits and a radio loses samples.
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
from ccs_hw.scan.record.clip import CLIP_MARGIN_S, Box, Clip, Dates
from ccs_hw.scan.record.recent_looks import RecentLooks
from ccs_hw.scan.record.spool_pool import OpenSpool, SpoolPool
from ccs_hw.scan.record.worker import Worker

MAX_FILE_S = 3600.0  # the longest file from a radio or a pipe, where a carrier may never end
POLLS_PER_BUFFER = 12
"""Polls in the time that samples stay buffered. A transmission gets a spool after three."""
MAX_QUEUED_WRITES = 400
"""A transmission queues three tasks, and holds a file open until they are done."""
DISK_TIMEOUT_S = 30.0
"""The wait for an unresponsive disk at the end of a scan. systemd kills after 90 s."""
_BEHIND = "saving cannot keep up, so samples are lost; use a faster disk, or a lower rate"


class ClipStore(Protocol):
    """Writes the files and the list of transmissions. It is called on the workers' threads."""

    kinds: Sequence[str]
    """The kinds of file to write. With none, transmissions are only listed."""

    def temporary_file(self) -> IO[bytes]: ...

    def store(self, clip: Clip) -> list[SavedFile]: ...

    def add_row(self, event: TransmissionEvent, date: float | None, path: str | None) -> None: ...

    def failed(self, error: Exception) -> None: ...

    def finish(self) -> None: ...


@dataclass
class _Outcome:
    """Filled in by the worker that writes a transmission's files."""

    date: float | None = None
    files: list[SavedFile] = field(default_factory=list)


class TransmissionRecorder:
    """A `Recorder` that is also an event sink. `dates` is None to use the wall clock."""

    def __init__(
        self,
        store: ClipStore,
        receivers: Sequence[ReceiverInfo],
        warn: Warn,
        *,
        dates: Dates | None,
        is_finite: bool,
    ) -> None:
        self._store, self._warn, self._dates = store, warn, dates
        self._is_live = receivers[0].live
        self._recent = RecentLooks(receivers)
        on_overload = partial(warn, _BEHIND) if self._is_live else None
        self._converter = Worker("ccs spool", store.failed, on_overload)
        self._writer = Worker("ccs save", store.failed, on_overload)
        max_s = math.inf if is_finite else MAX_FILE_S
        self._spools = SpoolPool(
            self._recent, self._converter, store.kinds, store.temporary_file, warn, max_s
        )
        self._ended: list[TransmissionEvent] = []  # waiting for their last samples
        self._early: dict[OpenSpool, list[tuple[Box, _Outcome]]] = {}  # saved while in progress
        self._saved: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._polled_s = 0.0
        self._played_s: float | None = None
        """The position in a recording. Unlike the scan's clock, it rewinds for each centre."""

    def __call__(self, event: Event) -> None:
        if isinstance(event, TransmissionEvent) and event.new is not False:
            self._ended.append(event)

    def add(self, reading: Reading) -> None:
        if not (self._store.kinds and reading.iq and reading.detail) or reading.revises:
            return
        if not self._is_live:
            if reading.end_s < self._polled_s - self._recent.seconds / 2:  # it has rewound
                self._save_ended(math.inf, self._polled_s)
                self._polled_s = reading.start_s
            self._played_s = reading.end_s
        self._spools.add(self._recent.add(reading))

    def tick(self, now_s: float, under_way: Callable[[], list[Signal]], log: EventLog) -> None:
        at_s = self._played_s or now_s
        if at_s >= self._polled_s + self._recent.seconds / POLLS_PER_BUFFER:
            # Twice the margin, because a radio's samples reach the host a little late.
            self._save_ended(at_s - 2 * CLIP_MARGIN_S, at_s)
            if self._store.kinds:
                self._update_spools(under_way(), at_s)
            self._recent.expire(self._polled_s, at_s)
            self._polled_s = at_s
        self._emit_saved(now_s, log)

    def close(self, now_s: float, log: EventLog) -> None:
        began = time.monotonic()
        for entry in self._spools.entries:
            self._spools.stop(entry)
        self._save_ended(math.inf, now_s)
        for entry in self._spools.entries[:]:
            self._close_spool(entry)
        if self._wait_for_writer():
            self._store.finish()
        else:
            self._warn("the disk does not answer, so the last transmissions are not saved")
        self._converter.close()
        self._writer.close()
        self._emit_saved(now_s + (time.monotonic() - began) * self._is_live, log)

    def _update_spools(self, signals: list[Signal], now_s: float) -> None:
        """Opens a spool for each transmission that may outlast the buffer; closes unused ones."""
        spools, buffered_s = self._spools, self._recent.seconds
        for signal in sorted(signals, key=lambda signal: signal.first_s or 0.0):
            first_s = signal.first_s or 0.0
            if signal.new is False or now_s - first_s < buffered_s / 4:
                continue
            entry = spools.find(signal, first_s)
            if entry is None or (entry.coverage(signal, first_s) < 1 and entry not in self._early):
                entry = spools.open(signal, first_s, None, now_s) or entry
            for other in spools.entries:
                if other.coverage(signal, first_s):
                    other.needed_s = now_s
            is_stale = entry and entry.last.overlap_s(now_s, now_s) < -buffered_s
            if entry and is_stale and not self._saved_early(entry, signal):  # it may never end
                spools.stop(entry)
                outcome = self._write(entry, signal, first_s, signal.last_s or now_s)
                self._early.setdefault(entry, []).append((signal, outcome))
        for entry in spools.entries[:]:
            is_awaited = any(entry.coverage(event, event.start_s) for event in self._ended)
            if entry.needed_s < now_s - buffered_s / 2 and not is_awaited:
                self._close_spool(entry)

    def _save_ended(self, before_s: float, now_s: float) -> None:
        """Saves and lists the transmissions that ended by `before_s`."""
        due = [event for event in self._ended if event.end_s <= before_s]
        self._ended = [event for event in self._ended if event.end_s > before_s]
        for event in due:
            if self._writer.has_capacity(MAX_QUEUED_WRITES):
                outcome = self._save(event, now_s) if self._store.kinds else _Outcome()
                self._writer.put(partial(self._add_row, event, outcome))

    def _save(self, event: TransmissionEvent, now_s: float) -> _Outcome:
        """Prefers the buffer to an open spool, since the centre and the width are now known."""
        entry = self._spools.find(event, event.start_s)
        if entry and (outcome := self._saved_early(entry, event)):
            return outcome
        use_buffer = not entry or event.start_s - CLIP_MARGIN_S >= self._recent.since_s
        if use_buffer and (fresh := self._spools.open(event, event.start_s, event.end_s, now_s)):
            outcome = self._write(fresh, event, event.start_s, event.end_s)
            self._close_spool(fresh)
            return outcome
        if entry:
            return self._write(entry, event, event.start_s, event.end_s)
        self._warn("--save: some transmissions have no file, as their samples were gone by then")
        return _Outcome()

    def _saved_early(self, entry: OpenSpool, box: Box) -> _Outcome | None:
        for old, outcome in self._early.get(entry, ()):
            if abs(old.center_hz - box.center_hz) <= max(old.width_hz, box.width_hz) / 2:
                return outcome
        return None

    def _write(self, entry: OpenSpool, box: Box, start_s: float, end_s: float) -> _Outcome:
        outcome, start_s = _Outcome(), start_s - entry.offset_s
        dates = self._dates or (lambda at_s: entry.epoch + at_s)
        end_s = max(self._spools.sample_time(entry, end_s), start_s)
        clip = Clip(box, start_s, end_s, entry.spool, dates, entry.last.quiet_s)

        def write_files() -> None:
            outcome.date = clip.date(clip.start_s)
            outcome.files = self._store.store(clip) if clip.spans_s else []
            if outcome.files:
                self._saved.put(_event_fields(clip, entry.offset_s) | {"files": outcome.files})

        self._after_conversion(write_files)
        return outcome

    def _close_spool(self, entry: OpenSpool) -> None:
        self._spools.entries.remove(entry)
        self._early.pop(entry, None)
        self._after_conversion(entry.spool.close)

    def _after_conversion(self, task: Callable[[], object]) -> None:
        """Has the writer run a task once the samples queued so far are in their spools."""
        converted = threading.Event()
        self._converter.put(converted.set, 0)
        self._writer.put(lambda: converted.wait() and task())

    def _add_row(self, event: TransmissionEvent, outcome: _Outcome) -> None:
        dates = self._dates or (lambda at_s: event.time - event.at_s + at_s)
        path = outcome.files[0].path if outcome.files else None
        self._store.add_row(event, outcome.date or dates(event.start_s), path)

    def _emit_saved(self, now_s: float, log: EventLog) -> None:
        while not self._saved.empty():
            log.emit(SavedEvent(**log.stamp(), **self._saved.get(), at_s=now_s))

    def _wait_for_writer(self) -> bool:
        """Returns False if the disk is dead. A long file is slow too, but keeps the CPU busy."""
        cpu_s = time.process_time()
        while not self._writer.wait(0, DISK_TIMEOUT_S):
            before_s, cpu_s = cpu_s, time.process_time()
            if cpu_s - before_s < DISK_TIMEOUT_S / 20:
                return False
        return True


def _event_fields(clip: Clip, offset_s: float) -> dict[str, Any]:
    start_s, end_s = (round(at_s + offset_s, 6) for at_s in clip.held_s)
    fields = {key: getattr(clip.box, key) for key in ("center_hz", "width_hz", "snr_db", "name")}
    fields |= {"lost_s": round(clip.lost_s, 6), "whole": clip.is_whole}
    return fields | {"start_s": start_s, "end_s": end_s}
