import contextlib
import functools
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from hypothesis import settings

from ccs_drivers.emulator import load_scene
from ccs_drivers.errors import ReceiverFault
from ccs_drivers.pluto.discovery import load_libiio

pytest_plugins = [
    "tests.cli.harness",
    "tests.dashboard.browser",
    "tests.events.broker",
    "tests.scan.sweep_harness",
]

CASES = Path(__file__).with_name("cases")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def missing(what):
    """Skips the test because a dependency is missing, or fails it in CI, which must run it."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what)


@pytest.fixture(autouse=True)
def private_home(monkeypatch, tmp_path):
    """No test reads the user's calibrations or reaches the user's boards."""
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.delenv("CCS_PLUTO_URIS", raising=False)


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("CCS_TEST_DATA", "")
    if not folder or not Path(folder).is_dir():
        missing("set CCS_TEST_DATA to the folder of real recordings and channel lists")
    return Path(folder)


@pytest.fixture(scope="session")
def made(tmp_path_factory):
    """Returns the folder that a script in `cases` writes, as in made("surveys")."""

    @functools.cache
    def make(kind):
        folder = tmp_path_factory.mktemp(kind)
        subprocess.run([sys.executable, CASES / f"make_{kind}.py", folder], check=True)
        return folder

    return make


@pytest.fixture(scope="session")
def scene_named():
    return lambda name: load_scene(CASES / "scenes" / f"{name}.yaml")


@pytest.fixture(scope="session")
def libiio():
    try:
        load_libiio()
    except ReceiverFault:
        missing("libiio 0.x is not installed (Debian: libiio0)")


@pytest.fixture(scope="session")
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        missing("Chromium is not installed (Debian: chromium)")
    return path


@pytest.fixture(scope="session")
def command():
    """Runs an installed command, as in command("ccs-scan", "--json")."""

    def run(name, *args, **options):
        argv = [Path(sys.executable).with_name(name), *map(str, args)]
        return subprocess.run(argv, capture_output=True, text=True, timeout=120, **options)

    return run


@pytest.fixture
def fifo(tmp_path):
    """Makes a named pipe and writes chunks to it. If it `stalls`, the writer keeps it open."""
    done = threading.Event()

    def start(chunks, stalls=False):
        def write():
            with contextlib.suppress(BrokenPipeError), path.open("wb", buffering=0) as file:
                file.writelines(chunks)
                done.wait(60 * stalls)

        os.mkfifo(path := tmp_path / "pipe")
        threading.Thread(target=write, daemon=True).start()
        return path

    yield start
    done.set()
