"""How does the level move with time, where the gain is not ours to hold?

A gain step moves the whole sample rate, out to its rim, and stays. A signal that fills the span has
another shape, or pauses, or has a lower level both before it and after. That holds in either
direction of time.
"""

import math
from dataclasses import dataclass

import numpy as np

from ccs_dsp.arrays import Floats, Mask, pieces, running_median
from ccs_dsp.confidence import LIKELY_SIGMAS, SURE_SIGMAS, confidence_factor
from ccs_dsp.floor.profile import bin_offsets
from ccs_dsp.minimum_statistics import LOUD, MOMENT, MOMENT_WORTH, RAREST, QuietFrames
from ccs_hw.core.evidence import Model

TICK = 32
"""The least moments in a tick: enough for each piece of it to show a rise of 3 dB."""
PIECE_BINS = 4
"""About the width of the taper's main lobe."""
MOST = 0.5
"""The share of the pieces that must move together. Signals may come and go in the rest."""
DEEP_RIM = 0.1
"""So far down a filter the converter's own noise shows, which no gain moves."""
SMOOTH = 9
"""Ticks in a running median."""
SHOWN = 1 / 8
"""If the floor shows in fewer of the ticks, those are flukes among a signal's pulses."""
LASTING_S = 1.0
"""A rise that goes back only after this long may be an AGC's, or the night's noise."""


@dataclass(frozen=True)
class GainTrack:
    """By tick in which the floor showed: its middle, and its level over the quietest."""

    times_s: Floats
    levels: Floats
    lasting: Mask
    """It may have been a signal."""

    def bounds(self, times_s: Floats) -> tuple[Floats, Floats, Mask]:
        """The least and the most that the level may be, and where it is in doubt."""
        after = self.times_s.searchsorted(times_s)
        near = (after + np.arange(-2, 2)[:, None]).clip(0, len(self.levels) - 1)
        return self.levels[near].min(axis=0), self.levels[near].max(axis=0), self.lasting[near[2]]


STEADY = GainTrack(np.zeros(1), np.ones(1), np.zeros(1, bool))


def follow_gain(
    quiet_frames: QuietFrames, passband: tuple[float, float], model: Model
) -> GainTrack:
    offsets = bin_offsets(MOMENT)
    inside = (offsets == offsets.clip(*passband)) | (np.abs(offsets) <= PIECE_BINS / MOMENT)
    count, band = MOMENT_WORTH * inside.sum(), math.sqrt(model.crossing_power)
    each = max(TICK, math.ceil((SURE_SIGMAS / math.log(band)) ** 2 / count))
    if (ticks := len(quiet_frames.moments) // each) < 2:
        return STEADY
    moments = quiet_frames.moments[: ticks * each].reshape(ticks, each, -1)
    times_s = quiet_frames.times_s[: ticks * each].reshape(ticks, each).mean(axis=1)
    power, weights = moments.mean(axis=1), (inside / quiet_frames.usual).astype(np.float32)
    ratios = pieces((power * weights)[:, inside], PIECE_BINS) / PIECE_BINS
    levels = np.median(ratios, axis=1)
    scatter = math.log(band) + 1 / math.sqrt(each * PIECE_BINS * MOMENT_WORTH)
    as_one = (np.abs(np.log(ratios / levels[:, None])) < scatter).mean(axis=1) > MOST
    if inside.all() and min(quiet_frames.usual[[0, -1]]) > np.median(quiet_frames.usual) * DEEP_RIM:
        rims = (power * weights)[:, [0, 1, -1]].mean(axis=1)
        as_one &= (levels < band) | (running_median(rims / np.sqrt(levels), SMOOTH) > 1)

    # A loud signal may squeeze the noise, by clipping or through an AGC. That is no pause.
    totals = power.sum(axis=1)
    is_soft = totals < LOUD * levels * quiet_frames.usual.sum()
    unsqueezed = np.where(is_soft, levels, 1)
    # The least of some dozens of moments of noise lie a likely way under their mean.
    lulled = np.sort(np.einsum("tmk,k->tm", moments, weights))[:, int(RAREST * each)] / inside.sum()
    least = min(np.sort(unsqueezed)[math.ceil(RAREST * ticks)], 1)
    lulled = np.maximum(
        lulled * math.exp(LIKELY_SIGMAS / math.sqrt(count)), min(least, quiet_frames.lowest)
    )
    pulsed = levels > model.target_power * lulled
    pulsed[[0, -1]] &= pulsed[[1, -2]]  # alone it may hold a step, as when a receiver starts
    seen = np.where(pulsed, lulled, np.maximum(levels, least))
    levels = np.where(pulsed, least, levels)
    lower = (band * seen < levels[:, None]) & (totals < band * totals[:, None])
    as_one &= is_soft | (levels > band)  # what a loud signal squeezes, it never raises
    enclosed = np.tril(lower).any(axis=1) & np.triu(lower).any(axis=1)
    lasting, rises = np.zeros(ticks, bool), np.diff(enclosed & as_one, prepend=0, append=0)
    for first, end in np.flatnonzero(rises).reshape(-1, 2):
        lasting[first:end] = times_s[end - 1] - times_s[first] > LASTING_S
    if (calm := ((as_one | (pulsed & is_soft)) & ~enclosed) | lasting).mean() < SHOWN:
        return STEADY
    levels = levels[calm]
    smooth = running_median(levels, SMOOTH)
    stands_out = np.abs(np.log(levels / smooth)) > np.log(confidence_factor(each * count))
    return GainTrack(times_s[calm], np.where(stands_out, levels, smooth), lasting[calm])
