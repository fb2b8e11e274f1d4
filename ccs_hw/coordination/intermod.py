"""Carriers that can be on the air together.

Carriers a, b and c mix in an amplifier to 2a − b and a + b − c, and more weakly to 3a − 2b and
4a − 3b. No carrier of a set may lie near a product of the others. Finding the largest such set is
as hard as finding a Golomb ruler, so the search has a budget, which is counted in work and not in
time, so that it repeats.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats

BUDGET = 10**7
"""For each of the two searches, in frequencies handled. It is about a second."""
STEP_COST = 2000
"""The calls of one step take as long as this many frequencies."""


@dataclass(frozen=True)
class Spacings:
    """The least distances from a carrier. Exactly that far passes."""

    carrier_hz: float
    third_hz: float
    """To 2a − b."""
    triple_hz: float
    """To a + b − c."""
    higher_hz: float
    """To 3a − 2b and 4a − 3b."""


class Fit(NamedTuple):
    carriers_hz: list[float]
    is_most: bool
    """No larger set exists, or none was asked for."""


def first_fit(candidates_hz: Floats, count: int, spacings: Spacings) -> list[float]:
    """Each time the lowest that is left. It packs tightly, and is quick."""
    chosen: list[float] = []
    while len(chosen) < count and len(candidates_hz):
        candidates_hz = _left(candidates_hz[1:], chosen, new := candidates_hz.item(0), spacings)
        chosen.append(new)
    return chosen


def best_fit(candidates_hz: Floats, count: int, spacings: Spacings) -> Fit:
    """`count` of the sorted candidates, or as many as are found to fit."""
    best = first_fit(candidates_hz, count, spacings)
    # Every set in turn settles a small case.
    work = 0
    stack: list[tuple[list[float], Floats]] = [([], candidates_hz)]
    while stack and len(best) < count and work < BUDGET:
        chosen, left = stack.pop()
        best = max(best, chosen, key=len)
        if len(left) and len(chosen) + _room(left, spacings) > len(best):
            work += STEP_COST + len(left) + len(chosen) ** 2
            new = left.item(0)
            stack += (chosen, left[1:]), ([*chosen, new], _left(left[1:], chosen, new, spacings))
    # A large one never gets past its first choices that way, so fresh starts follow.
    work, rng = 0, np.random.default_rng(0)
    while stack and len(best) < count and work < BUDGET:
        chosen, left = [], candidates_hz
        while len(chosen) < count and len(left):
            work += STEP_COST + len(left) + len(chosen) ** 2
            # Products of carriers near the ends mostly fall outside, where they do no harm.
            at = min(int(rng.beta(0.2, 0.2) * len(left)), len(left) - 1)
            new = left.item(at)
            left = _left(np.delete(left, at), chosen, new, spacings)
            chosen.append(new)
        best = max(best, chosen, key=len)
    return Fit(sorted(best), len(best) == count or not stack)


def _room(left_hz: Floats, spacings: Spacings) -> int:
    """The most that could fit if there were no products."""
    return min(len(left_hz), int((left_hz[-1] - left_hz[0]) / spacings.carrier_hz) + 1)


def _left(left_hz: Floats, chosen: list[float], new: float, spacings: Spacings) -> Floats:
    """The candidates x that can still join, once `new` has joined the chosen."""
    old = np.array(chosen)
    a, b = np.append(old, np.full(len(old), new)), np.append(np.full(len(old), new), old)
    # Each entry bars the x for which |kx − value| < distance.
    barred = [(1, np.array([new]), spacings.carrier_hz)]
    for m, distance_hz in (2, spacings.third_hz), (3, spacings.higher_hz), (4, spacings.higher_hz):
        n = m - 1  # x is the victim of ma − nb, or stands for a or b in a product that hits one
        barred += [(k, m * a - j * b, distance_hz) for k, j in ((1, n), (n, 1))]
        barred.append((m, n * a + b, distance_hz))
    # Whichever of four is the victim, two of them add up to about the other two.
    others = ~np.eye(len(old), dtype=bool)
    triples = np.append((new + old[:, None] - old)[others], (old[:, None] + old - new)[others])
    barred.append((1, triples, spacings.triple_hz))
    lows = np.concatenate([(values - distance_hz) / k for k, values, distance_hz in barred])
    highs = np.concatenate([(values + distance_hz) / k for k, values, distance_hz in barred])
    firsts, ends = left_hz.searchsorted(lows, "right"), left_hz.searchsorted(highs, "left")
    size = len(left_hz) + 1
    opened = np.bincount(firsts, minlength=size)
    depth = (opened - np.bincount(np.maximum(firsts, ends), minlength=size)).cumsum()
    return np.compress(depth[:-1] == 0, left_hz)
