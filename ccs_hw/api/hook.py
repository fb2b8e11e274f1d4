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

SLOW_HOOK_S, HOOK_TIMEOUT_S = 5.0, 600.0
"""A run of the command gets a warning after the first time, and is killed after the second."""
EXIT_WAIT_S = 8.0  # a scan that has ended waits this long for the queued runs
RESULT_WAIT_S = 1.0
"""The result waits this long for each run, so that it can include their warnings."""
MAX_QUEUED_FILES = 10_000


class Hook:
    """Runs the command on one file at a time. Its output goes to standard error."""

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
        self._worker = Worker("ccs hook", lambda error: warn(f"--on-save cannot be run: {error}"))
        self._is_closed = threading.Event()

    def __call__(self, path: Path) -> None:
        if self._worker.load < MAX_QUEUED_FILES:
            self._worker.put(partial(self._run, path))
        else:
            self._warn(f"--on-save is {MAX_QUEUED_FILES} files behind, and is not run for some")

    def finish(self) -> None:
        self._worker.wait(0, RESULT_WAIT_S)

    def close(self) -> None:
        if not self._worker.wait(0, EXIT_WAIT_S):
            self._is_closed.set()
            skipped = f"the last {self._worker.load - 1:.0f} file(s)"
            self._warn(f"--on-save is left running, and was not started for {skipped}")
        self._worker.close()

    def _run(self, path: Path) -> None:
        if self._is_closed.is_set():
            return
        # A new session shields it from the Ctrl-C that ends a watch. It writes to a file so that
        # it cannot hold our pipes open.
        with tempfile.TemporaryFile() as output:
            process = subprocess.Popen(
                [*self._words, str(path)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
            try:
                process.wait(SLOW_HOOK_S)
            except subprocess.TimeoutExpired:
                self._warn(f"--on-save is slow: it takes over {SLOW_HOOK_S:g} s for a file")
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(HOOK_TIMEOUT_S)
                process.kill()
            output.seek(0)
            with contextlib.suppress(OSError), open(2, "wb", closefd=False) as errors:
                shutil.copyfileobj(output, errors)
        if status := process.wait():
            self._warn(f"--on-save failed for a file, with status {status}")
