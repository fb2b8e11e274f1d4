"""Loads and calls C libraries, which may hang and may print to standard error."""

import ctypes.util
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from ccs_drivers.errors import ReceiverFault

T = TypeVar("T")

CONNECT_TIMEOUT_S = 3.5
SET_UP_TIMEOUT_S = 8.0
MAX_CAPTURED_BYTES = 1 << 16


class _StderrCapture:
    """Redirects C's `stderr` to a pipe that the drivers can read, while any thread is inside it.

    Python writes to the file descriptor, so its output is unaffected. The redirection needs a C
    library whose `stderr` can be assigned (glibc or macOS), and is skipped elsewhere.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()  # a finalizer may re-enter at any point
        self._depth = self._dropped = 0
        self._original: int | None = None
        self._output = b""

    @cached_property
    def _pipe(self) -> tuple[ctypes.c_void_p, int, int] | None:
        """C's `stderr` variable, a C stream that writes to the pipe, and the pipe's read end."""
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
                self._original, variable.value = variable.value, stream

    def __exit__(self, *_: object) -> None:
        with self._lock:
            if self._depth == 1 and self._pipe:
                self._pipe[0].value = self._original
            self._depth -= 1

    def mark(self) -> int:
        """Returns the number of bytes printed so far."""
        with self._lock, suppress(BlockingIOError):
            if self._pipe:
                output = self._output + os.read(self._pipe[2], MAX_CAPTURED_BYTES)
                self._output = output[-MAX_CAPTURED_BYTES:]
                self._dropped += len(output) - len(self._output)
        return self._dropped + len(self._output)

    def since(self, mark: int) -> str:
        """Returns what any thread has printed since `mark`."""
        with self._lock:
            self.mark()
            return self._output[max(0, mark - self._dropped) :].decode(errors="replace")


c_stderr = _StderrCapture()


def run_with_timeout(seconds: float, work: Callable[[], T]) -> T:
    """Raises `TimeoutError` if `work` is late, and leaves it to finish on its own thread."""
    results: list[T] = []
    errors: list[Exception] = []

    def run() -> None:
        with c_stderr:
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
    extra_paths: Sequence[str] = (),
) -> Any:
    """Returns the first library that loads and has all `calls`, each given as (result, *arguments).

    The paths in `extra_paths` are tried after the usual names. `missing` is the error message.
    """

    def candidates() -> Iterator[str | None]:
        yield from (*library_names(stem, versions), *extra_paths)
        yield ctypes.util.find_library(stem)  # last, because it runs other programs

    for name in filter(None, candidates()):
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(name)
            for call, (result, *arguments) in calls.items():
                function = getattr(library, call)
                function.restype, function.argtypes = result, arguments
            return library
    raise ReceiverFault(missing)
