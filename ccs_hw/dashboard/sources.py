"""The sources that the page can show: a live scanner, a journal, or a site in the history."""

import io
import threading
import time
from pathlib import Path
from typing import NamedTuple

from ccs_hw.dashboard.playback import JournalPlayback
from ccs_hw.events.codec import Malformed
from ccs_hw.events.follower import Follower
from ccs_hw.events.journal import open_journal
from ccs_hw.events.subscriber import Subscriber
from ccs_hw.events.types import Event, SnapshotEvent, StopEvent
from ccs_hw.history.database import History
from ccs_hw.history.writer import HistoryWriter

_MAX_REPLAY_BYTES = 32 << 20
_FLUSH_S, _DRAIN_S = 0.1, 1.0


class SourceStatus(NamedTuple):
    link: str
    silent_s: float = 0.0  # since the scanner's last event
    behind_s: float = 0.0  # since the receive queue was last empty


class PageSource:
    """A site in the history. Subclasses add a source of events."""

    def __init__(self, name: str, history: History) -> None:
        self.name, self.history = name, history
        self.lock = threading.Lock()  # held while a follower is read or changed
        self.playback: JournalPlayback | None = None
        self._follower = Follower()
        self._writer = HistoryWriter(history, name)

    def status(self) -> SourceStatus:
        return SourceStatus("history")

    def follower(self, at_s: float | None = None) -> Follower:
        """Returns the state at a moment of the playback, or else the latest state."""
        if at_s is None or self.playback is None or at_s >= self.playback.end_s:
            return self._follower
        return self.playback.seek(at_s)

    def work(self, stop: threading.Event) -> None:
        """Reads events until `stop` is set. It runs in its own thread."""


class Live(PageSource):
    """A running scanner. A short run is kept for replay, since it may end before anyone looks."""

    def __init__(self, subscriber: Subscriber, history: History) -> None:
        super().__init__(subscriber.endpoint, history)
        self._subscriber = subscriber
        self._replay: io.BytesIO | None = None
        self._received_at = self._drained_at = self._flushed_at = time.monotonic()

    def status(self) -> SourceStatus:
        now = time.monotonic()
        return SourceStatus(self._subscriber.link, now - self._received_at, now - self._drained_at)

    def work(self, stop: threading.Event) -> None:
        try:
            while not stop.is_set():
                if isinstance(self.step(0.1), StopEvent) and self._replay:
                    self._replay.seek(0)
                    playback, self._replay = JournalPlayback(self._replay), None
                    playback.load(threading.Lock())
                    self.playback = playback
        finally:
            self.close()

    def close(self) -> None:
        """Stores the queued events and the unfinished waterfall rows."""
        deadline = time.monotonic() + _DRAIN_S
        while time.monotonic() < deadline and self.step(0):
            pass
        self._subscriber.close()
        self._writer.close()

    def step(self, timeout_s: float) -> Event | None:
        """Handles one message, if one arrives in time."""
        if time.monotonic() - self._flushed_at > _FLUSH_S:
            self._flushed_at = time.monotonic()
            self._writer.flush(self.status().silent_s)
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
            event = self._follower.update(data)
            if self._follower.run is not before:
                self._replay, self.playback = io.BytesIO(), None
            if event and self._follower.run:
                self._writer.add(event, self._follower.run)
                # A snapshot is not a heartbeat, since a hung scan still sends them.
                if not isinstance(event, SnapshotEvent) or self._follower.run is not before:
                    self._received_at = time.monotonic()
        if event and self._replay:
            if self._replay.tell() + len(data) > _MAX_REPLAY_BYTES:
                self._replay = None
            else:
                self._replay.write(data.replace(b"\n", b" ") + b"\n")
        return event


class Saved(PageSource):
    """A journal file."""

    def __init__(self, path: Path, history: History) -> None:
        super().__init__(path.name.encode(errors="replace").decode(), history)
        self.playback = JournalPlayback(open_journal(path))
        self._follower = self.playback.latest.follower

    def status(self) -> SourceStatus:
        return SourceStatus("journal")

    def work(self, stop: threading.Event) -> None:
        assert self.playback
        self.playback.load(self.lock, self._writer.add, stop.is_set)
        self._writer.close()
