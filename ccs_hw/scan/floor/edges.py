"""Which parts of a quiet spectrum are too sharp to be a receiver's noise? Levels are in dB.

A receiver's response may tilt, dip or roll off, on one side or both, but it is smooth. So a slope
proves nothing, and a corner does. Corners and narrow peaks are found by the top-hat transform: the
spectrum less its morphological opening, which is what a smooth element can reach from below.
"""

import numpy as np

from ccs_drivers.receiver import Floats, Mask
from ccs_hw.scan.floor.level import decibels, running_median
from ccs_hw.scan.floor.profile import FINEST, Profile

STEEPEST = 100.0
"""dB over the whole rate. A step counts only by what it has over 1 dB in a hundredth of it."""
STEEPEST_SKIRT = 2.4
"""Phase noise falls with the square of the offset, and a wandering spike a little faster."""
SKIRT_DB = 3.0
"""A skirt that is higher than this comes and goes by as much, and a signal could pass for it."""
ROUNDEST_DB, ROUNDEST_OFFSET = 6.0, 5.1 * FINEST
"""A receiver's response takes at least this share of the rate to bend down by so much. An
eighth-order Butterworth filter at a quarter of the rate takes twice as much."""
NARROWEST_OFFSET = 3.1 * FINEST
"""A peak that is over within this share of the rate on each side is no receiver's response."""
EDGE = 3.5
"""Standard errors that make a step an edge: noise gives that about once in ten spectra."""
SHOULDER_PIECES = 3
"""Where fewer lie between an edge and the end of the span, they may be a filter's shoulder."""
SLOPE_PIECES = 15
"""The median slope of so many pieces is the floor's, as a signal's edge takes under half of them."""


def opening(offsets: Floats, levels: Floats, reach: float, depth_db: float = 0.0) -> Floats:
    """The grey-scale opening by a parabola that falls by `depth_db` at `reach` from its top."""
    beyond = np.linspace(0, reach, 5, endpoint=False)[1:]  # a slope may go on past either end
    apart = (np.r_[offsets[0] - beyond, offsets, offsets[-1] + beyond][:, None] - offsets) / reach
    element = np.where(np.abs(apart) <= 1, depth_db * apart**2, np.inf)
    tops = (levels + element).min(axis=1, keepdims=True)
    opened: Floats = (tops - element).max(axis=0)
    return opened


def corners(profile: Profile, levels: Floats, matters: float) -> Mask:
    """The pieces at which `levels` bend down more sharply than a receiver's response."""
    top_hat = levels - opening(profile.offsets, levels, ROUNDEST_OFFSET, ROUNDEST_DB)
    return top_hat > np.maximum(EDGE * profile.errors, matters / 2)


def peaks(offsets: Floats, levels: Floats) -> Floats:
    """How far each piece stands over those beside it, in a peak too narrow for a receiver."""
    return levels - opening(offsets, levels, NARROWEST_OFFSET)


def beside(marks: Mask, count: int) -> Mask:
    """The places that are marked, or within `count` of one that is."""
    return np.convolve(marks, np.ones(2 * count + 1))[count:-count] > 0


def on_edges(profile: Profile, matters: float) -> Mask:
    """The pieces on the high side of a step with a corner, which is the edge of a signal.

    A signal reaches on from there for as long as it stays up, as far as its other edge.
    """
    offsets, errors = profile.offsets, profile.errors
    line = running_median(profile.levels, 5)  # the fit passes under what is narrower
    raised, places = np.zeros(len(line), bool), np.arange(len(line))
    if not (sharp := corners(profile, line, matters)).any():
        return raised
    spacing = np.diff(offsets)
    slopes = running_median(np.diff(line) / spacing, SLOPE_PIECES).clip(-STEEPEST, STEEPEST)
    line[1:] -= np.cumsum(slopes * spacing)
    # By row, the piece that each is compared with: two below it, and two above it.
    feet = (places + np.c_[[-1, -2, 1, 2]]).clip(0, places[-1])
    rises = line - line[feet]
    least = np.maximum(EDGE * np.hypot(errors, errors[feet]), matters / 2)
    edges = rises > _most_fall(offsets, offsets[feet]) + least
    has_floor = np.minimum(feet, places[-1] - feet) >= SHOULDER_PIECES
    begins = edges & has_floor & beside(sharp, 2)
    halfway = line[feet] + np.minimum(rises / 2, SKIRT_DB)
    for way, starts, ends in ((1, [0, 1], [2, 3]), (-1, [2, 3], [0, 1])):
        bars = np.where(begins[starts], halfway[starts], np.inf).min(axis=0)
        bar, top = np.inf, np.inf
        rows = np.c_[places, line, errors, bars, edges[ends].any(axis=0)][::way].tolist()
        for place, level, error, own_bar, falls in rows:
            if own_bar < np.inf:
                bar = min(own_bar, bar)
                top = level + 2 * (level - bar)  # a climb far beyond its edge's is the floor's
            elif not bar - error < level < top + error:
                bar = np.inf
            raised[int(place)] |= bar < np.inf
            if falls:
                bar = np.inf
    return raised


def with_flanks(signal: Mask, offsets: Floats, heights: Floats) -> Mask:
    """A signal's pieces, and those beside them for as long as their `heights` fall steeply."""
    signal, least = signal.copy(), STEEPEST * np.diff(offsets)
    rises = np.diff(heights.clip(0))
    for place in np.flatnonzero(rises < -least):
        signal[place + 1] |= signal[place]
    for place in np.flatnonzero(rises > least)[::-1]:
        signal[place] |= signal[place + 1]
    return signal


def _most_fall(source: Floats, target: Floats) -> Floats:
    """How far a floor may fall from one offset to another. Outwards, it may be a skirt."""
    skirt = STEEPEST_SKIRT * np.maximum(decibels(np.abs(target / source)), 0)
    fall: Floats = np.maximum(STEEPEST * np.abs(target - source), skirt)
    return fall
