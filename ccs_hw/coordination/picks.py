"""Picks frequencies that can be used together, from the channels that are free."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccs_dsp.arrays import Floats, Mask
from ccs_hw.channel import Channel
from ccs_hw.coordination.intermod import Fit, Spacings, best_fit, first_fit
from ccs_hw.events.free import Edges, edges_of, joined, without
from ccs_hw.events.types import Event, VerdictEvent

HALF_WIDTH_HZ = 100e3
"""Half an analogue microphone's channel. This much each side of a pick must have been scanned."""
MAX_CANDIDATES = 500_000  # The lowest are kept. At the usual step they span 12 GHz.
MAX_SEARCH_SHARE = 0.1  # the maximum share of a scan's time that is spent on searching for a set


@dataclass(frozen=True)
class PickConfig:
    count: int
    spacings: Spacings
    guard_hz: float  # from a pick to the edge of any channel that is not free
    step_hz: float | None  # None to pick only the channels' centres


class Picker:
    """An event sink that follows the verdicts, so that a scan can stop once a full set exists."""

    def __init__(self, channels: Sequence[Channel], config: PickConfig) -> None:
        self.config = config
        self._edges = edges_of(channels)
        self._centers_hz = np.array([channel.center_hz for channel in channels], float).round()
        self._is_idle = np.zeros(len(channels), bool)
        self._proved: list[float] = []
        self._has_changed, self._due = False, 0.0

    def __call__(self, event: Event) -> None:
        if isinstance(event, VerdictEvent):
            self._is_idle[event.index], self._has_changed = event.verdict == "idle", True

    def is_proved(self) -> bool:
        if self._has_changed and (began := time.perf_counter()) > self._due:
            self._has_changed, is_idle = False, self._is_idle.copy()
            candidates_hz, spacings = self._candidates(is_idle)[0], self._spacings(is_idle)
            self._proved = first_fit(candidates_hz, self.config.count, spacings)
            self._due = began + (time.perf_counter() - began) / MAX_SEARCH_SHARE
        return len(self._proved) == self.config.count

    def pick(self, is_free: Mask) -> Fit:
        tiers = self._candidates(is_free)
        if len(self._proved) == self.config.count and np.isin(self._proved, tiers[-1]).all():
            return Fit(self._proved, True)
        best = Fit([], True)
        for candidates_hz in tiers:
            fit = best_fit(candidates_hz, self.config.count, self._spacings(is_free))
            best = Fit(max(best.carriers_hz, fit.carriers_hz, key=len), fit.is_largest)
            if len(best.carriers_hz) == self.config.count:
                break
        return best

    def _spacings(self, is_free: Mask) -> Spacings:
        """Listed channels must not overlap, however wide they are."""
        spacings = self.config.spacings
        widest_hz = 0 if self.config.step_hz else np.ptp(self._edges[:, is_free], 0).max(initial=0)
        return replace(spacings, carrier_hz=max(spacings.carrier_hz, round(widest_hz)))

    def _candidates(self, is_free: Mask) -> list[Floats]:
        """Returns the steps that are also a channel's centre, if any are, and then all steps."""
        guard_hz, step_hz = self.config.guard_hz, self.config.step_hz
        # Half a hertz to spare keeps a pick that is exactly on a limit.
        occupied = _widened(joined(self._edges[:, ~is_free]), max(guard_hz - 0.5, 0))
        margin_hz = min(guard_hz, HALF_WIDTH_HZ) if step_hz else 0
        scanned = _widened(joined(self._edges[:, is_free]), 0.5 - margin_hz)
        lows, highs = without(scanned[:, scanned[0] < scanned[1]], occupied)
        centers_hz = np.unique(self._centers_hz[is_free])
        if not step_hz:
            return [centers_hz[lows.searchsorted(centers_hz) > highs.searchsorted(centers_hz)]]
        firsts = np.ceil(lows / step_hz)
        ends = np.cumsum(np.floor(highs / step_hz) + 1 - firsts).clip(max=MAX_CANDIDATES)
        counts = np.diff(ends, prepend=0).astype(np.intp)
        steps = np.repeat(firsts - (ends - counts), counts) + np.arange(counts.sum())
        steps_hz = np.unique((steps * step_hz).round())
        shared_hz = np.intersect1d(steps_hz, centers_hz)
        return [shared_hz, steps_hz] if 0 < len(shared_hz) < len(steps_hz) else [steps_hz]


def _widened(edges: Edges, by_hz: float) -> Edges:
    return np.array([edges[0] - by_hz, edges[1] + by_hz])
