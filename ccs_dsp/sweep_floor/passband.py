"""The shape that a receiver's passband gives to each hop of a sweep. All is in decibels."""

import numpy as np

from ccs_dsp.arrays import Floats
from ccs_dsp.sweep_floor.filters import median_noise, quantile
from ccs_dsp.sweep_floor.trend import LEAST_RISE_DB, SIGMAS, Trend, find_trend
from ccs_hw.survey import Survey

FINE_HOP = 16
"""With so many bins in a hop, a signal's edge seldom falls just where two hops meet."""
FEWEST_HOPS = 3
"""What so many hops have in common belongs to the receiver."""
MOST_HOPS, MOST_FITTED, PARTS = 48, 7, 8
"""So many hops show the common shape. So many, each in so many parts, show if they differ."""
MOST_HEIGHT_DB = 6.0
"""The floors of hops with different shapes may differ by this much in height too."""
MOSTLY, FEW = 2 / 3, 1 / 5
"""A shape must suit this share of the hops, and of their bins. Signals may cover the rest.

Hops are unlike if the second share of them are bent, and do not meet their neighbours.
"""


def find_passbands(survey: Survey, level_db: Floats, noise_db: float, shared: int) -> Trend:
    """Finds the shape that all hops share, or each hop's own if that leaves most of them bent.

    A hop keeps its height over the others, so that one which a signal fills still stands out.
    """
    shape_db, doubt_db = np.zeros((2, len(level_db)))
    sizes = np.diff(survey.hop_starts, append=len(level_db))
    size = int(np.median(sizes)) if len(sizes) > 1 else 0
    is_usual = np.abs(sizes - size) <= size // FINE_HOP  # overlapping hops lose a few bins
    if size < FINE_HOP or is_usual.sum() < 2:
        return Trend(shape_db, doubt_db)
    places = np.arange(size)
    bins = survey.hop_starts[is_usual, None] + np.minimum(places, sizes[is_usual, None] - 1)
    hops_db, shapes_db = level_db[bins], np.zeros(bins.shape)
    common_db = _common_shape(_centred(_some(hops_db, MOST_HOPS)), noise_db, shared)
    shapes_db += common_db
    if are_unlike := _are_bent(hops_db - common_db, noise_db, shared):
        for hop, hop_db in enumerate(hops_db):
            shapes_db[hop], doubt_db[bins[hop]] = find_trend(hop_db, noise_db, shared, size, size)
    if shapes_db.any():
        shapes_db = _centred(shapes_db)
        heights_db = quantile((hops_db - shapes_db).T, 1 - MOSTLY)
        # A tilt of the whole sweep tilts each hop too. Without it, the hops would make a staircase.
        rises_db = np.diff(heights_db)
        rises_db = rises_db[np.abs(rises_db) < MOST_HEIGHT_DB]
        rise_db = np.median(rises_db) if len(rises_db) else 0
        shapes_db -= rise_db * (places / size - 0.5)
        if are_unlike:
            heights_db -= rise_db * np.arange(len(heights_db))
            heights_db -= np.nanquantile(heights_db, 0.5, method="lower")
            shapes_db += np.where(heights_db < MOST_HEIGHT_DB, heights_db, 0)[:, None]
        shape_db[bins] = shapes_db
    return Trend(shape_db, doubt_db)


def _common_shape(hops_db: Floats, noise_db: float, shared: int) -> Floats:
    """The trend of the hops' median, if it flattens most of them. Otherwise it is zero."""
    count, size = hops_db.shape
    if count < FEWEST_HOPS:
        return np.zeros(size)
    noise_db = median_noise(noise_db, count, 2)
    shape_db = find_trend(quantile(hops_db, 0.5), noise_db, shared, size, size).db
    spreads_db = [
        quantile(np.abs(_centred(levels_db)).T, MOSTLY)
        for levels_db in (hops_db - shape_db, hops_db)
    ]
    return shape_db if np.less(*spreads_db).mean() > 0.5 else np.zeros(size)


def _are_bent(hops_db: Floats, noise_db: float, shared: int) -> bool:
    """Whether the floors of most hops are not flat, or those of some, which then do not meet."""
    size = hops_db.shape[1]
    part = size // PARTS
    bins = np.linspace(0, size - part, PARTS, dtype=int)[:, None] + np.arange(part)
    parts_db = quantile(hops_db[:, bins].reshape(-1, part).T, 0.5).reshape(-1, PARTS)
    least_db = LEAST_RISE_DB + SIGMAS * median_noise(noise_db, part, shared)
    # The flank of a wide signal bends a hop too, but it runs on into the next.
    steps_db = np.abs(np.diff(parts_db.ravel()))
    before, seams, after = (steps_db[PARTS + at :: PARTS][: len(hops_db) - 1] for at in (-2, -1, 0))
    needed = FEW if np.mean(seams > np.maximum(before, after) + least_db / 2) >= FEW else 0.5
    is_uneven = np.ptp(parts_db, axis=1) > least_db
    is_uneven &= quantile(parts_db.T, 0.5) < np.nanmedian(parts_db) + MOST_HEIGHT_DB
    if is_uneven.mean() < needed:
        return False
    hops_db = _centred(hops_db)
    # Signals make a hop uneven too, but then its trend is flat, or few of its levels lie on that.
    hops_db = _some(hops_db[is_uneven], MOST_FITTED)
    trends_db = np.array([find_trend(one, noise_db, shared, size, size).db for one in hops_db])
    is_near = np.abs(hops_db - trends_db) < LEAST_RISE_DB / 2 + noise_db
    is_bent = (np.ptp(trends_db, axis=1) > LEAST_RISE_DB) & (is_near.mean(axis=1) > 1 - MOSTLY)
    return bool(is_bent.mean() * is_uneven.mean() >= needed)


def _some(hops_db: Floats, count: int) -> Floats:
    return hops_db[:: -(-len(hops_db) // count)]


def _centred(hops_db: Floats) -> Floats:
    centred_db: Floats = hops_db - quantile(hops_db.T, 0.5)[:, None]
    return centred_db
