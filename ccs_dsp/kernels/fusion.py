"""Operator fusion: runs an element-wise NumPy function as one call of a kernel.

On short arrays, each NumPy call costs far more than its arithmetic. So a `@fused` function is
traced once, with symbols for its arrays, into a list of instructions that `fusion.c` then runs.
The function is its own twin, and is written only once.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ccs_dsp.arrays import Floats
from ccs_dsp.kernels import BUILDS

Arguments = ParamSpec("Arguments")
OPERATIONS = (
    np.add, np.subtract, np.multiply, np.divide, np.minimum, np.maximum, np.less, np.less_equal,
    np.greater, np.greater_equal, np.equal, np.bitwise_and, np.bitwise_or, np.invert, np.negative,
    np.absolute, np.square, np.log,
)  # fmt: skip
"""In the order of `Operation` in `fusion.c`. The bitwise ones are for masks."""
_CONSTANT = len(OPERATIONS)


class _Program:
    """Each instruction writes the next register. The first registers hold the inputs."""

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

    def __init__(self, program: _Program, registers: list[int]) -> None:
        self.program, self.registers = program, registers

    def __getitem__(self, row: int) -> "_Symbol":
        return _Symbol(self.program, [self.registers[row]])

    def __bool__(self) -> bool:
        raise TypeError("a fused function cannot branch on its arrays")

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> "_Symbol":
        program, operation = self.program, OPERATIONS.index(ufunc)
        operands = [
            one.registers if isinstance(one, _Symbol) else [program.append(_CONSTANT, one)]
            for one in inputs
        ]
        rows = max(map(len, operands))
        by_row = zip(*(one * (rows // len(one)) for one in operands), strict=True)
        return _Symbol(program, [program.append(operation, *row) for row in by_row])


def fused(function: Callable[Arguments, dict[str, Any]]) -> Callable[Arguments, dict[str, Floats]]:
    """The arguments are arrays of one length or rows of them, or named tuples of those. The
    function may index rows, and use `OPERATIONS` and numbers. It returns named arrays of one row.
    """
    return fuse(function, [*BUILDS][-1]) if BUILDS else function


def fuse(function: Callable[..., dict[str, Any]], build: str) -> Callable[..., dict[str, Floats]]:
    evaluate, traced = BUILDS[build].bind("evaluate", {}), list[Any]()

    @functools.wraps(function)
    def run(*arguments: Any) -> dict[str, Floats]:
        if not traced:
            results = function(*map((program := _Program()).symbol_for, arguments))
            outputs = np.array(
                [register for result in results.values() for register in result.registers]
            )
            traced[:] = (
                list(results),
                program.inputs,
                np.array(program.instructions, float),
                outputs,
            )
        names, inputs, instructions, outputs = traced
        values = np.concatenate(list(_arrays(arguments)), axis=None, dtype=float)
        return dict(
            zip(names, evaluate(values.reshape(inputs, -1), instructions, outputs), strict=True)
        )

    return run


def _arrays(arguments: tuple[Any, ...]) -> Iterator[Any]:
    for argument in arguments:
        yield from argument if isinstance(argument, tuple) else (argument,)
