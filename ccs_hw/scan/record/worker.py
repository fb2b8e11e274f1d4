"""Runs tasks in order on a daemon thread, so that a slow disk cannot block the scan or its exit."""

import queue
import threading
from collections.abc import Callable

BLOCKING_SHARE = 1 / 16
"""A source that can wait uses only this share of the capacity, which keeps the worker busy."""


class Worker:
    def __init__(
        self,
        name: str,
        on_error: Callable[[Exception], None],
        on_overload: Callable[[], None] | None = None,
    ) -> None:
        """If `on_overload` is given, a full queue calls it instead of blocking."""
        self._on_error, self._on_overload = on_error, on_overload
        self._changed = threading.Condition()
        self._tasks = queue.SimpleQueue[tuple[Callable[[], object], float] | None]()
        self._unfinished = 0
        self.load = 0.0  # the total weight of the unfinished tasks
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)

    def put(self, task: Callable[[], object], weight: float = 1.0) -> None:
        with self._changed:
            if not self._thread.ident:
                self._thread.start()
            self._unfinished += 1
            self.load += weight
            self._tasks.put((task, weight))

    def wait(self, load: float, timeout_s: float | None) -> bool:
        """Waits until at most `load` is left. Returns False if one task exceeds the timeout."""
        with self._changed:
            while self._unfinished and (self.load > load or not load):
                if not self._changed.wait(timeout_s):
                    return False
        return True

    def has_capacity(self, load: float) -> bool:
        if not self._on_overload:
            return self.wait(load * BLOCKING_SHARE, None)
        if not (has_capacity := self.wait(load, 0.0)):
            self._on_overload()
        return has_capacity

    def close(self) -> None:
        """Lets the thread end once the queue is empty."""
        self._tasks.put(None)

    def _work(self) -> None:
        while item := self._tasks.get():
            task, weight = item
            try:
                task()
            except Exception as error:  # later tasks may still succeed
                self._on_error(error)
            with self._changed:
                self._unfinished -= 1
                self.load -= weight
                self._changed.notify_all()
