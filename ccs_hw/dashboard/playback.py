"""A journal that can be shown as it stood at any moment, in bounded memory."""

import io
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import IO, Self

from ccs_hw.events.follower import Follower, Run
from ccs_hw.events.journal import whole_lines
from ccs_hw.events.types import Event

Listener = Callable[[Event, Run], None]


@dataclass
class _JournalCursor:
    """A place in the file. Runs play one after another, so a position adds up their clocks."""

    follower: Follower
    offset: int
    before_s: float = 0.0

    @property
    def at_s(self) -> float:
        return self.before_s + (self.follower.run.state.at_s if self.follower.run else 0.0)

    def take(self, line: bytes, offset: int) -> Event | None:
        run, at_s = self.follower.run, self.at_s
        event, self.offset = self.follower.take(line), offset
        if self.follower.run is not run:
            self.before_s = at_s
        return event

    def copy(self) -> Self:
        return replace(self, follower=self.follower.copy())


class JournalPlayback:
    """`load` reads the file once and leaves marks. A seek goes on from the nearest of them."""

    def __init__(self, file: IO[bytes]) -> None:
        """`file` is placed at a start event or a snapshot."""
        self._file = file
        self._lock = threading.Lock()
        first = _JournalCursor(Follower(), 0)
        self._opening = first.take(next(whole_lines(file)), file.tell())
        assert first.follower.run
        self.begin_s = self.end_s = first.at_s
        self.loaded = 0.0
        """The share of the file that has been read."""
        self.runs = 1
        self._marks = [first]
        self._latest = first.copy()
        self._cursor, self._cursor_s = first.copy(), -math.inf
        self._size = file.seek(0, io.SEEK_END)
        channel_count = len(first.follower.run.state.start.channels)
        self._spacing = max(1 << 18, self._size // max(1, min(48, 2_000_000 // channel_count)))

    def load(
        self,
        guard: threading.Lock,
        listener: Listener = lambda *_: None,
        is_stopped: Callable[[], bool] = lambda: False,
    ) -> None:
        """`guard` is held by whoever reads what a seek gave. `listener` is told of each event."""
        reader = self._latest
        assert self._opening and reader.follower.run
        listener(self._opening, reader.follower.run)
        while self.loaded < 1 and not is_stopped():
            with guard, self._lock:  # in short turns, so that the page can show the first part
                self._file.seek(reader.offset)
                pause = reader.offset + (1 << 18)
                for line in whole_lines(self._file):
                    run = reader.follower.run
                    if event := reader.take(line, self._file.tell()):
                        self.runs += reader.follower.run is not run
                        listener(event, reader.follower.run)
                    if reader.offset >= pause:
                        break
                self.end_s = reader.at_s
                self.loaded = 1 if reader.offset < pause else min(0.99, reader.offset / self._size)
                if reader.offset >= self._marks[-1].offset + self._spacing:
                    self._marks.append(reader.copy())
            time.sleep(0.001)  # locks are not fair, and the page would wait to the end

    def seek(self, at_s: float) -> Follower:
        """The run when the position reached `at_s`. It holds until the next seek."""
        with self._lock:
            if at_s >= self.end_s:
                return self._latest.follower
            mark = next((m for m in reversed(self._marks) if m.at_s < at_s), self._marks[0])
            if self._cursor_s > at_s or self._cursor.offset < mark.offset:
                self._cursor = mark.copy()
            cursor, self._cursor_s = self._cursor, at_s
            self._file.seek(cursor.offset)
            lines = whole_lines(self._file)
            while cursor.at_s < at_s and (line := next(lines, None)):
                cursor.take(line, self._file.tell())
            return cursor.follower
