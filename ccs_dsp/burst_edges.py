"""Times the start and the end of a burst in a spectrogram, and tells whether each was keyed."""

import math

import numpy as np

from ccs_dsp.arrays import Bins, Floats
from ccs_dsp.kernels import kernel

EDGE_ROWS = 4  # the rows on each side that show an edge: a frame spans two, and so may a ramp
FULL_SHARE = 0.8  # a row at this share of the highest one nearby was on throughout
KEYED_RATIO = 4.0  # a level that changes by this factor across an edge was keyed
FADED_RATIO = 3.0  # a level this far under the burst's own, just inside an edge, has faded


@kernel
def find_edges(
    excess: Bins, times_s: Floats, count: Floats, masking: Floats, top: int, left: int, column: int,
    levels: Floats, weights: Bins, power: float, snr: float, inner_s: float,
) -> Floats:  # fmt: skip
    """Returns a row for each edge: its time, which is finer than a row; the time just outside it in
    which a signal could go unseen; and 1 if it is sharp within `inner_s`, or else 0.

    The first four arguments describe the whole spectrogram, as in `spectrogram.py`. The burst has
    `levels` from the row `top` on, and `weights` from the cell `left` on. Its strongest range is
    `column`, where it has this `snr`.
    """
    variance = float(weights @ weights) / (count[top : top + len(levels), column].max() or math.nan)
    edges = []
    for way, row in ((-1, top), (1, top + len(levels) - 1)):
        outer_s, facing_s = times_s[::-way, row::way]
        at_s, length_s = outer_s[0], times_s[1, row] - times_s[0, row]
        if not len(outside := excess[row::way, left : left + len(weights)][1 : 1 + EDGE_ROWS]):
            edges.append((at_s, math.inf, False))
            continue
        inside = levels[::-way][: max(EDGE_ROWS, round(inner_s / length_s))]
        around = max((outside @ weights).mean(), 0) + math.sqrt(variance / len(outside))
        is_sharp = FADED_RATIO * inside.max() > power and inside.max() > KEYED_RATIO * around
        is_seen = KEYED_RATIO * masking[row::way, column][1:] < snr
        unheard_s = way * (np.append(facing_s[1:][is_seen], outer_s[-1])[0] - at_s)
        if unheard_s < length_s and (is_sharp or len(outside) > 1):
            ramp = inside[: inside[:EDGE_ROWS].argmax() + 1]
            at_s -= way * length_s * np.maximum(1 - ramp / (FULL_SHARE * ramp[-1]), 0).sum()
        edges.append((at_s, unheard_s, is_sharp))
    return np.array(edges)
