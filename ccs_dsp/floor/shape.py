"""Fits the smooth shape of a noise floor under signals, as spectroscopy fits a baseline.

1. Sub-bands behind sharp edges hold signals, and are left out.
2. The trend is the tilt, bend and skirt that explain the rest best, by a truncated χ².
3. A Whittaker smoother (Eilers, "A perfect smoother", 2003) follows what lies on or under the
   trend, such as ripple, a dip or a roll-off. That is the floor.
4. A smooth hump above it may be floor or signal, and gives the floor an upper bound.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ccs_dsp import whittaker
from ccs_dsp.arrays import Floats, Mask, decibels, running_median, runs
from ccs_dsp.cfar import START_QUANTILE
from ccs_dsp.confidence import LIKELY_SIGMAS, SURE_SIGMAS
from ccs_dsp.floor import edges
from ccs_dsp.floor.coarse_spectrum import MIN_SUBBAND, CoarseSpectrum
from ccs_dsp.floor.edges import MAX_FLOOR_SLOPE, MAX_LEVEL_SLOPE, peak_heights
from ccs_dsp.mean_shift import mean_shift
from ccs_dsp.morphology import dilation

BENDS = tuple(itertools.product((*range(-14, 0, 2), *range(2, 13, 2)), (2, 4)))
"""Each is a rise in dB at the edge of the span, and the exponent of the offset."""
SKIRTS = (
    *itertools.product((0, 0.002, 0.004, 0.008, 0.016, 0.03, 0.05, 0.08), (1,)),
    *itertools.product((0.002, 0.004, 0.008, 0.016), (2,)),
)
"""Flicker and phase noise round DC: the offset at which it doubles the floor, and its exponent."""
MAX_STEADY_SKIRT_DB = 3.0  # a higher skirt varies by as much, and a signal could pass for it
MIN_CHI2_FALL = 11.0  # for each term of the trend; χ² with one degree exceeds it once in 1,000
MIN_EXPLAINED_SHARE = 0.15  # of the residual, for each term: any explains some of a crowded band
MIN_FITTED_SUBBANDS = 3  # no curve is fitted to fewer
HIDDEN_SUBBANDS = 7  # a weak signal may fill a dip up to this far from the cleft that it leaves
MIN_TILT_PAIRS = 16  # a tilt must show in this many pairs of mirrored sub-bands
GAP_SUBBANDS = 3  # a low level this near a signal is more likely a gap than the side of a dip
MAX_SHELF_DB = 10.0  # a floor may fall this far and level off, with no stopband or signal as cause
ROUGHNESSES_DB = (0.003, 0.03, 0.3)  # second differences of a slow drift, ripple, and a narrow dip
CHI2_PER_DEGREE = 3.0  # the cost of the smoother's degrees of freedom, as in Akaike's criterion


class FloorShape(NamedTuple):
    fit: Floats  # by sub-band
    high: Floats  # an upper bound on the floor
    visible: Mask  # where the spectrum lies on the floor
    uncertain: Mask  # where a steady signal could pass for it: on a high skirt, or beside a cleft


def fit_shape(
    spectrum: CoarseSpectrum,
    ripple_db: float,
    busy_db: float,
    signal: Mask | None = None,
    *,
    flat: bool = False,
) -> FloorShape:
    """Fits a floor that is known only within `ripple_db`.

    `signal` marks sub-bands that are known not to be noise. A `flat` floor has a single level.
    """
    levels, errors = spectrum.levels, np.hypot(spectrum.errors, ripple_db / 2)
    margin, raised = LIKELY_SIGMAS * errors, edges.above_edges(spectrum, busy_db)
    raised &= (~raised).sum() >= MIN_FITTED_SUBBANDS
    if signal is not None and not (raised | signal).all():
        raised |= signal
    peaked = peak_heights(spectrum, running_median(levels, 3)) > margin
    is_gap = dilation(raised | peaked, GAP_SUBBANDS)
    is_gap &= levels < margin - dilation(-levels, GAP_SUBBANDS)
    fit, skirt = _trend(spectrum, ~raised, is_gap, errors, flat=flat)
    visible, highest = ~raised & (levels < fit + margin), fit
    if not flat:
        is_sharp = peaked | edges.corners(spectrum, levels - fit, busy_db)
        visible &= ~is_sharp | (skirt > MAX_STEADY_SKIRT_DB)
        lower, upper = _bridged(_whittaker(spectrum, levels - fit, visible, busy_db), visible)
        fit, highest = fit + lower, fit + np.where(upper > lower + busy_db / 2, upper, lower)

    # Past the outermost visible sub-band, the floor need not go on falling as its curve does.
    ends = np.flatnonzero(visible) if visible.any() else np.arange(len(fit))
    held = np.maximum(fit, fit[np.arange(len(fit)).clip(ends[0], ends[-1])])
    humps = _humps(spectrum, levels - held, raised, margin, busy_db)
    skirt = (skirt - MAX_STEADY_SKIRT_DB).clip(0, MAX_STEADY_SKIRT_DB)
    uncertain = (skirt > 0) | dilation(peak_heights(spectrum, -fit) > busy_db, HIDDEN_SUBBANDS)
    return FloorShape(fit, np.maximum(held + humps, highest) + skirt, visible, uncertain)


def _humps(
    spectrum: CoarseSpectrum, heights: Floats, raised: Mask, margin: Floats, busy_db: float
) -> Floats:
    """The part of the `heights` above the floor that is smooth enough to be floor too."""
    peaked = peak_heights(spectrum, running_median(heights, 3)) > busy_db
    raised = edges.with_flanks(raised | peaked, spectrum.offsets, heights)
    is_over = (line := running_median(heights, 5)) > margin
    humps = np.where(is_over, np.minimum(line, heights + margin / 2), 0)
    # A steep rise towards a signal is its own skirt, and a floor climbs little under a signal.
    climbs = np.cumsum(spectrum.widths * np.where(raised, MAX_LEVEL_SLOPE, MAX_FLOOR_SLOPE))
    limit = margin + np.abs(climbs[:, None] - climbs[~is_over]).min(axis=1, initial=np.inf)
    for run in runs(is_over):
        if raised[run].any():
            humps[run] = np.minimum(humps, limit)[run]
    # A signal may stand on a hump, which then continues under its edges.
    return np.where(raised, dilation(humps * ~raised, GAP_SUBBANDS), humps)


def _trend(
    spectrum: CoarseSpectrum, free: Mask, is_gap: Mask, errors: Floats, *, flat: bool
) -> tuple[Floats, Floats]:
    """The candidate curve that fits the `free` sub-bands best, and the skirt that it includes."""
    offsets, widths, levels, _ = spectrum
    bends, skirts, terms, is_steep = (
        one[: 1 if flat else None] for one in _candidates(offsets.tobytes())
    )
    tilts = [0.0] if flat else _tilts(spectrum.only(free))
    curves = np.concatenate([bends + skirts + tilt * offsets for tilt in tilts])
    terms = np.concatenate([terms + bool(tilt) for tilt in tilts])
    rests, level = (levels - curves).astype("f4"), edges.is_level(spectrum)
    # Mean shift finds each curve's height, starting from the lowest cluster and from the median.
    starts = np.sort(rests[:, free])[:, [int(START_QUANTILE * free.sum()), free.sum() // 2]]
    # A signal above a curve costs little, and so does the side of a dip. A flat part or a gap
    # between signals is the floor itself, so it costs much, by its width, if it lies below.
    sizes = (widths / MIN_SUBBAND).clip(max=1) ** 2
    min_scores = -LIKELY_SIGMAS - (SURE_SIGMAS - LIKELY_SIGMAS) * sizes * (level | is_gap)
    heights, costs = mean_shift(
        rests, starts.T[: 1 if flat else 2], free, errors.astype("f4"), min_scores.astype("f4"),
        MAX_SHELF_DB, ((2 * SURE_SIGMAS) ** 2 * sizes * level).astype("f4"),
    )  # fmt: skip
    # A curve that is steep where the spectrum is flat only crosses it, as at the foot of a hump.
    costs += np.tile(SURE_SIGMAS**2 * (is_steep @ (sizes * (level & free))), len(tilts))
    costs += max(MIN_CHI2_FALL, MIN_EXPLAINED_SHARE * costs.min()) * terms
    start, best = np.unravel_index(costs.argmin(), costs.shape)
    return curves[best] + heights[start, best], skirts[best % len(skirts)]


@lru_cache(maxsize=8)
def _candidates(offset_bytes: bytes) -> tuple[Floats, Floats, Floats, Floats]:
    """Each candidate's bend, skirt, number of terms and steep places (1). The first is flat."""
    offsets = np.abs(np.frombuffer(offset_bytes))
    edge = offsets.max()
    kinds = [b for b in BENDS if abs(b[0] * b[1]) <= MAX_FLOOR_SLOPE * (edge + MIN_SUBBAND)]
    bends = [rise * (offsets / edge) ** exponent for rise, exponent in [(0, 1), *kinds]]
    skirts = [decibels(1 + (width / offsets) ** exponent) for width, exponent in SKIRTS]
    pairs = np.array(list(itertools.product(bends, skirts)))
    slopes = np.abs(np.gradient(pairs[:, 0], np.frombuffer(offset_bytes), axis=1))
    return (
        pairs[:, 0],
        pairs[:, 1],
        pairs.any(axis=2).sum(axis=1),
        1.0 * (slopes > 2 * MAX_LEVEL_SLOPE),
    )


def _tilts(free: CoarseSpectrum) -> list[float]:
    """The slopes to try: zero, and the weighted median slope between mirrored sub-bands."""
    _, below, above = np.intersect1d(-free.offsets, free.offsets, return_indices=True)
    if len(below) < MIN_TILT_PAIRS:
        return [0.0]
    apart = free.offsets[above] - free.offsets[below]
    slopes = (free.levels[above] - free.levels[below]) / apart
    tilt = float(np.quantile(slopes, 0.5, weights=np.abs(apart), method="inverted_cdf"))
    return [0.0, tilt] if 1 < abs(tilt) < MAX_FLOOR_SLOPE / 2 else [0.0]


def _whittaker(
    spectrum: CoarseSpectrum, residuals: Floats, visible: Mask, busy_db: float
) -> Floats:
    """Smooths the `visible` residuals at the best roughness. Zero if they show no shape."""
    # Floors ripple, so no number of samples makes a level more exact than `busy_db / 20`.
    weights = visible / np.hypot(spectrum.errors, busy_db / 20) ** 2
    best, min_cost = np.zeros(len(residuals)), weights @ residuals**2 - MIN_CHI2_FALL
    if min_cost < visible.sum() or visible.sum() < MIN_FITTED_SUBBANDS:
        return best
    for roughness in ROUGHNESSES_DB:
        fit, degrees = whittaker.smooth(residuals, weights, roughness**-2)
        if (cost := weights @ (residuals - fit) ** 2 + CHI2_PER_DEGREE * degrees) < min_cost:
            best, min_cost = fit, cost
    return best


def _bridged(curve: Floats, visible: Mask) -> tuple[Floats, Floats]:
    """Lower and upper bounds on a curve where it is not `visible`, as under a signal.

    Past its last visible point it may go on falling a little, or be a dip that ends there.
    """
    indexes, known = np.arange(len(curve)), np.flatnonzero(visible)
    if not len(known):
        return curve, curve
    before = known[(known.searchsorted(indexes, "right") - 1).clip(0)]
    after = known[known.searchsorted(indexes).clip(max=len(known) - 1)]
    chord = np.interp(indexes, known, curve[known])
    upper = np.maximum(curve[before], curve[after])
    np.maximum(upper, 0, out=upper, where=indexes != indexes.clip(known[0], known[-1]))
    return curve.clip(chord - MAX_SHELF_DB, chord), upper
