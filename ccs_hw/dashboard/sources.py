"""What the page can show: a live scanner, or a journal."""

import io
import math
import threading
from pathlib import Path
from typing import Protocol

from ccs_hw.dashboard.follower import Follower
from ccs_hw.dashboard.playback import Playback
from ccs_hw.events.codec import Malformed
from ccs_hw.events.journal import open_journal
from ccs_hw.events.subscriber import Subscriber
from ccs_hw.events.types import Event, StopEvent

_TAPE_BYTES = 32 << 20


class Source(Protocol):
    name: str
    lock: threading.Lock
    """Held while the follower is read or changed."""
    playback: Playback | None

    @property
    def link(self) -> str: ...

    def follower(self, at_s: float | None) -> Follower:
        """At a moment of the playback, or else the latest."""

    def work(self, stop: threading.Event) -> None:
        """Take in events, on a thread of its own."""


class Live:
    """A scanner. A short run is also kept whole, since it may be over before anyone looks."""

    def __init__(self, subscriber: Subscriber) -> None:
        self.name = subscriber.endpoint
        self.lock = threading.Lock()
        self.playback: Playback | None = None
        self._subscriber = subscriber
        self._follower = Follower()
        self._tape: io.BytesIO | None = None

    @property
    def link(self) -> str:
        return self._subscriber.link

    def follower(self, at_s: float | None = None) -> Follower:
        if at_s is None or self.playback is None or at_s >= self.playback.end_s:
            return self._follower
        return self.playback.seek(at_s)

    def work(self, stop: threading.Event) -> None:
        try:
            while not stop.is_set():
                if isinstance(self.step(0.1), StopEvent) and self._tape:
                    self._tape.seek(0)
                    playback, self._tape = Playback(self._tape), None
                    playback.load()
                    self.playback = playback
        finally:
            self._subscriber.close()

    def step(self, timeout_s: float) -> Event | None:
        """Take one message, if one comes in time."""
        if self._follower.needs_snapshot:
            self._subscriber.ask_for_snapshot()
        try:
            data = self._subscriber.receive(timeout_s)
        except Malformed as error:
            self._follower.skip(error)
            return None
        if data is None:
            return None
        with self.lock:
            before = self._follower.run
            event = self._follower.take(data)
            if self._follower.run is not before:
                self._tape, self.playback = io.BytesIO(), None
        if event and self._tape:
            if self._tape.tell() + len(data) > _TAPE_BYTES:
                self._tape = None
            else:
                self._tape.write(data.replace(b"\n", b" ") + b"\n")
        return event


class Saved:
    link = "journal"

    def __init__(self, path: Path) -> None:
        self.name = path.name.encode(errors="replace").decode()
        self.lock = threading.Lock()
        self._playback = Playback(open_journal(path))
        self.playback: Playback | None = self._playback

    def follower(self, at_s: float | None) -> Follower:
        return self._playback.seek(math.inf if at_s is None else at_s)

    def work(self, stop: threading.Event) -> None:
        self._playback.load()
