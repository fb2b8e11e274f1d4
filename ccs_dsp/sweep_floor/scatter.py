"""Estimates how far the noise in a sweep file scatters, from the median absolute difference.

The differences are taken between sweeps. With too few sweeps, they are taken between bins so far
apart that the difference has stopped growing, since a trace may be smoothed or interpolated.
"""

import itertools
import math

import numpy as np
from scipy import special

from ccs_dsp.arrays import Bins
from ccs_dsp.sweep_floor.filters import quantile
from ccs_dsp.sweep_floor.trend import MAX_PEAK_WIDTH

LAGS = (2, 4, 8, 16, 32)  # an FFT's taper correlates two bins, and a trace's smoothing more
LAG_GROWTH = 1.25  # differences that grow less than this when the lag doubles are independent
MAX_SMOOTHED_DB = 3.0  # a smoothed trace scatters no more than this
MIN_SCATTER_SWEEPS = 3  # with this many, the scatter shows from sweep to sweep
NORMAL_MAD = float(special.ndtri(0.75))  # the median absolute deviation of a standard normal
SIGNAL_SIGMAS = 3.0  # two levels that differ by this many deviations are not both noise
MAX_SCATTER_LEVELS = 1 << 16  # enough for a median


def find_scatter(sample: Bins) -> tuple[float, int]:
    """The standard deviation of noise, and the distance in bins at which levels are independent."""
    thinned = sample[:, :: sample.size // MAX_SCATTER_LEVELS + 1]
    steps_db = np.abs(np.diff(thinned, axis=0))
    if len(sample) >= MIN_SCATTER_SWEEPS and np.count_nonzero(steps_db > 0) > thinned.size / 8:
        return _deviation(steps_db[steps_db > 0]), LAGS[0]
    # Signals would make the difference grow too, so loud bins are dropped and no edge is spanned.
    is_quiet = sample < quantile(sample.reshape(-1, 1), 0.25) + 3 * MAX_SMOOTHED_DB
    quiet, is_edge = np.where(is_quiet, sample, np.nan), np.zeros(sample.shape, bool)
    steps_db = np.abs(np.diff(sample, prepend=sample[:, :1]))
    for _ in range(3):  # edges inflate the deviation by which they are found
        noise_db = _deviation(steps_db[(steps_db > 0) & ~is_edge])
        is_edge = steps_db > SIGNAL_SIGMAS * math.sqrt(2) * noise_db
    segments = is_edge.cumsum(axis=1)

    def deviation(levels_db: Bins, lag: int, order: int) -> float:
        """Uses first or second differences. The second have three times the variance."""
        is_within = segments[:, order * lag :] == segments[:, : -order * lag]
        for _ in range(order):
            levels_db = levels_db[:, lag:] - levels_db[:, :-lag]
        return _deviation(levels_db[is_within]) / math.sqrt(2 * order - 1)

    # A slope inflates first differences, and over a long lag a curve inflates the second too.
    longest = max(2 * LAGS[0], sample.shape[1] * MAX_PEAK_WIDTH)
    by_lag = {lag: deviation(quiet, lag, 2) for lag in LAGS if lag <= longest}
    settled = (a for a, b in itertools.pairwise(by_lag) if by_lag[b] < LAG_GROWTH * by_lag[a])
    if (lag := next(settled, LAGS[0])) == LAGS[0] or by_lag[lag] >= MAX_SMOOTHED_DB:
        quiet, lag = sample, LAGS[0]
    return min(deviation(quiet, lag, 1), LAG_GROWTH * deviation(quiet, lag, 2)), lag


def _deviation(steps_db: Bins) -> float:
    """The standard deviation of levels, from the median absolute difference of pairs of them."""
    sizes_db = np.abs(steps_db[~np.isnan(steps_db)])
    return float(np.median(sizes_db)) / (NORMAL_MAD * math.sqrt(2)) if sizes_db.size else 0.0
