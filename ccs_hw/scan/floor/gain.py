"""How does the level move with time, where the gain is not ours to hold?

A gain step moves the whole sample rate, out to its rim, and stays. A signal that fills the span has
another shape, or pauses, or has a lower level both before it and after. That holds in either
direction of time.
"""

import math
from dataclasses import dataclass

import numpy as np

from ccs_drivers.receiver import Bins, Floats, Mask
from ccs_hw.core.evidence import Model
from ccs_hw.scan.floor.level import SURE, luck, pieces, quiet_level
from ccs_hw.scan.floor.lulls import RAREST, Lulls

PIECES = 32
TICK_SAMPLES = 40 * PIECES
"""Independent samples in a tick: enough for each piece to show a rise of 3 dB."""
MOST = 0.5
"""The share of the quiet pieces that must move together. Signals may come and go in the rest."""
PAUSE = 3.0
"""So many times the floor, no moment of noise is taken for a quiet one."""
SMOOTH = 9
"""Ticks in a running median, which takes out noise and keeps steps."""
RIM = 1 / 64
LASTING_S = 1.0
"""A rise that goes back only after this long may be an AGC's, or the night's noise."""


@dataclass(frozen=True)
class Gain:
    """By tick in which the floor showed: its middle, and its level over the quietest."""

    times_s: Floats
    levels: Floats
    lasting: Mask
    """It may have been a signal."""

    def bounds(self, times_s: Floats) -> tuple[Floats, Floats, Mask]:
        """The least and the most that the level may be, and where it is in doubt."""
        near = (self.times_s.searchsorted(times_s) + np.arange(-2, 2)[:, None]).clip(
            0, len(self.levels) - 1
        )
        return self.levels[near].min(axis=0), self.levels[near].max(axis=0), self.lasting[near[2]]


STEADY = Gain(np.zeros(1), np.ones(1), np.zeros(1, bool))


def own_levels(
    power: Bins, weights: Bins, count: float, model: Model
) -> tuple[Floats, Floats, Floats]:
    """Each row's `Level`, in the bins that `weights` puts in units of the floor.

    A bin of a row is worth `count` samples.
    """
    step = len(weights) // PIECES
    sums = np.einsum("bpk,pk->bp", power.reshape(-1, PIECES, step), weights.reshape(PIECES, step))
    return quiet_level(count * sums, count * pieces(weights > 0, step), model)


def follow_gain(lulls: Lulls, quiet: Floats, weights: Bins, model: Model) -> Gain:
    """`quiet` is the spectrum of the quiet frames."""
    worth, band = 1 / lulls.taper.bins_per_sample, math.sqrt(model.crossing_power)
    needed = max(TICK_SAMPLES, (SURE / math.log(band)) ** 2)
    each = math.ceil(needed / (worth * np.count_nonzero(weights)))
    if (ticks := len(lulls.power) // each) < 2:
        return STEADY
    power, times_s, paused = (
        values[: ticks * each].reshape(ticks, each, *values.shape[1:]).mean(axis=1)
        for values in (lulls.power, lulls.times_s, lulls.paused)
    )
    levels, _, shares = own_levels(power, weights, worth * each, model)
    pulsed = (paused > 0) & (levels > PAUSE)
    seen = np.where(pulsed, 1, np.maximum(levels, 1))
    lowest = np.minimum.accumulate
    enclosed = levels > band * np.maximum(lowest(seen), lowest(seen[::-1])[::-1])
    as_one = (shares > MOST) & ~pulsed & ~_rims_lag(power, quiet, weights, levels, band)
    lasting = np.zeros(ticks, bool)
    for first, end in np.flatnonzero(np.diff(enclosed & as_one, prepend=0, append=0)).reshape(
        -1, 2
    ):
        lasting[first:end] = times_s[end - 1] - times_s[first] > LASTING_S
    calm = as_one & (~enclosed | lasting)
    if (bursts := as_one & ~calm).mean() > RAREST:  # the first or last of them has one end only
        calm &= levels < max(np.median(levels[bursts]) / band, band)
    if not calm.any():
        return STEADY
    levels = levels[calm]
    smooth = _running_median(levels)
    stands_out = np.abs(np.log(levels / smooth)) > np.log(luck(needed))
    return Gain(times_s[calm], np.where(stands_out, levels, smooth), lasting[calm])


def _rims_lag(power: Bins, quiet: Floats, weights: Bins, levels: Floats, band: float) -> Mask:
    """Where both ends of the rate have risen by under half as many dB as the span.

    Far down a filter the converter's own noise shows, which no gain moves.
    """
    rim = round(RIM * len(quiet))
    rims = [slice(rim), slice(-rim, None)]
    if min(quiet[end].mean() for end in rims) * weights.max() < 1 / (2 * SURE):
        return np.zeros(len(levels), bool)
    rise = np.max([power[:, end].mean(axis=1) / quiet[end].mean() for end in rims], axis=0)
    lags: Mask = (levels > band) & (_running_median(rise / np.sqrt(levels)) < 1)
    return lags


def _running_median(values: Floats) -> Floats:
    padded = np.pad(values, SMOOTH // 2, "reflect")
    median: Floats = np.sort(np.lib.stride_tricks.sliding_window_view(padded, SMOOTH))
    return median[:, SMOOTH // 2]
