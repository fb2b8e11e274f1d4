"""Grey-scale morphology of short arrays, without SciPy, whose import would slow every scan."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Floats

Value = TypeVar("Value", np.bool_, np.float64)


def dilation(values: NDArray[Value], radius: int) -> NDArray[Value]:
    """The maximum within `radius` places of each value. It widens the marks of a mask."""
    near = np.arange(len(values)) + np.arange(-radius, radius + 1)[:, None]
    return np.asarray(np.take(values, near, mode="clip").max(axis=0))


def opening(offsets: Floats, levels: Floats, radius: float, depth: float = 0.0) -> Floats:
    """The opening by a parabola that falls by `depth` at `radius`: it cuts off sharper peaks."""
    beyond = np.linspace(0, radius, 5, endpoint=False)[1:]  # a slope may go on past either end
    apart = (np.r_[offsets[0] - beyond, offsets, offsets[-1] + beyond][:, None] - offsets) / radius
    element = np.where(np.abs(apart) <= 1, depth * apart**2, np.inf)
    return np.asarray(((levels + element).min(axis=1, keepdims=True) - element).max(axis=0))
