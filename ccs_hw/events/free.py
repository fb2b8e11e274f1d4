"""Computes the frequency ranges that a scan has shown to be free."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.units import plain
from ccs_hw.channel import Channel
from ccs_hw.events.result import ChannelResult, FreeRange

Edges = NDArray[np.float64]  # two rows: the low and the high ends of frequency ranges

MAX_GAP_WIDTHS = 1e-3
"""A gap below this share of a channel's width is a rounding error in a list or a sweep file."""


def edges_of(channels: Sequence[Channel | ChannelResult]) -> Edges:
    centers_hz = np.array([channel.center_hz for channel in channels], float)
    widths_hz = np.array([channel.width_hz for channel in channels], float)
    return np.array([centers_hz - widths_hz / 2, centers_hz + widths_hz / 2])


def are_free(channels: Sequence[ChannelResult]) -> NDArray[np.bool_]:
    """In a watch, a channel that was ever busy is not free."""
    return np.array([one.verdict == "idle" and not one.busy_share for one in channels], bool)


def joined(edges: Edges) -> Edges:
    """Merges ranges that touch or overlap, and returns them lowest first."""
    if not edges.size:
        return edges
    lows, highs = edges[:, np.argsort(edges[0])]
    reach = np.maximum.accumulate(highs)
    apart = lows[1:] - reach[:-1] > MAX_GAP_WIDTHS * (highs - lows)[1:]
    return np.array([lows[np.append(True, apart)], reach[np.append(apart, True)]])


def without(edges: Edges, cuts: Edges) -> Edges:
    """Subtracts `cuts` from ranges that are already `joined`."""
    gaps = np.array([np.append(-np.inf, edges[1]), np.append(edges[0], np.inf)])
    lows, highs = np.hstack([gaps, cuts])
    order = np.argsort(lows)
    left = np.array([np.maximum.accumulate(highs[order])[:-1], lows[order][1:]])
    return left[:, left[0] < left[1]]


def free_ranges(edges: Edges, is_free: NDArray[np.bool_]) -> list[FreeRange]:
    """Returns the free ranges, widest first, less any overlap with a channel that is not free."""
    ranges = without(joined(edges[:, is_free]), joined(edges[:, ~is_free])).round(3)
    widest = np.argsort((ranges[0] - ranges[1]).round(), kind="stable")
    return [FreeRange(plain(low), plain(high)) for low, high in ranges.T[widest].tolist()]
