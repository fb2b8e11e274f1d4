"""Decides which levels of a batch of sweeps hold a signal, by M-of-N binary integration.

H0: a level is noise, taken as normal in dB, but with a tail no heavier than the exponential law of
one FFT. H1: its median is at least the weakest signal's. The statistic is how many of N neighbours
exceed that level. Under H0 it is Binomial(N, p), and by Chernoff's bound a majority has a chance of
at most (4p(1 − p))^(N/2). See Richards, "Fundamentals of Radar Signal Processing".
"""

import math

import numpy as np
from scipy import ndimage, special

from ccs_dsp.arrays import Bins, Mask
from ccs_dsp.sweep_floor.floor import SKEW_DB, SweepFloor

NEAREST_LEVELS = 9  # a wide signal may outvote the noise far beside it, so these must agree too
COUNT_SIGMAS = 3.5  # a count exceeds this by chance in one of the bins beside a hundred signals


def noise_limit_db(scatter_db: float, chance: float) -> float:
    """The height over its median that one level of noise exceeds with this chance."""
    normal_db = -float(special.ndtri(chance)) * scatter_db
    return min(normal_db, 10 * math.log10(-math.log(chance)) + SKEW_DB)


def detect(over_db: Bins, floor: SweepFloor, weak_db: float, loud_db: float, chance: float) -> Mask:
    """Marks the levels over `loud_db`, and those where most neighbours are over `weak_db`.

    Levels are sweeps by bins, relative to the median of noise. `chance` is each one's false alarm.
    """
    loud: Mask = over_db > loud_db
    if loud_db <= weak_db:
        return loud
    normal = float(special.ndtr(-weak_db / max(floor.scatter_db, weak_db / 8)))
    p = min(normal, math.exp(-(10 ** ((weak_db - SKEW_DB) / 10))), 0.3)
    needed = math.ceil(2 * math.log(chance) / math.log(4 * p * (1 - p)))
    # One box of neighbours lies along frequency, and one along time as far as the batch allows.
    sweeps = min(needed | 1, (len(over_db) - 1) | 1)
    boxes = {(n, 1 if n >= needed else floor.correlated * -(-needed // n) | 1) for n in (1, sweeps)}
    hits, on = (over_db > weak_db).astype(np.float32), loud.copy()
    # Loud levels have no vote, or they would fill their own signal's pauses.
    votes = np.where(loud | np.isnan(over_db), np.float32(0), 2 * hits - 1)
    for box in boxes:
        if box[1] <= over_db.shape[1] and (majority := (_box_means(hits, box) > 0.5) & ~on).any():
            nearest = _box_means(hits, tuple(min(size, NEAREST_LEVELS) for size in box)) > 0.5
            on |= majority & ((hits > 0) & nearest | (_box_means(votes, box) > 1e-6))
    if (on & ~loud).any():
        # A bin is cleared if, while its neighbours are on, it has as few hits as noise would.
        near = ndimage.maximum_filter1d(on, max(width for _, width in boxes))
        margin = COUNT_SIGMAS * np.sqrt(trials := near.sum(axis=0))
        min_hits = np.minimum((trials - margin) / 2, p * trials + margin * math.sqrt(p - p**2))
        on &= loud | (np.einsum("sb,sb->b", hits, near) >= min_hits)
    return on & ~np.isnan(over_db)


def _box_means(values: Bins, box: tuple[int, ...]) -> Bins:
    """The box stops short of an edge, since mirroring would let each level there vote twice."""
    inside = tuple(slice(size // 2, -(size // 2) or None) for size in box)
    means = ndimage.uniform_filter(values, box)[inside]
    return np.pad(means, [(size // 2, size // 2) for size in box], "edge")
