"""What the page can show: a live scanner, a journal, or a site that only the history knows."""

import io
import math
import threading
import time
from pathlib import Path

from ccs_hw.dashboard.playback import JournalPlayback
from ccs_hw.events.codec import Malformed
from ccs_hw.events.follower import Follower
from ccs_hw.events.journal import open_journal
from ccs_hw.events.subscriber import Subscriber
from ccs_hw.events.types import Event, SnapshotEvent, StopEvent
from ccs_hw.history.database import History
from ccs_hw.history.writer import HistoryWriter

_TAPE_BYTES = 32 << 20
_FLUSH_S, _DRAIN_S = 0.1, 1.0


class PageSource:
    """A site in the history. As it is, it has no more than that to show."""

    def __init__(self, name: str, history: History) -> None:
        self.name, self.history = name, history
        self.lock = threading.Lock()
        """Held while the follower is read or changed."""
        self.playback: JournalPlayback | None = None

    @property
    def link(self) -> str:
        return "history"

    @property
    def silent_s(self) -> float:
        """Since the scanner's last event."""
        return 0.0

    @property
    def behind_s(self) -> float:
        """Since there was last no event waiting to be read."""
        return 0.0

    def follower(self, at_s: float | None) -> Follower:
        """At a moment of the playback, or else the latest."""
        return (
            self.playback.seek(math.inf if at_s is None else at_s) if self.playback else Follower()
        )

    def work(self, stop: threading.Event) -> None:
        """Take in events, on a thread of its own."""


class Live(PageSource):
    """A scanner. A short run is also kept whole, since it may be over before anyone looks."""

    def __init__(self, subscriber: Subscriber, history: History) -> None:
        super().__init__(subscriber.endpoint, history)
        self._subscriber = subscriber
        self._follower = Follower()
        self._writer = HistoryWriter(history, self.name)
        self._tape: io.BytesIO | None = None
        self._heard_at = self._drained_at = self._flushed_at = time.monotonic()

    @property
    def link(self) -> str:
        return self._subscriber.link

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._heard_at

    @property
    def behind_s(self) -> float:
        return time.monotonic() - self._drained_at

    def follower(self, at_s: float | None = None) -> Follower:
        if at_s is None or self.playback is None or at_s >= self.playback.end_s:
            return self._follower
        return self.playback.seek(at_s)

    def work(self, stop: threading.Event) -> None:
        try:
            while not stop.is_set():
                if isinstance(self.step(0.1), StopEvent) and self._tape:
                    self._tape.seek(0)
                    playback, self._tape = JournalPlayback(self._tape), None
                    playback.load(threading.Lock())
                    self.playback = playback
        finally:
            self.close()

    def close(self) -> None:
        """Stores what has come so far, and the rows that are still open."""
        deadline = time.monotonic() + _DRAIN_S
        while time.monotonic() < deadline and self.step(0):
            pass
        self._subscriber.close()
        self._writer.close()

    def step(self, timeout_s: float) -> Event | None:
        """Take one message, if one comes in time."""
        if time.monotonic() - self._flushed_at > _FLUSH_S:
            self._flushed_at = time.monotonic()
            self._writer.flush(self.silent_s)
        if self._follower.needs_snapshot:
            self._subscriber.ask_for_snapshot()
        try:
            data = self._subscriber.receive(timeout_s)
        except Malformed as error:
            self._follower.skip(error)
            return None
        if data is None:
            self._drained_at = time.monotonic()
            return None
        with self.lock:
            before = self._follower.run
            event = self._follower.take(data)
            if self._follower.run is not before:
                self._tape, self.playback = io.BytesIO(), None
            if event and self._follower.run:
                self._writer.add(event, self._follower.run)
                # A snapshot is no sign of life: a scan that hangs still answers with one.
                if not isinstance(event, SnapshotEvent) or self._follower.run is not before:
                    self._heard_at = time.monotonic()
        if event and self._tape:
            if self._tape.tell() + len(data) > _TAPE_BYTES:
                self._tape = None
            else:
                self._tape.write(data.replace(b"\n", b" ") + b"\n")
        return event


class Saved(PageSource):
    def __init__(self, path: Path, history: History) -> None:
        super().__init__(path.name.encode(errors="replace").decode(), history)
        self.playback = JournalPlayback(open_journal(path))

    @property
    def link(self) -> str:
        return "journal"

    def work(self, stop: threading.Event) -> None:
        assert self.playback
        writer = HistoryWriter(self.history, self.name)
        self.playback.load(self.lock, writer.add, stop.is_set)
        writer.close()
