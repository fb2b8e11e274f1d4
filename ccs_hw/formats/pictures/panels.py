"""Divides a figure's frequency axis into panels and pixels."""

import numpy as np

from ccs_dsp.arrays import Floats

PIXELS, _MAX_PANELS = 960, 5


def panels_of(grid: Floats) -> list[Floats]:
    """Return the edges of each panel's pixels. Wide gaps between channels are cut out."""
    order = np.argsort(grid[0], kind="stable")
    low, high = grid[0, order], np.maximum.accumulate(grid[1, order])
    gaps, extent, cuts = low[1:] - high[:-1], high[-1] - low[0], []
    for at in np.argsort(-gaps)[: _MAX_PANELS - 1]:
        if gaps[at] > max(0.25 * extent, 20 * np.median(grid[1] - grid[0])):
            cuts.append(at + 1)
            extent -= gaps[at]
    parts = np.split(np.arange(len(low)), sorted(cuts))
    weights = np.array([(3 + len(part)) ** 0.3 for part in parts])
    panels = []
    for part, weight in zip(parts, weights / weights.sum(), strict=True):
        first, last = low[part[0]], high[part[-1]]
        pad = (last - first) / len(part) if cuts else 0
        marks = np.linspace(first - pad, last + pad, round(PIXELS * weight) + 1)
        panels.append(np.array([marks[:-1], marks[1:]]))
    return panels


def widened(grid: Floats, pixels: Floats) -> Floats:
    """Widen each column to at least one pixel, so that none vanishes."""
    middle, half = grid.mean(axis=0), (pixels[1, 0] - pixels[0, 0]) / 2
    return np.array([np.minimum(grid[0], middle - half), np.maximum(grid[1], middle + half)])
