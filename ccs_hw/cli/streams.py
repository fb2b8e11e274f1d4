"""The standard streams that a scan prints to."""

import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

from ccs_hw.cli.common import SUBSTITUTE, warn
from ccs_hw.events.outage import Outage
from ccs_hw.formats.stream import NonBlockingWriter
from ccs_hw.settings import Settings


@contextmanager
def standard_streams(settings: Settings, *, rows_on_stdout: bool) -> Iterator[None]:
    """Lets a watch survive a stream that stalls or fails.

    With `rows_on_stdout`, everything else that is printed goes to standard error.
    """
    blocks = settings.backend == "replay"  # a recording can wait for a slow reader
    with ExitStack() as stack:
        if settings.watch:
            silent = Outage("standard error", lambda _: None)
            stack.enter_context(redirect_stderr(_fault_tolerant(sys.stderr, silent, blocks, stack)))
        if rows_on_stdout:
            stack.enter_context(redirect_stdout(sys.stderr))
        elif settings.watch:
            outage = Outage("standard output", warn)
            stack.enter_context(redirect_stdout(_fault_tolerant(sys.stdout, outage, blocks, stack)))
        yield


def _fault_tolerant(text: TextIO, outage: Outage, blocks: bool, stack: ExitStack) -> TextIO:
    try:
        descriptor = text.fileno()
    except OSError:  # the caller has redirected it to memory
        return text
    text.flush()
    stream = NonBlockingWriter(descriptor, outage, blocking=blocks)
    stack.callback(stream.close)
    lines = _LineBuffer(stream, descriptor, text.isatty())
    return stack.enter_context(io.TextIOWrapper(lines, text.encoding, SUBSTITUTE, None, True, True))


class _LineBuffer(io.BytesIO):
    """Passes on the printed text at each flush, so that lines are kept or dropped whole."""

    def __init__(self, stream: NonBlockingWriter, descriptor: int, is_terminal: bool) -> None:
        self._stream, self._descriptor, self._is_terminal = stream, descriptor, is_terminal
        self._parts: list[bytes] = []

    def write(self, data: Any, /) -> int:
        self._parts.append(bytes(data))
        return len(data)

    def flush(self) -> None:
        parts, self._parts = self._parts, []
        if parts:
            self._stream.write(b"".join(parts))

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return self._is_terminal
