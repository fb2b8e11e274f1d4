"""Bounds the power that a receiver may itself have added to a spectrum.

`energy` is blocks (of time) by parts (ranges of FFT bins), and `power` is blocks by bins.
"""

import numpy as np

from ccs_dsp.arrays import Bins, Edges, Floats, pieces
from ccs_dsp.kernels import kernel
from ccs_dsp.morphology import dilation

MAX_PRODUCT = 0.2  # clipping makes no product above −9.5 dB, so one within 7 dB of the top is real
IN_PHASE_GAIN = 4.0  # two equal components that add in phase have this many times the power of one
HALF_LOBE_BINS = 4  # two adjacent groups of this size hold a line's main lobe, wherever it lies
MAX_SPLATTER_SOURCES = 16  # only the strongest parts count, so that the work is not quadratic
BURST_OVER_SPIKE, BURST_OVER_FLOOR = 10.0, 100.0  # flicker noise raises neither by this much


@kernel
def clipping(energy: Floats, power: Bins, dc: Floats, total: Floats, per_bin: float) -> Floats:
    """The energy that clipping may have made, in each part that is not too strong to be a product.

    By block, `dc` is the power cut out at 0 Hz, and `total` bounds the energy of all products.
    `per_bin` converts power to energy.
    """
    clipped, products = total > 0, np.zeros(len(energy))
    halves = pieces(power[clipped], HALF_LOBE_BINS)
    lines = np.maximum((halves[:, 1:] + halves[:, :-1]).max(axis=1), dc[clipped])
    top = np.maximum(energy[clipped].max(axis=1), per_bin * lines)
    products[clipped] = np.minimum(IN_PHASE_GAIN * total[clipped], MAX_PRODUCT * top)
    limit = dilation(products, 1)[:, None]  # the blocks beside a burst hold its edges' splatter
    return limit * (energy < limit)


@kernel
def splatter(energy: Floats, edges: Edges) -> Floats:
    """The energy that a step of gain may have spread into each part that is not clearly real.

    A step puts a tenth of a signal's power in a bin, over the square of the distance in bins. At
    that instant the signal may have ten times its mean power, so the two factors cancel.
    """
    (low, high), spread = edges, np.zeros(energy.shape)
    for part in energy.max(axis=0).argsort(kind="stable")[-MAX_SPLATTER_SOURCES:].tolist():
        apart = np.maximum(np.maximum(low - high[part], low[part] - high), 0) + 1.0
        shares = 1 / apart - 1 / (apart + high - low)
        shares[part] = 0
        spread += energy[:, part, None] * shares
    limit = np.minimum(IN_PHASE_GAIN * spread, MAX_PRODUCT * energy.max(axis=1, keepdims=True))
    return np.asarray(spread * (energy < limit))


def dc_bursts(dc: Floats, power: Bins, spike: Floats, floor: Floats) -> Floats:
    """By block: the power at 0 Hz if it is far above the usual `spike` and `floor`, else 0."""
    rose = dc > BURST_OVER_SPIKE * spike + BURST_OVER_FLOOR * floor
    rose[rose] = dc[rose] > power[rose].max(axis=1, initial=0)  # otherwise it is leakage
    return dc * rose
