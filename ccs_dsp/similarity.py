"""Compares pairs of histograms in one stack: spectra by their overlap, envelopes by correlation.

The first three arguments of each function are a `HistogramStack`. `pairs` has two rows of indexes
into it, and the other arrays with two rows follow `pairs`.
"""

import numpy as np

from ccs_dsp.arrays import Floats, Indexes
from ccs_dsp.histogram import masses_between
from ccs_dsp.kernels import kernel

SPECTRUM_STEPS = 16  # the intervals of a band in which two spectra are compared
LEVEL_SLACK = 3.0  # a piece may exceed its emitter's mean spectrum by this factor
MIN_VARIATION = 0.03
"""A receiver's gain and floor move every amplitude by about this share, which shows nothing."""


@kernel
def overlap(
    edges: Floats, sums: Floats, bounds: Indexes, pairs: Indexes,
    lows: Floats, widths: Floats, powers: Floats, shifts: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """Compares two spectra over each one's band, with the first moved down by its `shifts`.

    Returns their Bhattacharyya coefficient, which is 1 for equal shapes and 0 if they do not
    overlap; the share of each that lies under the other, once both are scaled to their `powers`;
    and the coefficient between the second and a flat spectrum.
    """
    steps = np.linspace(0, 1, SPECTRUM_STEPS + 1)[:, None]
    places = lows[:, None] + steps * widths[:, None]
    one, other = (
        np.array([masses_between(edges, sums, bounds, which, band + shift) for band in places])
        / sums[bounds[which + 1] - 1]
        for which, shift in zip(pairs, (shifts, 0), strict=True)
    )
    ratio = powers[1] / powers[0]
    under = np.minimum(
        (one[0], other[1]), LEVEL_SLACK * np.array((other[0] * ratio, one[1] / ratio))
    )
    flat = np.sqrt(other[1] / SPECTRUM_STEPS).sum(axis=0)
    return np.sqrt(one * other).sum(axis=1).min(axis=0), under.sum(axis=1), flat


@kernel
def correlation(
    edges: Floats, sums: Floats, bounds: Indexes, pairs: Indexes,
    firsts: Floats, steps: Floats, counts: Indexes,
) -> tuple[Floats, Floats]:  # fmt: skip
    """Returns Pearson's r of the amplitudes in `counts` equal steps, and its effective count.

    That comes from the autocorrelations at lag 1, by Bartlett's formula.
    """
    places = np.arange(counts.max(initial=0) + 1)[:, None]
    masses = [masses_between(edges, sums, bounds, one, firsts + places * steps) for one in pairs]
    values, is_used = np.sqrt(masses), places[1:] <= counts
    means = values.sum(axis=1, where=is_used) / np.maximum(counts, 1)
    values = (values - means[:, None]) * is_used
    squares = (values**2).sum(axis=1) + counts * (MIN_VARIATION * means) ** 2 + 1e-30
    lags = np.abs(((values[:, 1:] * values[:, :-1]).sum(axis=1) / squares).prod(axis=0))
    r = values.prod(axis=0).sum(axis=0) / np.sqrt(squares.prod(axis=0))
    return r, counts * (1 - lags) / (1 + lags)
