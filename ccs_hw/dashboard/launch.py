"""Runs the dashboard as a child process of a scan, without importing the server."""

import contextlib
import subprocess
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ccs_drivers.errors import CcsError, InputError, Warn

_START_TIMEOUT_S = 60


@dataclass(frozen=True)
class Dashboard:
    url: str
    process: subprocess.Popen[str]


@contextlib.contextmanager
def launch(
    endpoint: str, *, warn: Warn, secret_key: Path | None = None, port: int | None = None
) -> Iterator[Dashboard]:
    """Serves the page for the publisher at `endpoint` until the block ends.

    The child exits when its standard input closes, so it ends even if this process is killed. It
    runs in a separate session, so the Ctrl-C that ends a watch does not end the page.
    """
    endpoint = endpoint.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
    arguments = [endpoint, str(secret_key or ""), "" if port is None else str(port)]
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "ccs_hw.dashboard.child", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
    except OSError as error:
        raise CcsError(f"the dashboard did not start: {error}; try ccs-dashboard") from error
    with process:
        try:
            assert process.stdout
            deadline = threading.Timer(_START_TIMEOUT_S, process.kill)
            deadline.start()
            try:
                answer = process.stdout.readline().strip()
            finally:
                deadline.cancel()
            if port is not None and answer.startswith("cannot serve"):
                raise InputError(f"{answer.partition(';')[0]}; choose another --dashboard-port")
            if not answer.startswith("http://"):
                cause = answer or "it gave no address"
                raise CcsError(f"the dashboard did not start: {cause}; try ccs-dashboard")
            yield Dashboard(answer, process)
            if process.poll():
                warn(f"the dashboard ended early, with status {process.returncode}")
        finally:
            process.kill()  # It has no data to save.
