"""Detects clipping by the converter, and bounds the distortion that it adds."""

import math

import numpy as np

from ccs_dsp.arrays import Floats, Samples
from ccs_dsp.quantisation import NEAR_RAIL, count_beyond, is_rail

MAX_DISTORTION = 0.4
"""The power that clipping adds, per full scale squared and per share of values on a rail. This is
the worst case, a hard limiter: two square waves, of which 19 % is not the fundamental."""


class ClipDetector:
    """Unless `certain`, it learns the full scale from the samples, as for 12 bits stored in 16."""

    def __init__(self, full_scale: float | None, *, certain: bool) -> None:
        self.full_scale = self._stated = full_scale
        self._certain = certain

    def check(
        self, samples: Samples, extremes: tuple[float, float], blocks: int, step: int, overhang: int
    ) -> tuple[float, Floats | None]:
        """Returns `Spectra.headroom` and `Spectra.distortion`, given the extreme I or Q values.

        Blocks start `step` samples apart, and each reaches `overhang` samples into the next.
        """
        values, (lowest, highest) = samples.view(np.float32), extremes
        peak = max(highest, -lowest)
        if self.full_scale and peak > self.full_scale / NEAR_RAIL[0]:
            self.full_scale = self._stated  # the rail that was learnt was wrong
        may_be_lower = not self._certain and peak < (self.full_scale or math.inf)
        if may_be_lower and is_rail(values, highest if highest == peak else lowest):
            self.full_scale = max(min(highest, -lowest), NEAR_RAIL[0] * peak)
        scale = self.full_scale or math.inf
        if peak < (limit := 0.999 * scale):  # 12 bits that are shifted up stop at 32,752
            return scale / peak, None
        length = step + overhang
        counts = count_beyond(values, limit, 2 * step * np.arange(blocks), 2 * length)
        return scale / peak, MAX_DISTORTION * scale**2 * counts / (2 * length)
