"""Estimates the period of events of which some were missed: an approximate common divisor.

Hypotheses: the intervals between events are random, or each is close to a multiple of a period p.
Statistic: r, the largest distance from a multiple, leaving out a share of outliers.
Law: a random interval lies within r of a multiple with chance 2r/p. One interval is spent on p.
Source: Casey and Sadler, "Modifications of the Euclidean algorithm for isolating periodicities
from a sparse set of noisy measurements", IEEE Transactions on Signal Processing, 1996.
"""

import math

import numpy as np

from ccs_dsp.arrays import Floats

MAX_DIVISOR = 6  # the shortest usual interval holds at most this many periods
OUTLIER_SHARE = 0.2  # of the intervals, for events that belong to something else
MAX_JITTER = 0.1  # as a share of the period
FALSE_PERIOD_CHANCE = 0.02


def period(times: Floats, resolution: float) -> float | None:
    """Returns the longest period that explains these sorted times, if chance does not."""
    if len(intervals := np.sort(np.diff(times))) < 2:
        return None
    outliers = int(OUTLIER_SHARE * len(intervals))
    if (shortest := intervals[outliers]) <= 0:
        return None
    usual = float(np.median(intervals[abs(intervals - shortest) <= 2 * MAX_JITTER * shortest]))
    inliers = len(intervals) - outliers
    for divisor in range(1, MAX_DIVISOR + 1):
        estimate = usual / divisor
        multiples = np.maximum(np.round(intervals / estimate), 1)
        best = abs(intervals - multiples * estimate).argsort()[:inliers]
        estimate = float(intervals[best].sum() / multiples[best].sum())
        jitter = max(abs(intervals - multiples * estimate)[best].max(), resolution) / estimate
        trials = math.comb(len(intervals), outliers) * divisor * multiples[best].sum()
        if jitter <= MAX_JITTER and trials * (2 * jitter) ** (inliers - 1) < FALSE_PERIOD_CHANCE:
            return estimate
    return None
