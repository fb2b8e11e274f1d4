"""Order statistics and rank filters, which keep edges and slopes where they are."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ccs_dsp.arrays import Floats

Real = TypeVar("Real", np.float32, np.float64)


def opened(levels_db: Floats, size: int, end: int) -> Floats:
    """Removes the humps of fewer than `size` bins, or of fewer than `end` at an end."""
    # Past each end the sweep is taken to go on as it ends, for what a hump there may lack.
    padded = np.pad(levels_db, size - end, "edge")
    lows_db = ndimage.minimum_filter1d(padded, size, mode="constant", cval=-np.inf)
    return ndimage.maximum_filter1d(lows_db, size)[size - end :][: len(levels_db)]


def slope_limited(levels_db: Floats, ramp_db: Floats) -> Floats:
    """The highest curve under the levels that is nowhere steeper than the ramp."""
    from_below = np.minimum.accumulate(levels_db - ramp_db) + ramp_db
    from_above = np.minimum.accumulate((levels_db + ramp_db)[::-1])[::-1] - ramp_db
    limited_db: Floats = np.minimum(from_below, from_above)
    return limited_db


def running_median(values: Floats, size: int, *, keep_slopes: bool = False) -> Floats:
    """At an end it stops short, and then stays level or keeps its slope.

    If it were mirrored there, a dip would seem twice as wide.
    """
    half = min(size, len(values) - 1) // 2
    medians = ndimage.median_filter(values, 2 * half + 1)[half : -half or None]
    if keep_slopes:
        return np.pad(medians, half, "reflect", reflect_type="odd")
    return np.pad(medians, half, "edge")


def median_noise(noise_db: float, size: int, shared: int) -> float:
    """The scatter of a median of `size` levels. It is 1.25 times that of their mean."""
    return noise_db * min(1.25 * math.sqrt(shared / 2 / size), 1)


def quantile(values: NDArray[Real], share: float | Floats) -> NDArray[Real]:
    """Of each column, without its NaNs. It is much quicker than `numpy.nanquantile`.

    A column of shares gives a row of quantiles for each.
    """
    at = share * (np.count_nonzero(values == values, axis=0) - 1).clip(0)
    ordered, columns = np.sort(values, axis=0), np.arange(values.shape[1])
    low, high = (ordered[index(at).astype(np.intp), columns] for index in (np.floor, np.ceil))
    quantiles: NDArray[Real] = low + (high - low) * (at % 1).astype(values.dtype)
    return quantiles
