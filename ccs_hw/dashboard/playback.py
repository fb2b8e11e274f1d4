"""A journal that can be shown as it stood at any moment, in bounded memory."""

import io
import math
import threading
from typing import IO, NamedTuple

from ccs_hw.dashboard.follower import Follower
from ccs_hw.events.journal import whole_lines
from ccs_hw.events.types import StartEvent


class _Mark(NamedTuple):
    at_s: float
    offset: int
    follower: Follower


class Playback:
    """`load` reads the file once and leaves marks. A seek goes on from the nearest of them."""

    def __init__(self, file: IO[bytes]) -> None:
        """`file` is placed at a start event or a snapshot."""
        self._file = file
        self._lock = threading.Lock()
        follower = Follower()
        follower.take(next(whole_lines(file)))
        assert follower.run
        self.begin_s = self.end_s = follower.run.state.at_s
        self.loaded = 0.0
        """The share of the file that has been read."""
        self.more_runs = False
        self._marks = [_Mark(self.begin_s, file.tell(), follower)]
        self._cursor: _Mark | None = None
        self._end = file.tell()
        self._size = file.seek(0, io.SEEK_END)
        channel_count = len(follower.run.state.start.channels)
        self._spacing = max(1 << 18, self._size // max(1, min(48, 2_000_000 // channel_count)))

    def load(self) -> None:
        follower = self._marks[0].follower.copy()
        run = follower.run
        assert run
        while self.loaded < 1:
            with self._lock:  # in short turns, so that the page can show the first part meanwhile
                self._file.seek(self._end)
                pause = self._end + (1 << 18)
                for line in whole_lines(self._file):
                    if isinstance(follower.take(line), StartEvent) or follower.run is not run:
                        self.more_runs = True
                        break
                    self._end = self._file.tell()
                    if self._end >= pause:
                        break
                self.end_s = run.state.at_s
                if self.more_runs or self._end < pause:
                    self.loaded = 1
                    break
                self.loaded = min(0.99, self._end / self._size)
                if self._end >= self._marks[-1].offset + self._spacing:
                    self._marks.append(_Mark(self.end_s, self._end, follower.copy()))

    def seek(self, at_s: float) -> Follower:
        """The run when its clock reached `at_s`. It holds until the next seek."""
        with self._lock:
            at_s = math.inf if at_s >= self.end_s else at_s
            mark = next((m for m in reversed(self._marks) if m.at_s < at_s), self._marks[0])
            cursor = self._cursor
            if cursor and cursor.at_s <= at_s and cursor.offset >= mark.offset:
                _, offset, follower = cursor
            else:
                offset, follower = mark.offset, mark.follower.copy()
            assert follower.run
            self._file.seek(offset)
            lines = whole_lines(self._file)
            while offset < self._end and follower.run.state.at_s < at_s:
                if (line := next(lines, None)) is None:
                    break
                follower.take(line)
                offset = self._file.tell()
            self._cursor = _Mark(min(at_s, self.end_s), offset, follower)
            return follower
