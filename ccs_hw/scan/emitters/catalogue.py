"""Merges transmissions at the same frequency into signals, and describes them for the result."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccs_drivers.units import rounded
from ccs_hw.events.result import Signal
from ccs_hw.scan.detect.thresholds import LevelScale
from ccs_hw.scan.emitters.association import PEER_RATIO
from ccs_hw.scan.emitters.track import Track
from ccs_hw.scan.plan.plan import Plan

MAX_WIDTH_RATIO = 4.0
"""One emitter's width may change by this factor, with what it sends and how much it clips."""


class Catalogue:
    """One merged track for each signal. With `per_channel`, channels never share a signal."""

    def __init__(self, plan: Plan, *, per_channel: bool) -> None:
        self._plan, self._per_channel = plan, per_channel
        self._by_channel: dict[int, dict[Track, None]] = {}

    def __iter__(self) -> Iterator[Track]:
        return iter({entry: None for entries in self._by_channel.values() for entry in entries})

    def add(self, emitter: Track) -> None:
        entry = replace(emitter, parts=set(emitter.parts))
        while match := self._find_match(entry):
            for channel in self._plan.channels_of(match.parts):
                del self._by_channel[channel][match]
            other, entry = sorted((entry, match), key=lambda s: s.band.power * s.spectrum.seconds)
            before = replace(entry)
            entry.add(other)
            entry.peak = max(one.peak_in(entry.spectrum) for one in (before, other))
        for channel in self._plan.channels_of(entry.parts):
            self._by_channel.setdefault(channel, {})[entry] = None

    def _find_match(self, emitter: Track) -> Track | None:
        channels = self._plan.channels_of(emitter.parts)
        if not self._per_channel:
            channels |= {min(channels) - 1, max(channels) + 1}
        near = {entry: None for c in sorted(channels) for entry in self._by_channel.get(c, ())}
        matches = [entry for entry in near if self._per_channel or self._is_same(entry, emitter)]
        return max(matches, key=lambda entry: entry.band.overlap(emitter.band), default=None)

    def _is_same(self, one: Track, other: Track) -> bool:
        """Whether they share a centre, or overlap with similar widths, allowing for drift."""
        narrow, wide = sorted((one.band, other.band), key=lambda band: band.width_hz)
        margin_hz = 0.0
        if one.shared_s(other) <= 0:
            channel_hz = float(self._plan.widths_hz[min(one.parts)])
            margin_hz = min(channel_hz, MAX_WIDTH_RATIO * narrow.width_hz)
        if narrow.holds(wide.center_hz, margin_hz):
            return True
        inner, outer = (one, other) if narrow is one.band else (other, one)
        if not margin_hz and wide.shares(narrow) and inner.top < PEER_RATIO * outer.top:
            return True  # a fragment of the wider signal, not a burst on top of it
        is_near = wide.shares(narrow) or wide.holds(narrow.center_hz, margin_hz)
        return is_near and wide.width_hz < MAX_WIDTH_RATIO * max(narrow.width_hz, margin_hz)


def channel_snr(track: Track, plan: Plan, enough: float) -> float:
    """Returns the SNR in the track's strongest channel, to which `--min-snr` refers."""
    if track.top >= enough:
        return track.top
    parts = sorted(track.parts, key=plan.low_hz.__getitem__)
    edges_hz = np.array((plan.low_hz[parts], plan.high_hz[parts])).T.ravel()
    edges_hz[1::2] -= 1e-3  # so that the steps between them are not empty
    return max(float(track.spectrum.mean(edges_hz)[::2].max()), track.top)


def describe(track: Track, plan: Plan, level_scale: LevelScale | None, new: bool | None) -> Signal:
    band, parts = track.band, np.array(sorted(track.parts))
    middle = parts[np.abs(plan.low_hz[parts] + plan.high_hz[parts] - 2 * band.center_hz).argmin()]
    step_hz = max(band.width_hz, plan.widths_hz[middle] / 4) / 20
    power = max(track.peak, band.power)
    snr = power / band.width_hz
    if snr < 1:  # most of that width is skirt
        snr = max(snr, min(channel_snr(track, plan, 1), 1))
    return Signal(
        center_hz=rounded(band.center_hz, step_hz),
        width_hz=rounded(band.width_hz, band.width_hz / 20),
        snr_db=snr_db(1 + snr),
        name=None if plan.is_roll_off[middle] else plan.channels[plan.channel_of[middle]].name,
        channels=sorted(set(plan.channel_of[parts[~plan.is_roll_off[parts]]].tolist())),
        new=new,
        first_s=round(max(track.start.at_s, 0), 6),
        last_s=round(track.end.at_s, 6),
        **(level_scale.result_fields(power * track.spectrum.density) if level_scale else {}),
    )


MIN_SNR = 1e-3  # Noise alone measures below the floor half the time. That is reported as −30 dB.


def snr_db(level: float) -> float | None:
    return None if math.isnan(level) else round(10 * math.log10(max(level - 1, MIN_SNR)), 1)
