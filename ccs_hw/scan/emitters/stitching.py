"""Joins the pieces of a signal that lie in different windows, or that two radios both received."""

import math
from collections.abc import Sequence
from copy import copy

import numpy as np

from ccs_hw.scan.emitters.association import MAX_FADE_S, crosses
from ccs_hw.scan.emitters.track import Track
from ccs_hw.scan.plan.plan import Plan


class Stitcher:
    def __init__(
        self, plan: Plan, *, per_channel: bool, revisit_s: float = math.inf, clocks_ppm: float = 0.0
    ) -> None:
        """Windows are visited within `revisit_s`, by radios that differ by up to `clocks_ppm`."""
        self._plan, self._per_channel = plan, per_channel
        self._revisit_s, self._clock_error = revisit_s, clocks_ppm * 1e-6
        self._shared = np.bincount(plan.channel_of)[plan.channel_of] > 1
        lows_hz = np.where(plan.is_guard, math.inf, plan.low_hz)[: plan.starts[-1]]
        window_lows_hz = np.sort(np.minimum.reduceat(lows_hz, plan.starts[:-1]))
        self._boundaries_hz = np.r_[-math.inf, window_lows_hz[1:], math.inf]  # between windows

    def wait_s(self, *, alone: bool) -> float:
        """Returns how long ended pieces wait for the rest of their signal.

        They are `alone` if no other piece is on. One may still turn up in another window.
        """
        return min(self._revisit_s, MAX_FADE_S) * (0.25 if alone else 2)

    def may_cross(self, track: Track) -> bool:
        if self._per_channel:
            return bool(self._shared[list(track.parts)].any())
        spectrum, slack_hz = track.spectrum, self._slack_hz(track)
        above = self._boundaries_hz[self._boundaries_hz.searchsorted(spectrum.low_hz - slack_hz)]
        return bool(above <= spectrum.high_hz + slack_hz)

    def groups(self, tracks: Sequence[Track]) -> list[list[Track]]:
        groups = {track: [track] for track in tracks}
        near_edge = sorted(filter(self.may_cross, tracks), key=lambda track: track.spectrum.low_hz)
        for index, lower in enumerate(near_edge):
            for upper in (near_edge[later] for later in range(index + 1, len(near_edge))):
                if upper.spectrum.low_hz > lower.spectrum.high_hz + self._slack_hz(lower):
                    break
                if groups[lower] is not groups[upper] and self._is_same_signal(lower, upper):
                    groups[lower] += groups[upper]
                    groups.update(dict.fromkeys(groups[upper], groups[lower]))
        return list({id(group): group for group in groups.values()}.values())

    def join(self, group: list[Track]) -> Track:
        if len(group) == 1:
            return group[0]
        first, *rest = sorted(group, key=lambda track: -track.band.power)
        joined = copy(first)
        for track in rest:  # a second radio's view of the same piece adds no power
            offset_hz = abs(track.band.center_hz - first.band.center_hz)
            if track.receiver == first.receiver or offset_hz >= self._clock_hz(first):
                joined.spectrum = joined.spectrum.across(track.spectrum)
            joined.parts = joined.parts | track.parts
        joined.peak *= joined.band.power / first.band.power
        joined.start = min((track.start for track in group), key=lambda edge: edge.at_s)
        joined.end = max((track.end for track in group), key=lambda edge: edge.at_s)
        return joined

    def _is_same_signal(self, lower: Track, upper: Track) -> bool:
        if lower.window == upper.window or lower.shared_s(upper) < -self._revisit_s:
            return False
        if self._per_channel:
            return bool(self._plan.channels_of(lower.parts) & self._plan.channels_of(upper.parts))
        if lower.band.center_hz > upper.band.center_hz:
            lower, upper = upper, lower
        channel_hz = float(self._plan.widths_hz[min(lower.parts)])
        return crosses(lower, upper, channel_hz, self._clock_hz(lower))

    def _clock_hz(self, track: Track) -> float:
        return self._clock_error * abs(track.spectrum.low_hz)

    def _slack_hz(self, track: Track) -> float:
        return self._clock_hz(track) + 2 * track.spectrum.step_hz
