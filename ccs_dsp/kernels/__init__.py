"""Chooses between the compiled kernels and their NumPy twins.

A function marked `@kernel` is the twin of the C function with the same name, which is in the file
here that is named after its module. The twin defines what both do, and runs if no C was compiled.
Kernels take their arguments by position, and read their constants from the twin's module.

The C is built twice on x86-64, as `_baseline` and `_avx2`. The second is loaded only where the
first says that the processor can run it.
"""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def _load() -> dict[str, ModuleType]:
    builds: dict[str, ModuleType] = {}
    try:
        builds["baseline"] = import_module(f"{__name__}._baseline")
        if builds["baseline"].has_avx2():
            builds["AVX2"] = import_module(f"{__name__}._avx2")
    except ImportError:
        pass
    return builds


BUILDS = _load()
"""Those that this host can run. The last is the fastest, and is used."""
TWINS: dict[str, Callable[..., Any]] = {}


def kernel(twin: Function) -> Function:
    TWINS[twin.__name__] = twin
    return compiled(twin, [*BUILDS][-1]) if BUILDS else twin


def compiled(twin: Function, build: str) -> Function:
    function: Function = BUILDS[build].bind(twin.__name__.lstrip("_"), twin.__globals__)
    return function


def in_use() -> str:
    return f"compiled kernels, {[*BUILDS][-1]}" if BUILDS else "NumPy only, no compiled kernels"
