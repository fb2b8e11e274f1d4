"""Work that is done in order on a thread of its own, so that a slow disk holds up nothing else."""

import threading
from collections import deque
from collections.abc import Callable

WAITING_SHARE = 1 / 16
"""A source that can wait needs only enough of the room to keep the desk busy."""


class Worker:
    def __init__(
        self,
        name: str,
        failed: Callable[[Exception], None],
        behind: Callable[[], None] | None = None,
    ) -> None:
        """With `behind`, that is called in place of waiting for room."""
        self._failed, self._behind = failed, behind
        self._changed = threading.Condition()
        self._tasks: deque[tuple[Callable[[], object], float]] = deque()
        """The first is the one in hand."""
        self.load = 0.0
        """The weight of the tasks that are not done."""
        self._is_closed = False
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)

    def put(self, task: Callable[[], object], weight: float = 1.0) -> None:
        with self._changed:
            if not self._thread.ident:
                self._thread.start()
            self._tasks.append((task, weight))
            self.load += weight
            self._changed.notify_all()

    def wait(self, load: float, patience_s: float | None) -> bool:
        """Until no more than that is left. False if a task took longer than the patience."""
        with self._changed:
            while self._tasks and (self.load > load or not load):
                if not self._changed.wait(patience_s):
                    return False
        return True

    def has_room(self, load: float) -> bool:
        if not self._behind:
            return self.wait(load * WAITING_SHARE, None)
        if not (has_room := self.wait(load, 0.0)):
            self._behind()
        return has_room

    def close(self) -> None:
        """Its thread ends when the work does."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._tasks or self._is_closed)
                if not self._tasks:
                    return
            try:
                self._tasks[0][0]()
            except Exception as error:  # the files that follow may fare better
                self._failed(error)
            with self._changed:
                self.load -= self._tasks.popleft()[1]
                self._changed.notify_all()
