"""Joins the pieces of a signal that lie in different windows, or that two radios both heard."""

import math
from collections.abc import Sequence
from copy import copy

import numpy as np

from ccs_hw.scan.emitters.association import FADE_S, crosses
from ccs_hw.scan.emitters.track import Track
from ccs_hw.scan.plan.plan import Plan


class Stitcher:
    def __init__(
        self, plan: Plan, *, apart: bool, revisit_s: float = math.inf, clocks_ppm: float = 0.0
    ) -> None:
        """Each window is heard within `revisit_s`, by radios that differ by up to `clocks_ppm`."""
        self._plan, self._apart = plan, apart
        self._revisit_s, self._clocks = revisit_s, clocks_ppm * 1e-6
        self._shared = np.bincount(plan.channel_of)[plan.channel_of] > 1
        self._seams_hz: list[float] = []
        if plan.windows > 1 and not apart:
            firsts, own = plan.starts[:-1], np.where(plan.is_guard, math.inf, plan.low_hz)
            lows_hz = np.minimum.reduceat(own[: plan.starts[-1]], firsts)
            self._seams_hz = np.sort(lows_hz)[1:].tolist()
        self._sorted_hz = np.array([-math.inf, *self._seams_hz, math.inf])

    def wait_s(self, *, alone: bool) -> float:
        """For how long pieces that have ended wait for one that is unheard yet, or still on."""
        return min(self._revisit_s, FADE_S) * (0.25 if alone else 2)

    def may_cross(self, track: Track) -> bool:
        if self._apart:
            return bool(self._shared[list(track.parts)].any())
        spectrum, slack_hz = track.spectrum, self._slack_hz(track)
        above = self._sorted_hz[self._sorted_hz.searchsorted(spectrum.low_hz - slack_hz)]
        return bool(above <= spectrum.high_hz + slack_hz)

    def groups(self, tracks: Sequence[Track]) -> list[list[Track]]:
        groups = {track: [track] for track in tracks}
        edgy = sorted(filter(self.may_cross, tracks), key=lambda track: track.spectrum.low_hz)
        for index, lower in enumerate(edgy):
            for upper in (edgy[later] for later in range(index + 1, len(edgy))):
                if upper.spectrum.low_hz > lower.spectrum.high_hz + self._slack_hz(lower):
                    break
                if groups[lower] is not groups[upper] and self._are_one(lower, upper):
                    groups[lower] += groups[upper]
                    groups.update(dict.fromkeys(groups[upper], groups[lower]))
        return list({id(group): group for group in groups.values()}.values())

    def join(self, group: list[Track]) -> Track:
        if len(group) == 1:
            return group[0]
        first, *rest = sorted(group, key=lambda track: -track.band.power)
        whole = copy(first)
        for track in rest:
            is_twice = track.receiver != first.receiver and (
                abs(track.band.center_hz - first.band.center_hz) < self._clock_hz(first)
            )
            if not is_twice:
                whole.spectrum = whole.spectrum.across(track.spectrum)
            whole.parts = whole.parts | track.parts
        whole.peak *= whole.band.power / first.band.power
        whole.start = min((track.start for track in group), key=lambda edge: edge.at_s)
        whole.end = max((track.end for track in group), key=lambda edge: edge.at_s)
        return whole

    def _are_one(self, lower: Track, upper: Track) -> bool:
        if lower.window == upper.window or lower.shared_s(upper) < -self._revisit_s:
            return False
        if self._apart:
            channels = (set(self._plan.channel_of[list(s.parts)].tolist()) for s in (lower, upper))
            return bool(set.intersection(*channels))
        if lower.band.center_hz > upper.band.center_hz:
            lower, upper = upper, lower
        part = min(lower.parts)
        channel_hz = float(self._plan.high_hz[part] - self._plan.low_hz[part])
        return crosses(lower, upper, channel_hz, self._clock_hz(lower))

    def _clock_hz(self, track: Track) -> float:
        return self._clocks * abs(track.spectrum.low_hz)

    def _slack_hz(self, track: Track) -> float:
        return self._clock_hz(track) + 2 * track.spectrum.step_hz
