"""Compiles `ccs_dsp/kernels`. If that fails, the package is built without them, as pure Python."""

import shutil
import sysconfig
import tempfile
from pathlib import Path

import numpy
from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from setuptools import Distribution, Extension

KERNELS = Path("ccs_dsp", "kernels")
PLATFORM = sysconfig.get_platform().replace("-", "_").replace(".", "_")
FLAGS = ["-O3", "-g0", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math", "-Wno-psabi"]
FLAGS += ["-fno-wrapv", "-fvisibility=hidden"]
BUILDS = {"_baseline": []}
if PLATFORM.endswith("x86_64"):
    BUILDS["_avx2"] = ["-mavx2", "-mfma"]


def compile_kernels(root: Path, folder: Path) -> list[Path]:
    """Returns the libraries that could be built."""
    extensions = [
        Extension(
            name,
            sorted(map(str, (root / KERNELS).glob("*.c"))),
            include_dirs=[numpy.get_include()],
            define_macros=[("INIT_FUNCTION", f"PyInit_{name}")],
            extra_compile_args=FLAGS + flags,
            libraries=["m"],
            optional=True,
            py_limited_api=True,
        )
        for name, flags in BUILDS.items()
    ]
    command = Distribution({"ext_modules": extensions}).get_command_obj("build_ext")
    command.build_lib = command.build_temp = str(folder)
    command.force = True  # the builds share the names of their object files
    command.ensure_finalized()
    command.run()
    return list(folder.glob("*.so"))


class KernelsHook(BuildHookInterface):
    def initialize(self, version, build_data):
        self._folder, root = tempfile.TemporaryDirectory(), Path(self.root)
        libraries = compile_kernels(root, Path(self._folder.name))
        if version == "editable":
            for stale in (root / KERNELS).glob("*.so"):
                stale.unlink()
            for library in libraries:
                shutil.copy(library, root / KERNELS)
        elif libraries:
            build_data.update(pure_python=False, tag=f"cp311-abi3-{PLATFORM}")
            build_data["force_include"] |= {str(one): str(KERNELS / one.name) for one in libraries}

    def finalize(self, version, build_data, artifact_path):
        self._folder.cleanup()
