"""Tracks whether a scan has produced anything that justifies changing an existing output."""

from collections.abc import Iterator
from contextlib import contextmanager

from ccs_hw.events.types import Event, FaultEvent, LookEvent, StartEvent, StopEvent


class Progress:
    """An event sink. Before the start event, it describes a run that has succeeded."""

    def __init__(self) -> None:
        self.is_running = False
        self.has_heard = True
        self.has_failed = False
        """The scan has ended in a fault, or all of its receivers are down at present."""
        self._receivers = 0
        self._down: set[int] = set()

    def __call__(self, event: Event) -> None:
        if isinstance(event, LookEvent):
            self.has_heard |= bool(event.channels)
        elif isinstance(event, StartEvent):
            self.is_running, self.has_heard = True, False
            self._receivers = len(event.receivers)
        elif isinstance(event, FaultEvent) and event.kind != "overloaded":
            (self._down.add if event.kind == "failed" else self._down.discard)(event.receiver)
            self.has_failed = len(self._down) == self._receivers
        elif isinstance(event, StopEvent):
            self.is_running = False
            self.has_failed |= event.result.status == "failed"

    @contextmanager
    def noting_failure(self) -> Iterator[None]:
        """Marks a running scan as failed if the block raises. Ctrl-C is a watch's normal end."""
        try:
            yield
        except Exception:
            self.has_failed |= self.is_running
            raise
