"""Parts a stretch of spectrum at its valleys.

Levels are powers over the floor, and counts the independent samples behind them. A valley is
sought at every scale, and must be both deep and more than chance: its statistic is the Gamma
log-likelihood ratio of its own level against that of the lower hump beside it.
"""

import math

import numpy as np

from ccs_dsp.arrays import Floats

DEPTH = 0.2
"""A valley falls to this share of the lower signal beside it. Ripple and lines do not."""
SURETY = 7.0
"""In nats: noise makes a valley in about one stretch in a thousand."""


def valleys(levels: Floats, count: float, cells: int) -> list[int]:
    """Where to cut, in rising order. `count` is that of one cell, and a channel has `cells`.

    A valley that does not reach the floor may be the fine structure of one signal, such as its
    subcarriers. So it must be a quarter of a channel wide, or more if there are that many.
    """
    least = cells // 4
    while True:
        cuts, stretches = list[int](), [(0, len(levels))]
        most = math.inf if least > cells else max(3, len(levels) / cells / 3)
        while stretches and len(cuts) <= most:
            first, last = stretches.pop()
            if (cut := _valley(levels[first:last], count, least)) is not None:
                cuts.append(first + cut)
                stretches += [(first, first + cut), (first + cut, last)]
        if len(cuts) <= most:
            return sorted(cuts)
        least = 3 * least or 1


def _valley(levels: Floats, count: float, least: int) -> int | None:
    sums = np.concatenate(([0], levels.cumsum()))
    for power in range(int(math.log2(max(len(levels) / 4, 1))), 0, -1):
        size = 1 << power
        smooth = np.maximum(sums[size:] - sums[:-size], 1e-3 * size) / size
        samples, tries = max(count * size, 0.5), math.log(len(levels) / size + 2) + 1
        left, right = np.maximum.accumulate(smooth), np.maximum.accumulate(smooth[::-1])[::-1]
        # The highest of many noisy cells overstates its signal.
        lower = np.minimum(left, right) / (1 + math.sqrt(2 * tries / samples) + tries / samples)
        deep = (smooth - 1 < DEPTH * (lower - 1)) & (smooth < 0.55 * lower)
        deep &= (smooth < 2) | (size >= least)
        if not deep.any():
            continue
        ratio = np.minimum(smooth / lower, 1)
        deep &= samples * (ratio - 1 - np.log(ratio)) > tries + SURETY
        if deep.any():  # the middle one, so that a long stretch is halved
            edges = np.flatnonzero(np.diff(deep, prepend=False, append=False)).reshape(-1, 2)
            first, last = edges[len(edges) // 2].tolist()
            first, fine = first + int(smooth[first:last].argmin()), max(size // 8, 1)
            within = sums[first : first + size + 1]
            return max(first + int((within[fine:] - within[:-fine]).argmin()) + fine // 2, 1)
    return None
