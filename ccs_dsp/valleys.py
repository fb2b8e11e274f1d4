"""Splits a spectrum at its valleys, which are sought at every scale.

The null hypothesis is that a candidate has the level of the lower peak beside it. If it has r < 1
times that level over n independent samples, the Gamma log-likelihood ratio is n·(r − 1 − ln r),
which exceeds t with probability under exp(−t) (the Chernoff bound). A valley must also be deep.
"""

import math

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, runs
from ccs_dsp.kernels import kernel

VALLEY_DEPTH = 0.2
"""A valley falls to this share of the lower signal beside it. Ripple and spectral lines do not."""
HIGH_VALLEY, DEPTH_SLOPE = 5.0, 0.4
"""For each 10 dB that a valley stays over this level, it must be 4 dB deeper. A strong signal
shows much fine structure, while the gap between two channels is deep."""
MAX_VALLEY_LEVEL = 0.55  # with the floor included; so the signals are at least as high as the noise
AMPLE_COUNT = 256  # with this many samples any deep valley shows, so no wider scale is tried
THRESHOLD_NATS = 7.0  # noise then makes a valley in about one spectrum in a thousand


@kernel
def valleys(levels: Floats, count: float, cells: int) -> Indexes:
    """Returns the indexes at which to split `levels`, which are powers over the noise floor.

    Each level is worth `count` independent samples, and a channel spans `cells` of them. A valley
    that does not reach the floor may be fine structure, such as a gap between subcarriers. It must
    therefore be a quarter of a channel wide, or wider if that still gives too many cuts.
    """
    min_width = cells // 4
    while True:
        cuts, stretches = list[int](), [(0, len(levels))]
        max_cuts = math.inf if min_width > cells else max(3, len(levels) / cells / 3)
        while stretches and len(cuts) <= max_cuts:
            first, last = stretches.pop()
            if (cut := _valley(levels[first:last], count, min_width)) is not None:
                cuts.append(first + cut)
                stretches += [(first, first + cut), (first + cut, last)]
        if len(cuts) <= max_cuts:
            return np.array(sorted(cuts), np.intp)
        min_width = 3 * min_width or 1


def _valley(levels: Floats, count: float, min_width: int) -> int | None:
    sums = np.zeros(len(levels) + 1)
    np.maximum(levels, 1e-3).cumsum(out=sums[1:])
    largest = min(len(levels) / 4, max(2 * min_width, AMPLE_COUNT / count, 2))
    for power in range(int(math.log2(max(largest, 1))), 0, -1):
        size = 1 << power
        smooth = (sums[size:] - sums[:-size]) / size
        n, log_trials = max(count * size, 0.5), math.log(len(levels) / size + 2) + 1
        left, right = np.maximum.accumulate(smooth), np.maximum.accumulate(smooth[::-1])[::-1]
        # The highest of many noisy cells overstates its signal.
        lower = np.minimum(left, right) / (1 + math.sqrt(2 * log_trials / n) + log_trials / n)
        if not (deep := smooth < MAX_VALLEY_LEVEL * lower).any():
            continue
        deep &= smooth * np.maximum(smooth / HIGH_VALLEY, 1) ** DEPTH_SLOPE - 1 < VALLEY_DEPTH * (
            lower - 1
        )
        if size < min_width:
            deep &= smooth < 2
        if not deep.any():
            continue
        ratio = np.minimum(smooth / lower, 1)
        deep &= n * (ratio - 1 - np.log(ratio)) > log_trials + THRESHOLD_NATS
        if found := runs(deep):
            middle = found[len(found) // 2]  # so that a long spectrum is halved
            first, fine = int(middle.start + smooth[middle].argmin()), max(size // 8, 1)
            within = sums[first : first + size + 1]
            return max(first + int((within[fine:] - within[:-fine]).argmin()) + fine // 2, 1)
    return None
