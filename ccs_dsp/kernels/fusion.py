"""Operator fusion: runs an element-wise NumPy function as one call of a kernel.

On short arrays, each NumPy call costs far more than its arithmetic. So a `@fused` function is
traced once, with symbols for its arrays, into a list of instructions that `fusion.c` then runs.
The function is its own twin, and is written only once.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ccs_dsp.arrays import Floats, Indexes
from ccs_dsp.kernels import BUILDS

Arguments = ParamSpec("Arguments")
OPERATIONS = (
    np.add, np.subtract, np.multiply, np.divide, np.minimum, np.maximum, np.less, np.less_equal,
    np.greater, np.greater_equal, np.equal, np.bitwise_and, np.bitwise_or, np.invert, np.negative,
    np.absolute, np.square, np.log,
)  # fmt: skip
"""In the order of `Operation` in `fusion.c`. The bitwise ones are for masks."""
_CONSTANT = len(OPERATIONS)


class _Program(NamedTuple):
    """The first registers hold the inputs, and each instruction writes the next one."""

    inputs: int
    instructions: Floats  # rows of an operation and its two operands
    names: list[str]
    outputs: Indexes  # the register of each name


class _Tracer:
    def __init__(self) -> None:
        self.inputs, self.instructions = 0, list[tuple[float, float, float]]()

    def symbol_for(self, argument: Any) -> Any:
        if isinstance(argument, tuple):
            return type(argument)(*map(self.symbol_for, argument))
        first, rows = self.inputs, len(argument) if argument.ndim > 1 else 1
        self.inputs += rows
        return _Symbol(self, list(range(first, self.inputs)))

    def append(self, operation: int, one: float, other: float = 0) -> int:
        self.instructions.append((operation, one, other))
        return self.inputs + len(self.instructions) - 1


class _Symbol(NDArrayOperatorsMixin):
    """Stands for an array, with a register for each of its rows."""

    def __init__(self, tracer: _Tracer, registers: list[int]) -> None:
        self.tracer, self.registers = tracer, registers

    def __getitem__(self, row: int) -> "_Symbol":
        return _Symbol(self.tracer, [self.registers[row]])

    def __bool__(self) -> bool:
        raise TypeError("a fused function cannot branch on its arrays")

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> "_Symbol":
        tracer, operation = self.tracer, OPERATIONS.index(ufunc)
        operands = [
            one.registers if isinstance(one, _Symbol) else [tracer.append(_CONSTANT, one)]
            for one in inputs
        ]
        rows = max(map(len, operands))
        by_row = zip(*(one * (rows // len(one)) for one in operands), strict=True)
        return _Symbol(tracer, [tracer.append(operation, *row) for row in by_row])


def fused(function: Callable[Arguments, dict[str, Any]]) -> Callable[Arguments, dict[str, Floats]]:
    """The arguments are arrays of one length or rows of them, or named tuples of those. The
    function may index rows, and use `OPERATIONS` and numbers. It returns named arrays of one row.
    """
    return fuse(function, [*BUILDS][-1]) if BUILDS else function


def fuse(function: Callable[..., dict[str, Any]], build: str) -> Callable[..., dict[str, Floats]]:
    evaluate, program = BUILDS[build].bind("evaluate", {}), None

    @functools.wraps(function)
    def run(*arguments: Any) -> dict[str, Floats]:
        nonlocal program
        program = program or _trace(function, arguments)
        arrays = [x for one in arguments for x in (one if isinstance(one, tuple) else (one,))]
        values = np.concatenate(arrays, axis=None, dtype=float).reshape(program.inputs, -1)
        results = evaluate(values, program.instructions, program.outputs)
        return dict(zip(program.names, results, strict=True))

    return run


def _trace(function: Callable[..., dict[str, Any]], arguments: tuple[Any, ...]) -> _Program:
    tracer = _Tracer()
    results = function(*map(tracer.symbol_for, arguments))
    outputs = np.concatenate([result.registers for result in results.values()])
    return _Program(tracer.inputs, np.array(tracer.instructions, float), list(results), outputs)
