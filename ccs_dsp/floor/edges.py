"""Detects the features of a spectrum that are too sharp to be a receiver's noise.

H0: the spectrum is a receiver's response, which may tilt, dip or roll off, but is smooth. H1: it
has a signal's corner or narrow peak. The statistic is the top-hat transform: the spectrum minus its
morphological opening. Under H0 that leaves only the levels' errors, which are about normal.
See Serra, "Image Analysis and Mathematical Morphology", 1982.
"""

import math

import numpy as np

from ccs_dsp.arrays import Floats, Mask, decibels, running_median
from ccs_dsp.confidence import LIKELY_SIGMAS
from ccs_dsp.floor.coarse_spectrum import MIN_SUBBAND, CoarseSpectrum
from ccs_dsp.morphology import dilation, opening

MAX_FLOOR_SLOPE = 100.0  # dB per sample rate; few floors are steeper
MAX_LEVEL_SLOPE = 30.0  # noise beside a signal is flatter than this, and the side of a dip is not
MAX_SKIRT_EXPONENT = 2.4  # phase noise falls as the offset squared, a wandering spike a bit faster
SKIRT_TIP = 1.5 * MIN_SUBBAND  # within this offset, the noise skirt round DC is a narrow peak too
BEND_DB, BEND_SUBBANDS = 6.0, 5.1
"""A receiver's response needs at least this many sub-bands, a 25th of the rate, to bend by 6 dB.
An eighth-order Butterworth filter at a quarter of the rate needs twice as many."""
PEAK_SUBBANDS = 3.1  # a receiver's response has no peak that ends this soon on both sides
EDGE_SIGMAS = 3.5  # noise makes a step of this many standard errors once in about ten spectra
IGNORED_STEP_SHARE = 2 / 3  # a step counts only by its excess over this share of `busy_db`
MEDIAN_ERROR = 0.7  # the standard error of the median of three, relative to that of each
SHOULDER_SUBBANDS = 3  # an edge nearer the end of the span may be a filter's shoulder
TALL_STEP_DB = 10.0  # no carrier on a slope makes so high a step
FOOT_SUBBANDS = 6  # the floor is visible within this distance of a sharp edge
SLOPE_SUBBANDS = 15  # their median slope is the floor's, since an edge covers under half of them


def corners(spectrum: CoarseSpectrum, levels: Floats, busy_db: float) -> Mask:
    """The sub-bands at which `levels` bend down more sharply than a receiver's response."""
    opened = opening(spectrum.offsets, levels, BEND_SUBBANDS * spectrum.resolution, BEND_DB)
    return levels - opened > np.maximum(EDGE_SIGMAS * spectrum.errors, busy_db / 2)


def peak_heights(spectrum: CoarseSpectrum, levels: Floats) -> Floats:
    """The height of each sub-band in any peak that is too narrow for a receiver's response."""
    offsets = spectrum.offsets
    if not (is_tip := np.abs(offsets) < SKIRT_TIP).all():
        levels = np.where(is_tip, np.interp(offsets, offsets[~is_tip], levels[~is_tip]), levels)
    return levels - opening(offsets, levels, PEAK_SUBBANDS * spectrum.resolution, 0.0)


def is_level(spectrum: CoarseSpectrum) -> Mask:
    """Whether the spectrum is flat within two sub-bands of each."""
    near = (np.arange(len(spectrum.levels)) + np.c_[[-2, 0, 2]]).clip(0, len(spectrum.levels) - 1)
    spread, apart = np.ptp(spectrum.levels[near], axis=0), np.ptp(spectrum.offsets[near], axis=0)
    return np.asarray(spread < MAX_LEVEL_SLOPE * apart / 2 + LIKELY_SIGMAS * spectrum.errors)


def above_edges(spectrum: CoarseSpectrum, busy_db: float) -> Mask:
    """The sub-bands on the high side of a step with a corner, which is the edge of a signal."""
    threshold = np.maximum(EDGE_SIGMAS * spectrum.errors, busy_db / 2)
    # Carriers are left out, since one on a slope would look like a step.
    wide = spectrum.only(spectrum.levels - running_median(spectrum.levels, 5) < threshold)
    line, spacing = running_median(wide.levels, 3), np.diff(wide.offsets)
    wide = wide._replace(errors=MEDIAN_ERROR * wide.errors)
    # The side of a filter's null bends sharply too, but goes on climbing.
    sharp = corners(wide, line, busy_db) & (dilation(line, 3) < line + busy_db)
    if not sharp.any():
        return np.zeros(len(threshold), bool)
    slopes = running_median(np.r_[0, np.diff(line) / spacing, 0], SLOPE_SUBBANDS)[1:-1]
    line[1:] -= np.cumsum(slopes.clip(-MAX_FLOOR_SLOPE, MAX_FLOOR_SLOPE) * spacing)
    detrended, level = wide._replace(levels=line), is_level(wide)
    up, down = (
        _after_rises(detrended.only(way), dilation(sharp, 2)[way], level[way], busy_db)[way]
        for way in (slice(None), slice(None, None, -1))
    )
    return np.asarray(np.interp(spectrum.offsets, wide.offsets, up | down) == 1)


def _after_rises(spectrum: CoarseSpectrum, sharp: Mask, level: Mask, busy_db: float) -> Mask:
    """Marks from each `sharp` rise to the fall that ends it. Signals may be stacked.

    With no fall, it marks to the end of the span if the rise is tall or both its sides are `level`.
    """
    offsets, _, line, errors = spectrum
    threshold = np.maximum(EDGE_SIGMAS * math.sqrt(2) * errors, busy_db / 2)
    feet = (np.arange(len(line)) - np.c_[[1, 2]]).clip(0)
    # A floor may rise further on the skirt round DC, and across sub-bands that were left out.
    skirt = MAX_SKIRT_EXPONENT * decibels(np.abs(offsets[feet] / offsets))
    skipped = (np.abs(offsets[feet] - offsets) - 2 * spectrum.resolution).clip(0)
    floor_rise = np.maximum(IGNORED_STEP_SHARE * busy_db + MAX_FLOOR_SLOPE * skipped, skirt)
    rises = line - line[feet] > floor_rise + threshold
    begins = (rises & (feet >= SHOULDER_SUBBANDS)).any(axis=0) & sharp
    raised = np.zeros(len(line), bool)
    firsts: list[int] = []
    tops: list[float] = []
    for index, (height, fall, is_rise) in enumerate(np.c_[line, threshold, begins].tolist()):
        while tops and height < tops[-1] - fall:
            raised[firsts.pop() : index] = True
            tops.pop()
        if is_rise and not begins[index - 1]:
            firsts.append(index)
            tops.append(height)
        elif tops:
            tops[-1] = max(tops[-1], height)
    for first in firsts:
        before, after = level[:first][-FOOT_SUBBANDS:], level[first:][:FOOT_SUBBANDS]
        is_tall = line[first : first + 2].max() - line[first - 2] > TALL_STEP_DB
        raised[first:] |= is_tall or (before.any() and after.any())
    return raised


def with_flanks(signal: Mask, offsets: Floats, heights: Floats) -> Mask:
    """Extends a signal's sub-bands outwards for as long as their `heights` fall steeply."""
    signal, steep = signal.copy(), MAX_FLOOR_SLOPE * np.diff(offsets)
    rises = np.diff(heights.clip(0))
    falls, climbs = rises < -steep, rises > steep
    for index in np.flatnonzero(falls[:-1] & falls[1:]):
        signal[index + 1] |= signal[index]
    for index in np.flatnonzero(climbs[:-1] & climbs[1:])[::-1]:
        signal[index + 1] |= signal[index + 2]
    return signal
