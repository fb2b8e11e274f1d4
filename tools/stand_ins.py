"""Builds a stand-in for a radio's library, for the benchmarks."""

import os
import shutil
import subprocess


def stand_in(source, library, program, folder):
    """The environment in which `program`, and a scan, load the C file `source` as `library`."""
    flags = ["-O3", "-march=native", "-ffast-math", "-fPIC", "-c", "-o", folder / "fake.o"]
    subprocess.run(["cc", *flags, source], check=True)
    flags = ["-shared", f"-Wl,-soname,{library}", "-o", folder / library]
    subprocess.run(["cc", *flags, folder / "fake.o", "-lm", "-lpthread"], check=True)
    environment = os.environ | {"LD_LIBRARY_PATH": str(folder), "XDG_CONFIG_HOME": str(folder)}
    linked = subprocess.check_output(["ldd", shutil.which(program)], env=environment, text=True)
    assert str(folder / library) in linked, "a real radio could be reached"
    # With compiled modules, as an installed package has them.
    return environment | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder)}
