"""How a scan responds to operating-system signals."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ccs_hw.formats.stream import STOPPING


@contextmanager
def interruptible() -> Iterator[threading.Event]:
    """Yields an event that Ctrl-C and SIGTERM set, so that even repeats end the scan cleanly."""
    stop = threading.Event()
    STOPPING.clear()

    def handle() -> None:
        for event in (stop, STOPPING):
            threading.Thread(target=event.set).start()  # the interrupted code may hold its lock

    with _handled(signal.SIGINT, handle), _handled(signal.SIGTERM, handle):
        yield stop


@contextmanager
def handle_hangups() -> Iterator[None]:
    """Treats SIGHUP as SIGTERM if the terminal has closed, and otherwise ignores it.

    By convention it then asks for the outputs to be reopened, which every write does anyway.
    """
    terminals = [descriptor for descriptor in (0, 1, 2) if os.isatty(descriptor)]

    def handle() -> None:
        if not all(map(os.isatty, terminals)):
            signal.raise_signal(signal.SIGTERM)

    if not hasattr(signal, "SIGHUP") or signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        yield  # Windows, or nohup
    else:
        with _handled(signal.SIGHUP, handle):
            yield


@contextmanager
def _handled(number: int, handle: Callable[[], None]) -> Iterator[None]:
    before = signal.signal(number, lambda *_: handle())
    try:
        yield
    finally:
        signal.signal(number, before)
