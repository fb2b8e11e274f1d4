"""Estimates the shape that a receiver's passband gives to each hop (one tuning) of a sweep."""

from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Indexes
from ccs_dsp.sweep_floor.filters import median_noise, quantile
from ccs_dsp.sweep_floor.trend import MIN_RISE_DB, RISE_SIGMAS, Trend, find_trend

MIN_HOP_BINS = 16  # with this many, a signal's edge seldom falls just where two hops meet
MIN_HOPS = 3  # a feature that this many hops share is the receiver's
MAX_AVERAGED_HOPS = 48  # enough to show their common shape
MAX_FITTED_HOPS = 7  # enough to show whether their shapes differ
HOP_SECTIONS = 8  # the medians of this many sections show whether a hop is flat
MAX_HOP_OFFSET_DB = 6.0  # the floors of hops with unlike shapes may differ this much in height too
SUITED_SHARE = 2 / 3  # of a hop's bins must suit a shape; signals may cover the rest
MIN_BENT_SHARE = 1 / 5  # hops are unlike if this share are bent and do not meet their neighbours


class SweepGrid(NamedTuple):
    low_hz: Floats  # the edges of the bins, in rising order
    high_hz: Floats
    hop_starts: Indexes  # the first bin of each hop; empty if the hops are not known

    @property
    def hop_sizes(self) -> Indexes:
        return np.diff(self.hop_starts, append=len(self.low_hz))

    @property
    def bin_hz(self) -> float:
        return float(np.median(self.high_hz - self.low_hz))


def find_hop_shapes(grid: SweepGrid, level_db: Floats, noise_db: float, correlated: int) -> Trend:
    """Finds the shape that all hops share, or each hop's own if that leaves most of them bent.

    A hop keeps its height over the others, so that one which a signal fills still stands out.
    """
    (shape_db, doubt_db), sizes = np.zeros((2, len(level_db))), grid.hop_sizes
    size = int(np.median(sizes)) if len(sizes) > 1 else 0
    is_usual = np.abs(sizes - size) <= size // MIN_HOP_BINS  # overlapping hops lose a few bins
    if size < MIN_HOP_BINS or is_usual.sum() < 2:
        return Trend(shape_db, doubt_db)
    positions = np.arange(size)
    bins = grid.hop_starts[is_usual, None] + np.minimum(positions, sizes[is_usual, None] - 1)
    hops_db = level_db[bins]
    common_db = _common_shape(_centred(_thinned(hops_db, MAX_AVERAGED_HOPS)), noise_db, correlated)
    shapes_db = np.tile(common_db, (len(bins), 1))
    if are_unlike := _are_bent(hops_db - common_db, noise_db, correlated):
        for hop, hop_db in enumerate(hops_db):
            shapes_db[hop], doubt_db[bins[hop]] = find_trend(hop_db, noise_db, correlated)
    if shapes_db.any():
        shapes_db = _centred(shapes_db)
        heights_db = quantile((hops_db - shapes_db).T, 1 - SUITED_SHARE)
        # A tilt of the whole sweep tilts each hop too. Left in, it would make a staircase.
        rises_db = np.diff(heights_db)
        rises_db = rises_db[np.abs(rises_db) < MAX_HOP_OFFSET_DB]
        rise_db = np.median(rises_db) if len(rises_db) else 0
        shapes_db -= rise_db * (positions / size - 0.5)
        if are_unlike:
            heights_db -= rise_db * np.arange(len(heights_db))
            heights_db -= np.nanquantile(heights_db, 0.5, method="lower")
            shapes_db += np.where(heights_db < MAX_HOP_OFFSET_DB, heights_db, 0)[:, None]
        shape_db[bins] = shapes_db
    return Trend(shape_db, doubt_db)


def _common_shape(hops_db: Floats, noise_db: float, correlated: int) -> Floats:
    """The trend of the hops' median if it flattens most of them, and otherwise zero."""
    count, size = hops_db.shape
    if count < MIN_HOPS:
        return np.zeros(size)
    shape_db = find_trend(quantile(hops_db, 0.5), median_noise(noise_db, count, 2), correlated).db
    before = quantile(np.abs(_centred(hops_db)).T, SUITED_SHARE)
    after = quantile(np.abs(_centred(hops_db - shape_db)).T, SUITED_SHARE)
    return shape_db if (after < before).mean() > 0.5 else np.zeros(size)


def _are_bent(hops_db: Floats, noise_db: float, correlated: int) -> bool:
    """Whether most hops have a curved floor, or some have and do not meet their neighbours."""
    count, size = hops_db.shape
    width = size // HOP_SECTIONS
    bins = np.linspace(0, size - width, HOP_SECTIONS, dtype=int)[:, None] + np.arange(width)
    sections_db = quantile(hops_db[:, bins].reshape(-1, width).T, 0.5).reshape(count, -1)
    min_db = MIN_RISE_DB + RISE_SIGMAS * median_noise(noise_db, width, correlated)
    # The flank of a wide signal bends a hop too, but continues into the next.
    steps_db, joins = np.abs(np.diff(sections_db.ravel())), HOP_SECTIONS * np.arange(1, count) - 1
    is_apart = steps_db[joins] > np.maximum(steps_db[joins - 1], steps_db[joins + 1]) + min_db / 2
    needed = MIN_BENT_SHARE if is_apart.mean() >= MIN_BENT_SHARE else 0.5
    is_uneven = np.ptp(sections_db, axis=1) > min_db
    is_uneven &= quantile(sections_db.T, 0.5) < np.nanmedian(sections_db) + MAX_HOP_OFFSET_DB
    if is_uneven.mean() < needed:
        return False
    # Signals make a hop uneven too, but then its trend is flat, or few of its levels lie on that.
    hops_db = _centred(_thinned(hops_db[is_uneven], MAX_FITTED_HOPS))
    trends_db = np.array([find_trend(hop_db, noise_db, correlated).db for hop_db in hops_db])
    is_near = np.abs(hops_db - trends_db) < MIN_RISE_DB / 2 + noise_db
    is_bent = (np.ptp(trends_db, axis=1) > MIN_RISE_DB) & (is_near.mean(axis=1) > 1 - SUITED_SHARE)
    return bool(is_bent.mean() * is_uneven.mean() >= needed)


def _thinned(hops_db: Floats, max_count: int) -> Floats:
    return hops_db[:: -(-len(hops_db) // max_count)]


def _centred(hops_db: Floats) -> Floats:
    return hops_db - quantile(hops_db.T, 0.5)[:, None]
