"""Order statistics and rank filters, which keep edges and slopes where they are."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ccs_dsp.arrays import Floats

Real = TypeVar("Real", np.float32, np.float64)
MEDIAN_PENALTY = 1.25  # √(π/2): a median of normal values scatters this much more than their mean


def opened(levels_db: Floats, size: int, end: int) -> Floats:
    """A morphological opening: removes humps of under `size` bins, or under `end` at an end."""
    padded = np.pad(levels_db, size - end, "edge")
    lows_db = ndimage.minimum_filter1d(padded, size, mode="constant", cval=-np.inf)
    return ndimage.maximum_filter1d(lows_db, size)[size - end :][: len(levels_db)]


def slope_limited(levels_db: Floats, ramp_db: Floats) -> Floats:
    """The highest curve under the levels that is nowhere steeper than the ramp."""
    from_below = np.minimum.accumulate(levels_db - ramp_db) + ramp_db
    from_above = np.minimum.accumulate((levels_db + ramp_db)[::-1])[::-1] - ramp_db
    return np.asarray(np.minimum(from_below, from_above))


def median_filter(values: Floats, size: int, *, keep_slopes: bool = False) -> Floats:
    """Stops short of each end and extrapolates, since mirroring would double the width of a dip."""
    half = min(size, len(values) - 1) // 2
    medians = ndimage.median_filter(values, 2 * half + 1)[half : -half or None]
    if keep_slopes:
        return np.pad(medians, half, "reflect", reflect_type="odd")
    return np.pad(medians, half, "edge")


def median_noise(noise_db: float, size: int, correlated: int) -> float:
    """The scatter of a median of `size` levels, independent when `correlated` bins apart."""
    return noise_db * min(MEDIAN_PENALTY * math.sqrt(correlated / 2 / size), 1)


def median_size(noise_db: float, target_db: float, correlated: int) -> float:
    """The inverse of `median_noise`, and at least 3."""
    return max(correlated / 2 * (MEDIAN_PENALTY * noise_db / target_db) ** 2, 3)


def quantile(values: NDArray[Real], share: float | Floats) -> NDArray[Real]:
    """A much faster `numpy.nanquantile` of each column. A column of shares gives a row for each."""
    at = share * (np.count_nonzero(values == values, axis=0) - 1).clip(0)
    ordered, columns = np.sort(values, axis=0), np.arange(values.shape[1])
    low, high = (ordered[index(at).astype(np.intp), columns] for index in (np.floor, np.ceil))
    return np.asarray(low + (high - low) * (at % 1).astype(values.dtype))
