import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture
def start():
    """Start an installed command in the background. It is killed when the test ends."""
    processes = []

    def start(name, *args, stdout=subprocess.PIPE, **options):
        argv = [Path(sys.executable).with_name(name), *map(str, args)]
        processes.append(subprocess.Popen(argv, stdout=stdout, text=True, **options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def dashboard(start):
    """Start ccs-dashboard on a free port, and give its process with the address as `url`."""

    def dashboard(*args):
        process = start("ccs-dashboard", "--port", 0, "--no-browser", *args)
        process.url = process.stdout.readline().strip()
        return process

    return dashboard
