"""The radios' real libraries and SoapySDR modules, in other processes, over stand-ins."""

import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from tests.conftest import missing
from tests.drivers.harness import Remote, settle

TONES_HZ = (433.9137e6, 437.3112e6)
CARRIERS_HZ = (TONES_HZ[0], 512.34e6, 650.05e6, 777.77e6, 868.35e6)


def stand_in(data, folder, source, library, module, tones_hz):
    """The environment for a process that has a stand-in as `library`, and one SoapySDR module."""
    fake = Path(__file__).with_name(source).read_text().split('#include "')[1].split('"')[0]
    if not (data.parent / fake).exists():
        missing(f"{fake} is not beside the folder that CCS_TEST_DATA names")
    modules = list(Path("/usr/lib").glob(f"*/SoapySDR/modules0.8/lib{module}Support.so"))
    if not (modules and shutil.which("cc") and shutil.which("ldd")):
        missing("the radios' libraries are not installed (see tools/system_packages.sh)")
    flags = ["-O3", "-ffast-math", "-c", "-fPIC", f"-I{data.parent}", "-o", folder / "fake.o"]
    subprocess.run(["cc", *flags, Path(__file__).with_name(source)], check=True)
    flags = ["-shared", f"-Wl,-soname,{library}", "-o", folder / library, folder / "fake.o"]
    subprocess.run(["cc", *flags, "-lm", "-lpthread"], check=True)
    (folder / "empty").mkdir()
    environment = os.environ | {
        "LD_LIBRARY_PATH": str(folder),
        "SOAPY_SDR_ROOT": str(folder / "empty"),
        "SOAPY_SDR_PLUGIN_PATH": str(modules[0]),
        "FAKE_TONES": ",".join(map(str, tones_hz)),
        "FAKE_CTRL_US": "100",
        "XDG_CONFIG_HOME": str(folder),
    }
    linked = subprocess.check_output(["ldd", modules[0]], env=environment, text=True)
    assert str(folder / library) in linked  # so no test can reach a real radio
    return environment


@pytest.fixture(scope="session")
def dongle_env(data, tmp_path_factory):
    """For a process that is to see one R820T, which hears `TONES_HZ`."""
    if not shutil.which("rtl_tcp"):
        missing("rtl_tcp is not installed (see tools/system_packages.sh)")
    folder = tmp_path_factory.mktemp("usb")
    return stand_in(data, folder, "troubled_usb.c", "libusb-1.0.so.0", "rtlsdr", TONES_HZ)


@pytest.fixture(scope="session")
def hackrf_env(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hackrf")
    return stand_in(data, folder, "troubled_hackrf.c", "libhackrf.so.0", "HackRF", CARRIERS_HZ)


@pytest.fixture(scope="session")
def airspy_env(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("airspy")
    return stand_in(data, folder, "troubled_airspy.c", "libairspy.so.0", "airspy", CARRIERS_HZ)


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
    """The URI of a real server."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    argv = ["stdbuf", "-oL", "rtl_tcp", "-a", "127.0.0.1", "-p", str(port)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(argv, env=dongle_env, **pipes) as server:
        try:
            next(line for line in server.stdout if "Use the device argument" in line)
            settle(lambda: f":{port:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text())
            yield f"rtltcp:127.0.0.1:{port}"
        finally:
            server.kill()
