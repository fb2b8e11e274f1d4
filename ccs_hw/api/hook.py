"""`--on-save`: a user's command, run for each finished file while the scan goes on."""

import contextlib
import shlex
import shutil
import subprocess
import tempfile
import threading
from functools import partial
from pathlib import Path

from ccs_drivers.errors import InputError, Warn
from ccs_hw.scan.record.worker import Worker

SLOW_S, LAST_WAIT_S, LONGEST_S = 5.0, 8.0, 600.0
"""After so long a run gets a warning, is not waited for by a scan that has ended, and is killed."""
BRIEF_S = 1.0
"""The result waits this long for each run, so that it can hold their warnings."""
MOST_WAITING = 10_000


class Hook:
    """One at a time, in order. What it prints goes to standard error, clear of the result."""

    def __init__(self, command: str, warn: Warn) -> None:
        try:
            self._words = shlex.split(command)
        except ValueError as error:
            raise InputError(f"--on-save {command!r}: {str(error).lower()}") from error
        if not self._words or not shutil.which(self._words[0]):
            raise InputError(
                f"--on-save {command!r} names no program that can be run; give its path. "
                "For a pipe or a redirection, write a script: no shell is used"
            )
        self._warn = warn
        self._desk = Worker("ccs hook", lambda error: warn(f"--on-save cannot be run: {error}"))
        self._is_closed = threading.Event()

    def __call__(self, path: Path) -> None:
        if self._desk.load < MOST_WAITING:
            self._desk.put(partial(self._run, path))
        else:
            self._warn(f"--on-save is {MOST_WAITING} files behind, and is not run for some")

    def finish(self) -> None:
        self._desk.wait(0, BRIEF_S)

    def close(self) -> None:
        if not self._desk.wait(0, LAST_WAIT_S):
            self._is_closed.set()
            self._warn(
                f"--on-save is left running, and was not started for the last "
                f"{self._desk.load - 1:.0f} file(s)"
            )
        self._desk.close()

    def _run(self, path: Path) -> None:
        if self._is_closed.is_set():
            return
        # Its own session keeps it from the Ctrl-C that ends a watch, and a file from our pipes.
        with tempfile.TemporaryFile() as said:
            process = subprocess.Popen(
                [*self._words, str(path)],
                stdin=subprocess.DEVNULL,
                stdout=said,
                stderr=said,
                start_new_session=True,
            )
            try:
                process.wait(SLOW_S)
            except subprocess.TimeoutExpired:
                self._warn(f"--on-save is slow: it takes over {SLOW_S:g} s for a file")
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(LONGEST_S)
                process.kill()
            said.seek(0)
            with contextlib.suppress(OSError), open(2, "wb", closefd=False) as errors:
                shutil.copyfileobj(said, errors)
        if status := process.wait():
            self._warn(f"--on-save failed for a file, with status {status}")
