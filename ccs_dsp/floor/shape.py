"""What is the floor's shape? A receiver's is smooth, and no part of the air lies under it.

It is estimated as a baseline is in spectroscopy. Levels are in dB.

1. What has sharp edges is a signal, and has no say.
2. The trend is the tilt, bend and skirt that explains most of the rest.
3. A penalised least-squares fit follows whatever lies on the trend or under it, such as ripple, a
   dip or a roll-off. That is the floor.
4. What is left over it and is smooth could be floor or signal, and gives the floor an upper bound.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Mask, decibels, running_median, runs
from ccs_dsp.cfar import LOWEST
from ccs_dsp.confidence import LIKELY_SIGMAS, SURE_SIGMAS
from ccs_dsp.floor import edges
from ccs_dsp.floor.edges import SKIRT_DB, STEEPEST
from ccs_dsp.floor.profile import FINEST, CoarseSpectrum
from ccs_hw.core.evidence import Model

BENDS = tuple(itertools.product((*range(-14, 0, 2), *range(2, 13, 2)), (2, 4)))
"""The rise in dB at the edge of the span, and the power of the offset that it goes with."""
SKIRTS = (
    *itertools.product((0, 0.002, 0.004, 0.008, 0.016, 0.03, 0.05, 0.08), (1,)),
    *itertools.product((0.002, 0.004, 0.008, 0.016), (2,)),
)
"""Flicker and phase noise round DC: the offset at which it doubles the floor, and its power."""
SIGNIFICANT = 11.0
"""The fall in χ² that earns a term its place: noise gives that once in a thousand times."""
RAGGED_TERM = 0.15
"""A term must also explain this share of what is left, as any explains some of a crowded band."""
LEAST_FREE = 3
"""No curve is fitted to fewer pieces."""
HIDDEN_PIECES = 7
"""A weak signal may fill a dip but for a narrow cleft, and lie hidden so many pieces from it."""
TILT_PIECES = 16
"""A tilt has to show in so many pieces that have their like on the other side."""
GAP_PIECES = 3
"""What is so near a signal is likelier a gap beside it than the side of a dip."""
DEPTH_DB = 10.0
"""A floor may fall by less than this and be level there, with no stopband or signal to cause it."""
ROUGHNESSES_DB = (0.003, 0.03, 0.3)
"""The usual second difference of the floor's pieces: for a slow drift, ripple, and a narrow dip."""
TERM_COST = 3.0
"""The fall in χ² that each degree of freedom must earn, as in an information criterion."""


class FloorShape(NamedTuple):
    """By piece."""

    fit: Floats
    high: Floats
    """The most that the floor may be."""
    shown: Mask
    """Where the spectrum lies on it."""
    unsure: Mask
    """Where a steady signal could pass for it: on a high skirt, or beside a cleft."""


def fit_shape(
    profile: CoarseSpectrum, model: Model, signal: Mask | None = None, *, flat: bool = False
) -> FloorShape:
    """`signal` marks pieces that are known to be no noise. A `flat` floor has one level."""
    levels = profile.levels
    matters = float(decibels(model.crossing_power))
    errors = np.hypot(profile.errors, decibels(model.normal_power) / 2)
    raised = edges.on_edges(profile, matters)
    raised &= (~raised).sum() >= LEAST_FREE
    if signal is not None and not (raised | signal).all():
        raised |= signal
    humped = edges.peaks(profile, running_median(levels, 3)) > LIKELY_SIGMAS * errors
    is_gap = edges.beside(raised | humped, GAP_PIECES)
    is_gap &= levels < edges.erosion(levels, GAP_PIECES) + LIKELY_SIGMAS * errors
    fit, skirt = _trend(profile, ~raised, is_gap, errors, flat=flat)
    shown = ~raised & (levels < fit + LIKELY_SIGMAS * errors)
    highest = fit
    if not flat:
        shown &= ~(humped | edges.corners(profile, levels - fit, matters)) | (skirt > SKIRT_DB)
        lower, upper = _bridged(_smoothed(profile, levels - fit, shown, matters), shown)
        fit, highest = fit + lower, fit + np.where(upper > lower + matters / 2, upper, lower)

    # Past the outermost piece that shows it, the floor need not go on falling as its curve does.
    ends = np.flatnonzero(shown) if shown.any() else np.arange(len(fit))
    held = np.maximum(fit, fit[np.arange(len(fit)).clip(ends[0], ends[-1])])
    humps = _humps(profile, levels - held, raised, LIKELY_SIGMAS * errors, matters)
    skirt = (skirt - SKIRT_DB).clip(0, SKIRT_DB)
    unsure = (skirt > 0) | edges.beside(edges.peaks(profile, -fit) > matters, HIDDEN_PIECES)
    return FloorShape(fit, np.maximum(held + humps, highest) + skirt, shown, unsure)


def _humps(
    profile: CoarseSpectrum, heights: Floats, raised: Mask, least: Floats, matters: float
) -> Floats:
    """How much of the `heights` over the floor is smooth enough to be floor too."""
    peaks = edges.peaks(profile, running_median(heights, 3)) > matters
    raised = edges.with_flanks(raised | peaks, profile.offsets, heights)
    line = running_median(heights, 5)
    is_over = line > least
    humps = np.where(is_over, np.minimum(line, heights + least / 2), 0)
    # What rises steeply towards a signal is its own skirt, and a floor climbs little under one.
    climbs = np.cumsum(profile.widths * np.where(raised, edges.LEVEL_SLOPE, STEEPEST))
    most = least + np.abs(climbs[:, None] - climbs[~is_over]).min(axis=1, initial=np.inf)
    for run in runs(is_over):
        if raised[run].any():
            humps[run] = np.minimum(humps, most)[run]
    # A signal may stand on a hump, which then goes on under its edges.
    return np.where(raised, -edges.erosion(-humps * ~raised, GAP_PIECES), humps)


def _trend(
    profile: CoarseSpectrum, free: Mask, is_gap: Mask, errors: Floats, *, flat: bool
) -> tuple[Floats, Floats]:
    """The best of the known curves for the `free` pieces, and the part of it that is a skirt."""
    offsets, levels = profile.offsets, profile.levels
    bends, skirts, terms = (
        values[: 1 if flat else None] for values in _known_curves(offsets.tobytes())
    )
    tilts = [0.0] if flat else _tilts(profile.only(free))
    curves = np.concatenate([bends + skirts + tilt * offsets for tilt in tilts])
    terms = np.concatenate([terms + bool(tilt) for tilt in tilts])
    rests, errors = (levels - curves).astype("f4"), errors.astype("f4")
    # Each curve is raised until it meets the lowest cluster, and also until it meets the median.
    starts = np.sort(rests[:, free])[:, [int(LOWEST * free.sum()), free.sum() // 2]]
    heights, rests = starts.T[: 1 if flat else 2, :, None], rests[None]
    for _ in range(3):
        near = free & (np.abs(rests - heights) <= LIKELY_SIGMAS * errors)
        heights = (near * rests @ errors**-2 / (near @ errors**-2).clip(1e-9))[..., None]
    # The air over a curve costs little, and so does the side of a dip. What is level, or is a gap
    # between signals, is the floor itself, and costs much by its width if it lies under the curve.
    misses, level = rests - heights, edges.is_level(profile)
    sizes = (profile.widths / FINEST).clip(max=1) ** 2
    scores = (misses / errors).clip(
        -LIKELY_SIGMAS - (SURE_SIGMAS - LIKELY_SIGMAS) * sizes * (level | is_gap),
        LIKELY_SIGMAS * free,
    )
    costs = np.einsum("sck,sck->sc", scores, scores)
    # A curve that is steep where the spectrum is level only crosses it, as at a hump's foot.
    slopes = np.tile(np.abs(np.gradient(bends, offsets, axis=1)), (len(tilts), 1))
    costs += SURE_SIGMAS**2 * ((slopes > 2 * edges.LEVEL_SLOPE) @ (sizes * (level & free)))
    costs += (2 * SURE_SIGMAS) ** 2 * ((misses < -DEPTH_DB) @ (sizes * level))
    costs += max(SIGNIFICANT, RAGGED_TERM * costs.min()) * terms
    start, best = np.unravel_index(costs.argmin(), costs.shape)
    return curves[best] + heights[start, best], skirts[best % len(skirts)]


@lru_cache(maxsize=8)
def _known_curves(key: bytes) -> tuple[Floats, Floats, Floats]:
    """Each one's bend and skirt at these offsets, and its number of terms. Flat is first."""
    offsets = np.abs(np.frombuffer(key))
    edge = offsets.max()
    kinds = [(0, 1), *(b for b in BENDS if abs(b[0] * b[1]) <= STEEPEST * (edge + FINEST))]
    bends = [rise * (offsets / edge) ** power for rise, power in kinds]
    skirts = [decibels(1 + (width / offsets) ** power) for width, power in SKIRTS]
    pairs = np.array(list(itertools.product(bends, skirts)))
    return pairs[:, 0], pairs[:, 1], pairs.any(axis=2).sum(axis=1)


def _tilts(free: CoarseSpectrum) -> list[float]:
    """Those worth a try, in dB over the rate: none, and the median one from side to side."""
    _, below, above = np.intersect1d(-free.offsets, free.offsets, return_indices=True)
    if len(below) < TILT_PIECES:
        return [0.0]
    apart = free.offsets[above] - free.offsets[below]
    slopes = (free.levels[above] - free.levels[below]) / apart
    tilt = float(np.quantile(slopes, 0.5, weights=np.abs(apart), method="inverted_cdf"))
    return [0.0, tilt] if 1 < abs(tilt) < STEEPEST / 2 else [0.0]


def _smoothed(profile: CoarseSpectrum, rests: Floats, shown: Mask, matters: float) -> Floats:
    """The Whittaker smoother of the `rests` that are `shown`, as rough as is significant; or 0."""
    # No number of samples makes a piece surer than a twentieth of what matters: floors ripple.
    weights = shown / np.hypot(profile.errors, matters / 20) ** 2
    best, least = np.zeros(len(rests)), weights @ rests**2 - SIGNIFICANT
    if least < shown.sum() or shown.sum() < LEAST_FREE:
        return best
    second = np.diff(np.eye(len(rests)), 2, axis=0)
    penalty = second.T @ second
    for roughness in ROUGHNESSES_DB:
        hat = np.linalg.inv(np.diag(weights) + penalty / roughness**2) * weights
        fit = hat @ rests
        if (cost := weights @ (rests - fit) ** 2 + TERM_COST * hat.trace()) < least:
            best, least = fit, cost
    return best


def _bridged(curve: Floats, shown: Mask) -> tuple[Floats, Floats]:
    """The least and the most that a curve may be where it is not `shown`, as under a signal."""
    places, known = np.arange(len(curve)), np.flatnonzero(shown)
    if not len(known):
        return curve, curve
    before = known[(known.searchsorted(places, "right") - 1).clip(0)]
    after = known[known.searchsorted(places).clip(max=len(known) - 1)]
    chord = np.interp(places, known, curve[known])
    return np.minimum(curve, chord), np.maximum(curve[before], curve[after])
