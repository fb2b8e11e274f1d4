"""Plays a journal, and seeks to any moment in it, in bounded memory."""

import io
import math
import threading
import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import IO

from ccs_hw.events.follower import Follower, Run
from ccs_hw.events.journal import whole_lines
from ccs_hw.events.types import Event

_CHUNK_BYTES = 1 << 18


@dataclass
class _JournalCursor:
    """A position in the file. Runs play in sequence, so `at_s` includes the earlier runs."""

    follower: Follower
    offset: int
    before_s: float = 0.0

    @property
    def at_s(self) -> float:
        return self.before_s + (self.follower.run.state.at_s if self.follower.run else 0.0)

    def update(self, line: bytes, offset: int) -> Event | None:
        run, at_s = self.follower.run, self.at_s
        event, self.offset = self.follower.update(line), offset
        if self.follower.run is not run:
            self.before_s = at_s
        return event


class JournalPlayback:
    """`load` reads the file once and saves checkpoints. `seek` replays from the nearest one."""

    def __init__(self, file: IO[bytes]) -> None:
        """`file` must be positioned at a start event or a snapshot."""
        self._file = file
        first = _JournalCursor(Follower(), 0)
        self._opening = first.update(next(whole_lines(file)), file.tell())
        assert first.follower.run
        self.begin_s = self.end_s = first.at_s
        self.loaded = 0.0  # the share of the file that has been read
        self.runs = 1
        self._checkpoints = [first]
        self.latest = deepcopy(first)
        self._cursor, self._cursor_s = deepcopy(first), -math.inf
        self._size = file.seek(0, io.SEEK_END)
        channel_count = len(first.follower.run.state.start.channels)
        count = max(1, min(48, 2_000_000 // channel_count))  # Each checkpoint copies all channels.
        self._spacing = max(_CHUNK_BYTES, self._size // count)

    def load(
        self,
        lock: threading.Lock,
        listener: Callable[[Event, Run], None] = lambda *_: None,
        is_stopped: Callable[[], bool] = lambda: False,
    ) -> None:
        """Passes each event to `listener`. Until it ends, callers of `seek` must hold `lock`."""
        reader = self.latest
        assert self._opening and reader.follower.run
        listener(self._opening, reader.follower.run)
        while self.loaded < 1 and not is_stopped():
            with lock:  # Read in chunks, so that the page can show the first part.
                self._file.seek(reader.offset)
                pause = reader.offset + _CHUNK_BYTES
                for line in whole_lines(self._file):
                    run = reader.follower.run
                    if event := reader.update(line, self._file.tell()):
                        self.runs += reader.follower.run is not run
                        listener(event, reader.follower.run)
                    if reader.offset >= pause:
                        break
                self.end_s = reader.at_s
                self.loaded = 1 if reader.offset < pause else min(0.99, reader.offset / self._size)
                if reader.offset >= self._checkpoints[-1].offset + self._spacing:
                    self._checkpoints.append(deepcopy(reader))
            time.sleep(0.001)  # Locks are not fair, so the page could otherwise wait until the end.

    def seek(self, at_s: float) -> Follower:
        """Returns the state at `at_s`, which is valid until the next seek."""
        earlier = (one for one in reversed(self._checkpoints) if one.at_s < at_s)
        nearest = next(earlier, self._checkpoints[0])
        if self._cursor_s > at_s or self._cursor.offset < nearest.offset:
            self._cursor = deepcopy(nearest)
        cursor, self._cursor_s = self._cursor, at_s
        self._file.seek(cursor.offset)
        lines = whole_lines(self._file)
        while cursor.at_s < at_s and (line := next(lines, None)):
            cursor.update(line, self._file.tell())
        return cursor.follower
