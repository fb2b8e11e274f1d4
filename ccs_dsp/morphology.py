"""Grey-scale morphology of short arrays, without SciPy, whose import would slow every scan."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Floats
from ccs_dsp.kernels import kernel

Value = TypeVar("Value", np.bool_, np.float64)
END_STEPS = 4  # an element is also tried this often past each end, where a slope may go on


def dilation(values: NDArray[Value], radius: int) -> NDArray[Value]:
    """The maximum within `radius` places of each value. It widens the marks of a mask."""
    near = np.arange(len(values)) + np.arange(-radius, radius + 1)[:, None]
    return np.asarray(np.take(values, near, mode="clip").max(axis=0))


@kernel
def opening(offsets: Floats, levels: Floats, radius: float, depth: float) -> Floats:
    """The opening by a parabola that falls by `depth` at `radius`: it cuts off sharper peaks."""
    beyond = np.arange(1, END_STEPS + 1) * (radius / (END_STEPS + 1))
    apart = (np.r_[offsets[0] - beyond, offsets, offsets[-1] + beyond][:, None] - offsets) / radius
    element = np.where(np.abs(apart) <= 1, depth * apart**2, np.inf)
    return np.asarray(((levels + element).min(axis=1, keepdims=True) - element).max(axis=0))


@kernel
def cone_bounds(
    places: Floats, levels: Floats, at: float, base: float, slope: float, limit: float
) -> tuple[int, float, float]:
    """The erosion and the dilation at one place, by a cone whose height stops at `limit`.

    Returns the index and the cone's height that give the erosion, and then the dilation. A place
    that is NaN is far away.
    """
    heights = np.fmin(slope * np.abs(places - at) + base, limit)
    tightest = int((levels + heights).argmin())
    return tightest, heights.item(tightest), float((levels - heights).max())
