"""Fixtures that run the real radio libraries and SoapySDR modules over stand-ins, in
subprocesses."""

import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from tests.conftest import missing
from tests.drivers.harness import CARRIERS_HZ, TONES_HZ, Remote, wait_until
from tools.stand_ins import stand_in


def with_module(radio, module, tones_hz, tmp_path_factory):
    """Returns the environment for a process with the radio's stand-in and one SoapySDR module."""
    modules = list(Path("/usr/lib").glob(f"*/SoapySDR/modules0.8/lib{module}Support.so"))
    if not (modules and shutil.which("cc") and shutil.which("ldd")):
        missing("the radios' libraries are not installed (see tools/system_packages.sh)")
    return stand_in(radio, modules[0], tmp_path_factory.mktemp(radio)) | {
        "SOAPY_SDR_ROOT": str(tmp_path_factory.mktemp("empty")),
        "SOAPY_SDR_PLUGIN_PATH": str(modules[0]),
        "FAKE_TONES": ",".join(map(str, tones_hz)),
        "FAKE_CTRL_US": "100",
    }


@pytest.fixture(scope="session")
def dongle_env(tmp_path_factory):
    """The environment for a process that sees one R820T, which receives `TONES_HZ`."""
    if not shutil.which("rtl_tcp"):
        missing("rtl_tcp is not installed (see tools/system_packages.sh)")
    return with_module("dongle", "rtlsdr", TONES_HZ, tmp_path_factory)


@pytest.fixture(scope="session")
def hackrf_env(tmp_path_factory):
    return with_module("hackrf", "HackRF", CARRIERS_HZ, tmp_path_factory)


@pytest.fixture(scope="session")
def airspy_env(tmp_path_factory):
    return with_module("airspy", "airspy", CARRIERS_HZ, tmp_path_factory)


@pytest.fixture(scope="session")
def processes():
    started = {}
    yield started
    for process in started.values():
        process.end()


def _process_with(environment):
    @pytest.fixture
    def process(processes, request):
        if environment not in processes:
            processes[environment] = Remote(request.getfixturevalue(environment))
        yield processes[environment]
        processes[environment].reset()

    return process


remote, hackrf, airspy = map(_process_with, ("dongle_env", "hackrf_env", "airspy_env"))


@pytest.fixture
def rtl_tcp(dongle_env):
    """The URI of a real rtl_tcp server, which runs over the stand-in."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    argv = ["stdbuf", "-oL", "rtl_tcp", "-a", "127.0.0.1", "-p", str(port)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(argv, env=dongle_env, **pipes) as server:
        try:
            next(line for line in server.stdout if "Use the device argument" in line)
            wait_until(lambda: f":{port:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text())
            yield f"rtltcp:127.0.0.1:{port}"
        finally:
            server.kill()
