"""Searches for a set of carriers that is free of intermodulation.

Carriers a, b and c mix in an amplifier to 2a − b and a + b − c, and more weakly to 3a − 2b and
4a − 3b. No carrier of a set may lie near a product of the others. Finding the largest such set is
as hard as finding a Golomb ruler, so the search has a budget, which is counted in work and not in
time, so that the result is repeatable.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats

SEARCH_BUDGET = 10**7
"""The work allowed to each of the two searches, in frequencies handled: about a second."""
STEP_COST = 2000  # the overhead of one step, in the same unit


@dataclass(frozen=True)
class Spacings:
    """The minimum distances from a carrier to other carriers and to products, inclusive."""

    carrier_hz: float
    third_hz: float  # to 2a − b
    triple_hz: float  # to a + b − c
    higher_hz: float  # to 3a − 2b and 4a − 3b


class Fit(NamedTuple):
    carriers_hz: list[float]
    is_largest: bool  # no larger set exists, or none was asked for


def first_fit(candidates_hz: Floats, count: int, spacings: Spacings) -> list[float]:
    """Greedily picks the lowest compatible candidate, which is quick and packs tightly."""
    chosen: list[float] = []
    while len(chosen) < count and len(candidates_hz):
        new = candidates_hz.item(0)
        candidates_hz = _compatible(candidates_hz[1:], chosen, new, spacings)
        chosen.append(new)
    return chosen


def best_fit(candidates_hz: Floats, count: int, spacings: Spacings) -> Fit:
    """Returns `count` of the sorted candidates, or the largest compatible set that it finds."""
    best = first_fit(candidates_hz, count, spacings)
    # Branch and bound solves a small case exactly.
    work = 0
    stack: list[tuple[list[float], Floats]] = [([], candidates_hz)]
    while stack and len(best) < count and work < SEARCH_BUDGET:
        chosen, remaining = stack.pop()
        best = max(best, chosen, key=len)
        if len(remaining) and len(chosen) + _upper_bound(remaining, spacings) > len(best):
            work += STEP_COST + len(remaining) + len(chosen) ** 2
            new, rest = remaining.item(0), remaining[1:]
            stack += (chosen, rest), ([*chosen, new], _compatible(rest, chosen, new, spacings))
    # In a large case it never gets back to its first choices, so random restarts follow.
    work, rng = 0, np.random.default_rng(0)
    while stack and len(best) < count and work < SEARCH_BUDGET:
        chosen, remaining = [], candidates_hz
        while len(chosen) < count and len(remaining):
            work += STEP_COST + len(remaining) + len(chosen) ** 2
            # Products of carriers near the ends mostly fall outside, where they do no harm.
            at = min(int(rng.beta(0.2, 0.2) * len(remaining)), len(remaining) - 1)
            new = remaining.item(at)
            remaining = _compatible(np.delete(remaining, at), chosen, new, spacings)
            chosen.append(new)
        best = max(best, chosen, key=len)
    return Fit(sorted(best), len(best) == count or not stack)


def _upper_bound(free_hz: Floats, spacings: Spacings) -> int:
    """Returns how many carriers could fit if there were no products."""
    return min(len(free_hz), int((free_hz[-1] - free_hz[0]) / spacings.carrier_hz) + 1)


def _compatible(free_hz: Floats, chosen: list[float], new: float, spacings: Spacings) -> Floats:
    """Returns the candidates x that remain possible once `new` is added to `chosen`."""
    old = np.array(chosen)
    a, b = np.append(old, np.full(len(old), new)), np.append(np.full(len(old), new), old)
    # Each entry excludes the x for which |kx − value| < distance.
    excluded = [(1, np.array([new]), spacings.carrier_hz)]
    for m, distance_hz in (2, spacings.third_hz), (3, spacings.higher_hz), (4, spacings.higher_hz):
        n = m - 1  # x is the victim of ma − nb, or stands for a or b in a product that hits one
        excluded += [(k, m * a - j * b, distance_hz) for k, j in ((1, n), (n, 1))]
        excluded.append((m, n * a + b, distance_hz))
    # Whichever of four is the victim, two of them add up to about the other two.
    others = ~np.eye(len(old), dtype=bool)
    triples = np.append((new + old[:, None] - old)[others], (old[:, None] + old - new)[others])
    excluded.append((1, triples, spacings.triple_hz))
    lows = np.concatenate([(values - distance_hz) / k for k, values, distance_hz in excluded])
    highs = np.concatenate([(values + distance_hz) / k for k, values, distance_hz in excluded])
    firsts, ends = free_hz.searchsorted(lows, "right"), free_hz.searchsorted(highs, "left")
    size = len(free_hz) + 1
    opened = np.bincount(firsts, minlength=size)
    depth = (opened - np.bincount(np.maximum(firsts, ends), minlength=size)).cumsum()
    return np.compress(depth[:-1] == 0, free_hz)
