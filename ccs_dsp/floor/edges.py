"""Which parts of a quiet spectrum are too sharp to be a receiver's noise? Levels are in dB.

A receiver's response may tilt, dip or roll off, on one side or both, but it is smooth. So a slope
proves nothing, and a corner does. Corners and narrow peaks are found by the top-hat transform: the
spectrum less its morphological opening, which is what a smooth element can reach from below.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Floats, Mask, decibels, running_median
from ccs_dsp.confidence import LIKELY_SIGMAS
from ccs_dsp.floor.profile import FINEST, CoarseSpectrum

STEEPEST = 100.0
"""dB over the whole rate. Few floors are steeper than 1 dB in a hundredth of it."""
SLIGHT = 2 / 3
"""Of the rise that makes a channel busy. A step counts only by what it has over this share."""
STEEPEST_SKIRT = 2.4
"""Phase noise falls with the square of the offset, and a wandering spike a little faster."""
SKIRT_DB = 3.0
"""A skirt that is higher than this comes and goes by as much, and a signal could pass for it."""
ROUNDEST_DB, ROUNDEST_PIECES = 6.0, 5.1
"""A receiver's response takes at least so many pieces, a 25th of the rate, to bend down by so much.
An eighth-order Butterworth filter at a quarter of the rate takes twice as many."""
NARROWEST_PIECES = 3.1
"""A peak that is over within so many pieces on each side is no receiver's response."""
SKIRT_TIP = 1.5 * FINEST
"""Within this offset of the centre, a receiver's own skirt is such a peak."""
EDGE = 3.5
"""Standard errors that make a step an edge: noise gives that about once in ten spectra."""
MEDIAN_ERROR = 0.7
"""The standard error of the median of three, over that of each."""
SHOULDER_PIECES = 3
"""Where fewer lie between an edge and the end of the span, they may be a filter's shoulder."""
LEVEL_SLOPE = 30.0
"""dB over the whole rate. Noise beside a signal is this level, and the side of a dip is not."""
TALL_DB = 10.0
"""No carrier on a slope makes a step that is so high."""
FOOT_PIECES = 6
"""The floor shows within so many pieces of a sharp edge."""
SLOPE_PIECES = 15
"""The median slope of so many pieces is the floor's, as an edge takes under half of them."""


def opening(offsets: Floats, levels: Floats, reach: float, depth_db: float = 0.0) -> Floats:
    """The grey-scale opening by a parabola that falls by `depth_db` at `reach` from its top."""
    beyond = np.linspace(0, reach, 5, endpoint=False)[1:]  # a slope may go on past either end
    apart = (np.r_[offsets[0] - beyond, offsets, offsets[-1] + beyond][:, None] - offsets) / reach
    element = np.where(np.abs(apart) <= 1, depth_db * apart**2, np.inf)
    tops = (levels + element).min(axis=1, keepdims=True)
    opened: Floats = (tops - element).max(axis=0)
    return opened


def corners(profile: CoarseSpectrum, levels: Floats, matters: float) -> Mask:
    """The pieces at which `levels` bend down more sharply than a receiver's response."""
    reach = ROUNDEST_PIECES * profile.piece
    top_hat = levels - opening(profile.offsets, levels, reach, ROUNDEST_DB)
    return top_hat > np.maximum(EDGE * profile.errors, matters / 2)


def peaks(profile: CoarseSpectrum, levels: Floats) -> Floats:
    """How far each piece stands over those beside it, in a peak too narrow for a receiver."""
    offsets = profile.offsets
    is_tip = np.abs(offsets) < SKIRT_TIP
    if not is_tip.all():
        levels = np.where(is_tip, np.interp(offsets, offsets[~is_tip], levels[~is_tip]), levels)
    return levels - opening(offsets, levels, NARROWEST_PIECES * profile.piece)


def erosion(levels: Floats, count: int) -> Floats:
    """The lowest level within `count` places of each."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(levels, count, "edge"), 2 * count + 1)
    lowest: Floats = windows.min(axis=1)
    return lowest


def beside(marks: Mask, count: int) -> Mask:
    """The places that are marked, or within `count` of one that is."""
    return np.convolve(marks, np.ones(2 * count + 1))[count:-count] > 0


def is_level(profile: CoarseSpectrum) -> Mask:
    """Whether the spectrum is level, from two pieces below each to two above it."""
    near = (np.arange(len(profile.levels)) + np.c_[[-2, 0, 2]]).clip(0, len(profile.levels) - 1)
    spread, apart = (np.ptp(values[near], axis=0) for values in (profile.levels, profile.offsets))
    level: Mask = spread < LEVEL_SLOPE * apart / 2 + LIKELY_SIGMAS * profile.errors
    return level


def on_edges(profile: CoarseSpectrum, matters: float) -> Mask:
    """The pieces on the high side of a step with a corner, which is the edge of a signal."""
    least = np.maximum(EDGE * profile.errors, matters / 2)
    # Carriers are left out, or one that stands on a slope would make a step of it.
    wide = profile.only(profile.levels - running_median(profile.levels, 5) < least)
    line, spacing = running_median(wide.levels, 3), np.diff(wide.offsets)
    wide = replace(wide, errors=MEDIAN_ERROR * wide.errors)
    # The side of a filter's null bends sharply too, but goes on climbing.
    sharp = corners(wide, line, matters) & (-erosion(-line, 3) < line + matters)
    if not sharp.any():
        return np.zeros(len(least), bool)
    slopes = running_median(np.r_[0, np.diff(line) / spacing, 0], SLOPE_PIECES)[1:-1]
    line[1:] -= np.cumsum(slopes.clip(-STEEPEST, STEEPEST) * spacing)
    steps, level = replace(wide, levels=line), is_level(wide)
    up, down = (
        _after_rises(steps.only(way), beside(sharp, 2)[way], level[way], matters)[way]
        for way in (slice(None), slice(None, None, -1))
    )
    raised: Mask = np.interp(profile.offsets, wide.offsets, up | down) == 1
    return raised


def _after_rises(steps: CoarseSpectrum, sharp: Mask, level: Mask, matters: float) -> Mask:
    """From each rise that is `sharp` to the fall that ends it. Signals may be stacked.

    With no fall, it goes on past the span if the rise is tall, or both its sides are `level`.
    """
    line, errors = steps.levels, steps.errors
    least = np.maximum(EDGE * math.sqrt(2) * errors, matters / 2)
    feet = (np.arange(len(line)) - np.c_[[1, 2]]).clip(0)
    rises = line - line[feet] > _most_fall(steps, feet, matters) + least
    begins = (rises & (feet >= SHOULDER_PIECES)).any(axis=0) & sharp
    raised = np.zeros(len(line), bool)
    firsts: list[int] = []
    tops: list[float] = []
    for place, (height, fall, is_rise) in enumerate(np.c_[line, least, begins].tolist()):
        while tops and height < tops[-1] - fall:
            raised[firsts.pop() : place] = True
            tops.pop()
        if is_rise and not begins[place - 1]:
            firsts.append(place)
            tops.append(height)
        elif tops:
            tops[-1] = max(tops[-1], height)
    for first in firsts:
        before, after = level[max(first - FOOT_PIECES, 0) : first], level[first:][:FOOT_PIECES]
        is_tall = line[first : first + 2].max() - line[first - 2] > TALL_DB
        raised[first:] |= is_tall or (before.any() and after.any())
    return raised


def with_flanks(signal: Mask, offsets: Floats, heights: Floats) -> Mask:
    """A signal's pieces, and those beside them for as long as their `heights` fall steeply."""
    signal, least = signal.copy(), STEEPEST * np.diff(offsets)
    rises = np.diff(heights.clip(0))
    falls, climbs = rises < -least, rises > least
    for place in np.flatnonzero(falls[:-1] & falls[1:]):
        signal[place + 1] |= signal[place]
    for place in np.flatnonzero(climbs[:-1] & climbs[1:])[::-1]:
        signal[place + 1] |= signal[place + 2]
    return signal


def _most_fall(steps: CoarseSpectrum, feet: NDArray[np.intp], matters: float) -> Floats:
    """How far a floor may fall from each piece to those at its `feet`.

    That is more outwards, where it may be a skirt, and across pieces that were left out.
    """
    offsets = steps.offsets
    skirt = STEEPEST_SKIRT * decibels(np.abs(offsets[feet] / offsets))
    skipped = (np.abs(offsets[feet] - offsets) - 2 * steps.piece).clip(0)
    fall: Floats = np.maximum(SLIGHT * matters + STEEPEST * skipped, skirt)
    return fall
