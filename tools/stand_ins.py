"""Builds a stand-in for a radio's library, for the tests and the benchmarks."""

import os
import shutil
import subprocess
from pathlib import Path

SOURCES = Path(__file__).parents[1] / "tests" / "drivers" / "stand_ins"
LIBRARIES = {"dongle": "libusb-1.0.so.0", "hackrf": "libhackrf.so.0", "airspy": "libairspy.so.0"}


def stand_in(radio, client, folder):
    """Builds the stand-in. Returns an environment in which `client` and a scan both load it."""
    library, compiled = folder / LIBRARIES[radio], folder / "fake.o"
    # Linking with -ffast-math would change the arithmetic of the whole process.
    flags = ["-O3", "-march=native", "-ffast-math", "-fPIC", "-c", "-o", compiled]
    subprocess.run(["cc", *flags, SOURCES / f"fake_{radio}.c"], check=True)
    flags = ["-shared", f"-Wl,-soname,{library.name}", "-o", library]
    subprocess.run(["cc", *flags, compiled, "-lm", "-lpthread"], check=True)
    environment = os.environ | {"LD_LIBRARY_PATH": str(folder), "XDG_CONFIG_HOME": str(folder)}
    linked = subprocess.check_output(["ldd", client], env=environment, text=True)
    assert str(library) in linked, "a real radio could be reached"
    return environment


def for_benchmark(radio, program, folder):
    """Like `stand_in`, but also caches bytecode, as an installed package would."""
    compiled = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder)}
    return stand_in(radio, shutil.which(program), folder) | compiled
