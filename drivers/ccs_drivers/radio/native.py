"""Calls into C libraries, which may never return, and which print as they please."""

import ctypes
import os
import queue
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.radio.device import CHECK_CABLE, TIMEOUT_S

T = TypeVar("T")

KEPT_BYTES = 1 << 16


class _Hush:
    """While any thread is inside it, C's `stderr` leads to a pipe, where the drivers can read it.

    Python writes to the file descriptor, so its own output is untouched. This needs a C library
    whose `stderr` can be assigned to, and does nothing with others.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()  # a finalizer may come in at any point
        self._depth = self._dropped = 0
        self._before: int | None = None
        self._said = b""

    @cached_property
    def _pipe(self) -> tuple[ctypes.c_void_p, int, int] | None:
        """The variable, a C stream for it, and the other end of that."""
        libc = ctypes.CDLL(None) if os.name == "posix" else None
        if libc is None or not (sys.platform == "darwin" or hasattr(libc, "gnu_get_libc_version")):
            return None
        ends = os.pipe()
        for end in ends:
            os.set_blocking(end, False)
        libc.fdopen.restype = ctypes.c_void_p
        stream = libc.fdopen(ends[1], b"w")
        libc.setbuf(ctypes.c_void_p(stream), None)
        name = "__stderrp" if sys.platform == "darwin" else "stderr"
        return ctypes.c_void_p.in_dll(libc, name), stream, ends[0]

    def __enter__(self) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1 and self._pipe:
                variable, stream, _ = self._pipe
                self._before, variable.value = variable.value, stream

    def __exit__(self, *_: object) -> None:
        with self._lock:
            if self._depth == 1 and self._pipe:
                self._pipe[0].value = self._before
            self._depth -= 1

    def mark(self) -> int:
        """How much has been printed so far."""
        with self._lock, suppress(BlockingIOError):
            if self._pipe:
                said = self._said + os.read(self._pipe[2], KEPT_BYTES)
                self._said = said[-KEPT_BYTES:]
                self._dropped += len(said) - len(self._said)
        return self._dropped + len(self._said)

    def since(self, mark: int) -> str:
        """What any thread has printed."""
        with self._lock:
            self.mark()
            return self._said[max(0, mark - self._dropped) :].decode(errors="replace")


hush = _Hush()


def within(seconds: float, work: Callable[[], T]) -> T:
    """Raises `TimeoutError` if the work is late, and leaves it to end in its own thread."""
    results: list[T] = []
    errors: list[Exception] = []

    def run() -> None:
        with hush:
            try:
                results.append(work())
            except Exception as error:
                errors.append(error)

    thread = threading.Thread(target=run, name="radio call", daemon=True)
    thread.start()
    thread.join(seconds)
    if results:
        return results.pop()
    raise errors.pop() if errors else TimeoutError("timed out")


class NativeThread:
    """The one thread that uses a radio's handle, so that none frees it under a call that hangs.

    After any fault it takes no more work, and runs `release` as soon as it can.
    """

    def __init__(self, uri: str, release: Callable[[], None]) -> None:
        self._uri, self._release = uri, release
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
        self._jobs = queue.SimpleQueue()
        self._stopped = False
        self._thread = threading.Thread(target=self._run, name="radio call", daemon=True)
        self._thread.start()

    def call(self, action: str, work: Callable[[], T], seconds: float = TIMEOUT_S) -> T:
        if self._stopped:
            raise ReceiverFault(f"{self._uri} is not connected")
        future: Future[T] = Future()
        self._jobs.put((work, future))
        try:
            return future.result(seconds)
        except OSError as error:
            self.stop()
            cause = "no answer" if isinstance(error, TimeoutError) else error
            raise ReceiverFault(f"{self._uri}: cannot {action}: {cause}; {CHECK_CABLE}") from None
        except (ReceiverFault, KeyboardInterrupt):
            self.stop()
            raise

    def stop(self, wait_s: float = 0.0) -> bool:
        """Whether the handle is released by then."""
        self._stopped = True
        self._jobs.put(None)
        self._thread.join(wait_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        with hush:
            while job := self._jobs.get():
                work, future = job
                try:
                    future.set_result(work())
                except Exception as error:
                    future.set_exception(error)
            self._release()


def library_names(stem: str, versions: Sequence[str], platform: str = sys.platform) -> list[str]:
    if platform == "win32":  # where ctypes does not search PATH
        files = [f"{stem}.dll", f"lib{stem}.dll", *(f"{stem}-{v}.dll" for v in versions)]
        folders = ["", *filter(None, os.environ.get("PATH", "").split(os.pathsep))]
    elif platform == "darwin":  # the loader knows neither Homebrew's folders nor MacPorts'
        files = [*(f"lib{stem}.{v}.dylib" for v in versions), f"lib{stem}.dylib"]
        folders = ["", f"{sys.prefix}/lib", "/opt/homebrew/lib", "/usr/local/lib", "/opt/local/lib"]
    else:
        files, folders = [f"lib{stem}.so.{v}" for v in versions], [""]
    return [str(Path(folder, file)) for folder in folders for file in files]


def load_library(
    stem: str,
    versions: Sequence[str],
    calls: Mapping[str, tuple[Any, ...]],
    missing: str,
    also: Sequence[str] = (),
) -> Any:
    """The first that loads and has all the `calls`, each given as its result and its arguments.

    The paths in `also` are tried after the usual names.
    """

    def attempt(name: str | None) -> Any:
        with suppress(OSError, AttributeError):
            if name:
                library = ctypes.CDLL(name)
                for call, (result, *arguments) in calls.items():
                    function = getattr(library, call)
                    function.restype, function.argtypes = result, arguments
                return library
        return None

    from ctypes.util import find_library  # it runs other programs, so it comes last

    names = [*library_names(stem, versions), *also]
    if library := next(filter(None, map(attempt, names)), None) or attempt(find_library(stem)):
        return library
    raise ReceiverFault(missing)
