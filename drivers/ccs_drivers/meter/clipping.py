"""Which samples the converter clipped."""

import math

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Floats

NEAR, VERY_NEAR = 0.97, 0.998
"""A tone that only just clips has many samples near its crest, and shows only in the second."""
DISTORTION = 0.4
"""The most power that clipping adds, over full scale squared and the share of values on a rail.
That is a hard limiter's: two square waves, of which 19 % is not the fundamental."""

Extremes = tuple[float, float]
"""The lowest and the highest I or Q value."""


def extremes(values: NDArray[np.float32]) -> list[Extremes]:
    """Of each row."""
    return list(zip(values.min(axis=1).tolist(), values.max(axis=1).tolist(), strict=True))


class ClipDetector:
    """A converter's limits. A file may not state them, as when 12 bits are stored in 16."""

    def __init__(self, full_scale: float | None, *, certain: bool) -> None:
        self.full_scale = self._stated = full_scale
        self._certain = certain

    def distortion(
        self, samples: NDArray[np.complex64], ends: Extremes, blocks: int, step: int, overhang: int
    ) -> tuple[float, Floats | None]:
        """The headroom, and the most power that clipping added to each block, if it did to any.

        Blocks start `step` samples apart, and each reaches `overhang` into the next.
        """
        peak, railed = self.reached(samples.view(np.float32), ends)
        full_scale = self.full_scale or math.inf
        if railed is None:
            return full_scale / peak, None
        at, starts = np.flatnonzero(railed) // 2, step * np.arange(blocks)
        counts = np.searchsorted(at, starts + step + overhang) - np.searchsorted(at, starts)
        return full_scale / peak, DISTORTION * full_scale**2 * counts / (2 * (step + overhang))

    def reached(
        self, values: NDArray[np.float32], ends: Extremes
    ) -> tuple[float, NDArray[np.bool_] | None]:
        """The largest I or Q value, and which of them lie on a rail, if any do."""
        lowest, highest = ends
        peak = max(highest, -lowest)
        if self.full_scale and peak > self.full_scale / NEAR:
            self.full_scale = self._stated  # what passed for a rail was none
        inside = not self._certain and peak < (self.full_scale or math.inf)
        if inside and _piles_up(values, highest if highest == peak else lowest):
            self.full_scale = max(min(highest, -lowest), NEAR * peak)
        limit = 0.999 * (self.full_scale or 0)  # 12 bits that are shifted up stop at 32,752
        return peak, (values >= limit) | (values <= -limit) if limit and peak >= limit else None


def _piles_up(values: NDArray[np.float32], extreme: float) -> bool:
    """More samples lie exactly on the extreme than in all the steps just inside it.

    Weak noise has only a few steps, and so none that close.
    """
    if (on_it := np.count_nonzero(values == extreme)) < 16:
        return False
    inside = values if extreme > 0 else -values
    return any(
        0 < np.count_nonzero(inside >= near * abs(extreme)) - on_it < on_it
        for near in (NEAR, VERY_NEAR)
    )
