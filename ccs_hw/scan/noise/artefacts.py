"""What did the receiver add? Each is a bound on what may be its own, by block and part."""

import math
import statistics
from collections import OrderedDict

import numpy as np

from ccs_drivers.receiver import Spectra
from ccs_dsp.arrays import Floats, pieces
from ccs_hw.core.evidence import Model
from ccs_hw.scan.noise.reading import FADING_FRAMES

STRONGEST_PRODUCT = 0.2
"""Clipping makes no product stronger than −9.5 dB, so what is within 7 dB of the top is real."""
IN_PHASE = 4.0
"""A product that adds in phase to what is as strong makes it so many times stronger."""
LINE_BINS = 4
"""Twice so many hold the main lobe of a line, wherever it lies."""
SPLATTER = 1.0
"""A jump in a signal puts a tenth of its power in a bin, over the square of the distance in bins.
At that instant it may have ten times its mean power."""
SPLATTERERS = 16
"""Only so many of the strongest parts are counted, so that the work does not grow as a square."""
WANDER = 0.025
"""The share of a DC spike's power that may vary."""
SPIKE_VARIATION, SPIKES_KEPT = 4.0, 9
"""A spike varies by less than this from tuning to tuning, against the median of so many."""
USUAL_SPIKE = 1 / 8
"""The quantile of the power at DC that is the spike alone. Bursts may fill the rest."""
BURST_OVER_SPIKE, BURST_OVER_FLOOR = 10.0, 100.0
"""Flicker noise lifts neither the spike nor the bins under it by so much."""
RARE = 13.0
"""Noise passes a bar in one bin of e to this power, which is about one look in 500."""


def clipping(spectra: Spectra, energy: Floats) -> Floats:
    """By block and part, what clipping may have made: all of a part that is not plainly real."""
    assert spectra.distortion is not None
    clipped = spectra.distortion > 0
    whole = spectra.distortion * len(spectra.keep) * spectra.frames * spectra.worth
    halves = pieces(spectra.power[clipped], LINE_BINS)
    lines = np.maximum((halves[:, 1:] + halves[:, :-1]).max(axis=1), spectra.dc[clipped])
    top = np.maximum(energy[clipped].max(axis=1), spectra.worth * lines)
    products = np.zeros(len(energy) + 2)
    products[1:-1][clipped] = np.minimum(IN_PHASE * whole[clipped], STRONGEST_PRODUCT * top)
    # A burst's own edges, just before and after, hold its splatter.
    most = np.max([products[:-2], products[1:-1], products[2:]], axis=0)[:, None]
    doubtful: Floats = most * (energy < most)
    return doubtful


def splatter(spectra: Spectra, energy: Floats) -> Floats:
    """What a gain step in these blocks may have spread into parts that are not plainly real."""
    low, high = spectra.edges
    spread = np.zeros(energy.shape)
    for part in energy.max(axis=0).argsort()[-SPLATTERERS:].tolist():
        apart = np.maximum(np.maximum(low - high[part], low[part] - high), 0) + 1.0
        shares = SPLATTER * (1 / apart - 1 / (apart + high - low))
        shares[part] = 0
        spread += energy[:, part, None] * shares
    most = np.minimum(IN_PHASE * spread, STRONGEST_PRODUCT * energy.max(axis=1, keepdims=True))
    doubtful: Floats = spread * (energy < most)
    return doubtful


class Spikes:
    """One receiver's DC spike. What is unusual in it may be a carrier that lies on the centre."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._usual: OrderedDict[float, tuple[float, float]] = OrderedDict()

    def is_unusual(self, spectra: Spectra, noise: float) -> bool:
        """`noise` is the power of the floor in the part on the centre."""
        self._usual.pop(spectra.center_hz, None)
        others = list(self._usual.values())
        whole, varying = spectra.spikes
        self._usual[spectra.center_hz] = whole.power, varying.power
        if len(self._usual) > SPIKES_KEPT:
            self._usual.popitem(last=False)
        for kind, spike in enumerate(spectra.spikes):
            if spike.is_peak and spike.power > (self._model.target_power - 1) * noise:
                # With nothing to compare, a constant that wanders a little is the receiver's.
                usual = [other[kind] for other in others] or [
                    WANDER * whole.power if kind else math.inf
                ]
                if spike.power > SPIKE_VARIATION * statistics.median_high(usual):
                    return True
        return False


def centre_bursts(spectra: Spectra, spikes: Floats | None, floors: Floats) -> Floats:
    """By block, the energy at DC where it rises far over the usual `spikes` and the `floors`."""
    dc, frames = spectra.dc, spectra.frames
    usual = (
        np.sort(dc)[int(USUAL_SPIKE * len(dc))]
        if spikes is None
        else spikes * frames * len(spectra.keep)
    )
    rose = dc > BURST_OVER_SPIKE * usual + BURST_OVER_FLOOR * frames * floors
    rose[rose] = dc[rose] > spectra.power[rose].max(axis=1, initial=0)  # else it is leakage
    energy: Floats = spectra.worth * dc * rose
    return energy


def line_bar(frames: int) -> float:
    """The level that a bin of noise does not reach, in a look too short to know a signal's mean."""
    return 1 + math.sqrt(2 * RARE / frames) + RARE / frames if frames < FADING_FRAMES else math.inf
