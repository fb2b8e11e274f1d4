"""What is the floor's shape? A receiver's is smooth and even, and no part of the air lies under it.

What stands on the high side of an edge is a signal. Of the shapes that receivers are known to have,
the one that explains most of the rest is the floor. What is left over, smooth and on both sides,
could be either, and gives the floor an upper bound. Levels are in dB.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ccs_drivers.meter.likeness import SURE
from ccs_drivers.receiver import Floats, Mask
from ccs_hw.core.evidence import Model
from ccs_hw.scan.floor.level import LIKELY, LOWEST, decibels, running_median
from ccs_hw.scan.floor.profile import FINEST, Profile, unfold

STEEPEST = 100.0
"""dB over the whole rate. A floor climbs or falls by no more than 1 dB in a hundredth of it."""
TILT = 4.0
"""dB over the whole rate, by which its two sides may differ."""
BENDS = (
    *itertools.product((-14, -12, -10, *range(-8, 11)), (2, 4)),  # droop, or shaped noise
    *itertools.product((-1, -2, -3), (12,)),  # a filter's shoulder
)
"""The rise in dB at the edge of the span, and the power of the offset that it goes with."""
SKIRTS = (
    *itertools.product((0, 0.002, 0.004, 0.008, 0.016, 0.03, 0.05, 0.08), (1,)),
    *itertools.product((0.002, 0.004, 0.008, 0.016), (2,)),
)
"""Flicker and phase noise round DC: the offset at which it doubles the floor, and its power."""
STEEPEST_SKIRT = 2.4
"""Phase noise falls with the square of the offset, and a wandering spike a little faster."""
SKIRT_DB = 3.0
"""A skirt that is higher than this comes and goes by as much, and a signal could pass for it."""
SIGNIFICANT = 11.0
"""The fall in χ² that earns a term its place: noise gives that once in a thousand times."""
SHOULDER_PIECES = 3
"""Where fewer are left beside what has edges, they are a filter's shoulder and no floor."""
EDGE = 3.5
"""Standard errors that make a step an edge: noise gives that about once in ten spectra."""


class Shape(NamedTuple):
    """Each has two rows, as a profile's levels have."""

    fit: Floats
    high: Floats
    """The most that the floor may be."""
    shown: Mask
    """Where the spectrum lies on it."""
    skirt: Mask


def fit_shape(profile: Profile, model: Model, *, flat: bool = False) -> Shape:
    """A `flat` one, where what is not flat has been shown to be a signal."""
    offsets, levels = profile.offsets, profile.levels
    matters = float(decibels(model.crossing_power))
    errors = np.hypot(profile.errors, decibels(model.normal_power) / 2)
    free = ~_on_edges(profile, matters)
    free |= free.sum() < SHOULDER_PIECES
    bends, skirts, terms = _family(offsets.tobytes())
    curves = (bends + skirts)[: 1 if flat else None]
    # Each curve is raised until it meets the lowest cluster. Being under the air costs little.
    rests = (levels[:, None] - curves).swapaxes(0, 1).reshape(len(curves), -1).astype("f4")
    both, is_free = np.tile(errors, 2).astype("f4"), free.ravel()
    heights = np.sort((rests + both)[:, is_free])[:, int(LOWEST * is_free.sum()), None]
    for _ in range(3):
        weights = (is_free & (rests < heights + LIKELY * both)) / both**2
        heights = ((rests * weights).sum(axis=1) / weights.sum(axis=1))[:, None]
    misses = ((rests - heights) / both).clip(-SURE, LIKELY * is_free)
    costs = np.einsum("ck,ck->c", misses, misses) + SIGNIFICANT * terms[: len(curves)]
    best = int(costs.argmin())
    fit = np.tile(curves[best] + heights[best], (2, 1))
    for _ in range(0 if flat else 2):
        fit += _refined(profile, levels - fit, free & (levels < fit + LIKELY * errors), matters)
    excess = levels - fit - LIKELY * errors
    soft = np.where(free, np.maximum(levels - fit, 0) * (excess > 0), np.inf).min(axis=0)
    soft[np.isinf(soft)] = 0
    skirt = (skirts[best] - SKIRT_DB).clip(0, SKIRT_DB)
    high = fit + skirt + (soft + _most_fall(offsets[:, None], offsets)).min(axis=1) * (not flat)
    return Shape(fit, high, free & (excess < 0), np.tile(skirt > 0, (2, 1)))


@lru_cache(maxsize=8)
def _family(key: bytes) -> tuple[Floats, Floats, Floats]:
    """Each known shape's bend and skirt at these offsets, and its terms. Flat is first."""
    offsets = np.frombuffer(key)
    edge = offsets[-1]
    kinds = [(0, 1), *(b for b in BENDS if abs(b[0] * b[1]) <= STEEPEST * (edge + FINEST))]
    bends = [rise * (offsets / edge) ** power for rise, power in kinds]
    skirts = [decibels(1 + (width / offsets) ** power) for width, power in SKIRTS]
    pairs = np.array(list(itertools.product(bends, skirts)))
    return pairs[:, 0], pairs[:, 1], pairs.any(axis=2).sum(axis=1)


def _most_fall(source: Floats, target: Floats) -> Floats:
    """How far a floor may fall from one offset to another. Outwards, it may be a skirt."""
    skirt = STEEPEST_SKIRT * np.maximum(decibels(np.abs(target / source)), 0)
    fall: Floats = np.maximum(STEEPEST * np.abs(target - source), skirt)
    return fall


def _on_edges(profile: Profile, matters: float) -> Mask:
    """What stands over a neighbour, or over its mirror image, by more than any floor could.

    A signal reaches on from there for as long as it stays up, as far as its other edge. If it
    fades out instead, what is no higher than its mirror image may be a skirt, and is left out.
    """
    offsets = unfold(profile.offsets * [[1], [-1]])
    line = running_median(unfold(profile.levels), 5)  # the fit passes under what is narrower
    errors, places = unfold(np.tile(profile.errors, (2, 1))), np.arange(len(line))
    # By row, the piece that each is compared with: two below it, two above it, and its mirror.
    feet = np.vstack(((places + np.c_[[-1, -2, 1, 2]]).clip(0, places[-1]), places[::-1]))
    allowed = _most_fall(offsets, offsets[feet])
    allowed[-1] = TILT * np.abs(2 * offsets) + matters / 2
    rises = line - line[feet]
    edges = rises > allowed + np.maximum(EDGE * np.hypot(errors, errors[feet]), matters / 2)
    halfway = line[feet] + np.minimum(rises / 2, SKIRT_DB)
    raised = np.zeros(len(line), bool)
    for way, starts, ends in ((1, [0, 1, 4], [2, 3]), (-1, [2, 3, 4], [0, 1])):
        bars = np.where(edges[starts], halfway[starts], np.inf).min(axis=0)
        ending = np.any(edges[ends], axis=0)
        bar, top, run = np.inf, np.inf, list[int]()
        rows = np.c_[places, line, errors, bars, ending][::way].tolist()
        for place, level, error, own_bar, falls in rows:
            if own_bar < np.inf:
                bar = min(own_bar, bar)
                top = level + 2 * (level - bar)  # a climb far beyond its edge's is a skirt's
            elif run and not bar - error < level < top + error:
                fades = abs(line[run[-2:][0]] - level) < matters
                bar, run = np.inf, [one for one in run if rises[-1, one] > matters / 2 or not fades]
            run += [int(place)] * (bar < np.inf)
            if falls or bar == np.inf or place == rows[-1][0]:
                raised[run], bar, run = True, np.inf, []
    half = len(line) // 2
    return np.array((raised[half:], raised[half - 1 :: -1]))


def _refined(profile: Profile, rests: Floats, shown: Mask, matters: float) -> Floats:
    """What lies between the known shapes, and a tilt: a ridge regression, if it is significant."""
    x = profile.offsets / profile.offsets[-1] * [[1], [-1]]
    terms = np.array([x**power for power in (0, 1, 2, 4, 12)])
    # No number of samples makes a piece surer than a tenth of what matters: floors ripple.
    weights = shown / np.hypot(profile.errors, matters / 10)
    columns, values = (terms * weights).reshape(len(terms), -1), (rests * weights).ravel()
    pull = columns @ values
    sizes = np.linalg.solve(columns @ columns.T + np.eye(len(terms)) * (2 / matters) ** 2, pull)
    change: Floats = np.tensordot(sizes, terms, 1) * (sizes @ pull > SIGNIFICANT)
    return change
