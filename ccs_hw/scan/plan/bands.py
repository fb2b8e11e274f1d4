"""Makes the channels of a scan from bands, a count or a list."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ccs_drivers.errors import InputError, Warn
from ccs_hw.channel import Channel
from ccs_hw.limits import MAX_CHANNELS
from ccs_hw.settings import Band

DEFAULT_BAND = Band(860e6, 960e6)
DEFAULT_COUNT = 100
_TOLERANCE_HZ = 1e-3  # edges this close together are one edge


def divide(bands: Sequence[Band], count: int) -> list[Channel]:
    """Divides each band by its channel width. Those with none share `count` channels by size."""
    shared_hz = sum(band.high_hz - band.low_hz for band in bands if not band.width_hz)
    cuts, covered_hz, assigned = [], 0.0, 0
    for band in bands:
        size_hz = band.high_hz - band.low_hz
        if band.width_hz:
            # A remainder becomes a narrower last channel, unless it is under a tenth of one.
            exact_count = min(size_hz / band.width_hz, 1e15)
            cuts.append((band, band.width_hz, math.ceil(exact_count - 0.1)))
        else:
            covered_hz += size_hz
            share = max(1, round(count * covered_hz / shared_hz) - assigned)
            assigned += share
            cuts.append((band, size_hz / share, share))
    if (total := sum(share for _, _, share in cuts)) > MAX_CHANNELS:
        raise InputError(
            f"--band gives {total:,} channels and the limit is {MAX_CHANNELS:,}; "
            "use wider ones (a bare number is in hertz)"
        )
    channels = []
    for band, width_hz, share in cuts:
        for index in range(share):
            low_hz = band.low_hz + index * width_hz
            fits = low_hz + width_hz < band.high_hz + _TOLERANCE_HZ
            size_hz = width_hz if fits else band.high_hz - low_hz
            channels.append(Channel(round(low_hz + size_hz / 2, 6), size_hz))
    return list(dict.fromkeys(channels))


def inside(channels: Sequence[Channel], bands: Sequence[Band], warn: Warn) -> list[Channel]:
    """Checks a list, and returns the channels whose centres lie in the bands, if any are given."""
    for channel in channels:
        has_valid_range = abs(channel.center_hz) < 1e13 and 0 < channel.width_hz < 1e13
        if not (has_valid_range and 0 <= (channel.prior or 0) < 1e300):
            raise InputError(
                f"{channel} needs a finite centre, a width above 0 and no prior below 0"
            )
    if len(channels) > MAX_CHANNELS:
        raise InputError(f"{len(channels):,} channels are too many; the limit is {MAX_CHANNELS:,}")
    if any(band.width_hz for band in bands):
        warn("the WIDTH in --band is not used: the channel list sets the channels")
    kept = [
        channel
        for channel in channels
        if not bands or any(band.low_hz <= channel.center_hz <= band.high_hz for band in bands)
    ]
    if not kept:
        raise InputError("no channel of the list lies inside --band" if bands else "no channels")
    return kept


def without(channels: Sequence[Channel], ignored: Sequence[Band]) -> list[Channel]:
    """Returns the channels that overlap no ignored band, sorted by frequency."""
    if ignored:
        lows_hz, highs_hz = np.array(sorted((b.low_hz, b.high_hz) for b in ignored)).T
        # The highest end among the bands that start below a channel's top.
        ends_hz = np.append(-np.inf, np.maximum.accumulate(highs_hz)) - _TOLERANCE_HZ
        below = np.searchsorted(lows_hz + _TOLERANCE_HZ, [channel.high_hz for channel in channels])
        clear = ends_hz[below] <= [channel.low_hz for channel in channels]
        channels = list(itertools.compress(channels, clear))
    if not channels:
        raise InputError("--ignore leaves no channel to scan")
    return sorted(channels, key=lambda channel: (channel.center_hz, channel.width_hz))
