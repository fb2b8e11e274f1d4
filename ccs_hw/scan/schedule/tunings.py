"""Keeps each window's centre and gain, and applies the requests of `tuning_requests.py`."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ccs_drivers.meter import EDGE_SLACK, fft_size
from ccs_drivers.receiver import Tuning
from ccs_drivers.source import ReceiverInfo
from ccs_dsp.arrays import Mask
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.scan.schedule import tuning_requests as requests
from ccs_hw.scan.schedule.gain import GainControl

SHIFTS = (0.453, 0.379, 0.307, 0.233, 0.157, 0.083)
"""How far a centre moves at each try, in spans. Far is best: an image moves twice as far, and its
source leaves the span."""
MIN_SHIFT = 0.008  # in spans: the smallest move of a centre that shows whether a find moves with it
SMALL_SHIFTS = np.linspace(0.018, 0.009, 19)
"""A window's second centre is one of these from its first, in spans. The whole window is still
measured from there, and a spurious response at its edge stays inside the sample rate."""
DC_CLEARANCE_BINS = 8  # the DC spike does no harm to a carrier that is this many bins away


class WindowTunings:
    def __init__(
        self, plan: Plan, receivers: Sequence[ReceiverInfo], gain: GainControl, *, moves: bool
    ) -> None:
        """Only a radio's centre `moves`; a recording's is fixed."""
        self._plan, self._receivers, self._moves, self.gain = plan, receivers, moves, gain
        self._planned = lru_cache(maxsize=256)(plan.tuning)
        self._away: dict[int, tuple[float, str]] = {}  # the centre, and the reason for it
        self._homes_hz: dict[int, float] = {}  # of the windows that have been shifted
        self._shifts_hz: dict[int, float] = {}  # new homes, from each window's next retune
        self._avoided: dict[int, Mask] = {}  # the parts of a window's first `Avoid`
        self._tries: Counter[int] = Counter()
        self.pinned: dict[int, float] = {}
        """The centres of windows whose samples are being saved. A move would break them."""

    def tuning(self, window: int) -> tuple[Tuning, str | None]:
        """A window's next tuning, and the reason if it is not the planned one."""
        tuning, why = self._planned(window), None
        if (attenuation_db := self.gain.attenuation_db(window)) is not None:
            tuning = replace(tuning, attenuation_db=attenuation_db)
            why = "the gain is set for the loudest signal here"
        if window in self.pinned:
            tuning = replace(tuning, center_hz=self.pinned[window])
        elif window in self._away:
            center_hz, why = self._away[window]
            tuning = replace(tuning, center_hz=center_hz)
        elif window in self._homes_hz:
            tuning, why = replace(tuning, center_hz=self._homes_hz[window]), requests.CONFIRMING
        return tuning, why

    def home_hz(self, window: int) -> float:
        """The centre from which a window is measured while it is not away."""
        return self._homes_hz.get(window, self._plan.centers_hz[window])

    def is_away(self, window: int) -> bool:
        return window in self._away and window not in self.pinned

    def is_pinned(self, window: int) -> bool:
        return window in self.pinned

    def can_avoid(self, window: int, used: Tuning) -> bool:
        """Whether the centre has moved since that tuning, or has centres left to try."""
        has_moved = self.tuning(window)[0].center_hz != used.center_hz
        return has_moved or (self._moves and self._tries[window] < len(SHIFTS))

    def apply(self, request: requests.TuningRequest) -> None:
        window = request.window
        match request:
            case requests.Avoid(parts=parts, used=used):
                if self._moves and self.tuning(window)[0].center_hz == used.center_hz:
                    self._avoid(window, parts)
            case requests.Include(parts=parts):
                self._include(window, parts)
            case requests.Visit(center_hz=None):
                self._away.pop(window, None)
            case requests.Visit(center_hz=center_hz, reason=reason) if center_hz is not None:
                self._away[window] = center_hz, reason
            case requests.Shift(from_hz=None):
                self._shifts_hz.pop(window, None)
            case requests.Shift(from_hz=from_hz, at_once=at_once) if from_hz is not None:
                self._shifts_hz[window] = max(self._homes(window), key=lambda hz: abs(hz - from_hz))
                if at_once:
                    self._away.pop(window, None)
                    self.retune(window)
            case requests.Restore(center_hz=center_hz) if center_hz in self._homes(window):
                self._homes_hz[window] = center_hz

    def retune(self, window: int) -> None:
        """Applies any pending shift, which is free when a receiver is being tuned here anyway."""
        if window in self._shifts_hz:
            self._homes_hz[window] = self._shifts_hz.pop(window)

    def _homes(self, window: int) -> tuple[float, float]:
        return self._plan.centers_hz[window], self._second_center(window)

    def _avoid(self, window: int, parts: Mask) -> None:
        attempt = self._tries[window]
        center_hz = self.elsewhere(window, parts, self._plan.centers_hz[window], attempt)
        if not attempt:
            self._avoided[window] = parts
        self._tries[window] += 1
        self._away[window] = center_hz, "to tell a signal from an image or the DC spike"

    def _include(self, window: int, parts: Mask) -> None:
        """Makes a first `Avoid` measure these parts too, if it can still go far enough."""
        if (avoided := self._avoided.pop(window, None)) is None or self._tries[window] > 1:
            return
        from_hz, widths_hz = self.home_hz(window), self._plan.widths_hz[self._plan.parts(window)]
        center_hz = max(self._limits_hz(window, parts | avoided), key=lambda hz: abs(hz - from_hz))
        # An image moves twice as far as the centre does.
        min_shift_hz = max(widths_hz[avoided].sum() / 2, self._span_hz(window) * MIN_SHIFT)
        if abs(center_hz - from_hz) > min_shift_hz:
            self._away[window] = center_hz, self._away[window][1]

    def elsewhere(self, window: int, parts: Mask, from_hz: float, attempt: int) -> float:
        """A centre far from `from_hz` that covers one of these parts, and others on its side."""
        plan = self._plan
        infos = (self._receivers[receiver] for receiver in plan.reached_by[window])
        info = min(infos, key=lambda info: sum(high - low for low, high in info.reach_hz))
        part = plan.starts[window] + np.flatnonzero(parts)[attempt % int(parts.sum())]
        low_hz, high_hz = plan.low_hz[part], plan.high_hz[part]
        half_hz = self._span_hz(window) * (0.5 + EDGE_SLACK)
        lowest_hz, highest_hz = _nearest_reach(info, from_hz)
        lowest_hz, highest_hz = max(lowest_hz, high_hz - half_hz), min(highest_hz, low_hz + half_hz)
        shift_hz = SHIFTS[attempt % len(SHIFTS)] * info.span_hz
        shift_hz = math.copysign(shift_hz, (low_hz + high_hz) / 2 - from_hz)
        choices = (
            min(max(round(from_hz + shift), math.ceil(lowest_hz)), math.floor(highest_hz))
            for shift in (shift_hz, -shift_hz)
        )
        return max(choices, key=lambda center_hz: round(abs(center_hz - from_hz), -1))

    def _span_hz(self, window: int) -> float:
        return min(self._receivers[receiver].span_hz for receiver in self._plan.reached_by[window])

    def _limits_hz(self, window: int, parts: Mask | slice) -> tuple[int, int]:
        """The centres that cover all these parts, in the window's stretch of the gain table."""
        plan, center_hz = self._plan, self._plan.centers_hz[window]
        lows_hz, highs_hz = plan.tuning(window).heard_hz[:, parts]
        half_hz = self._span_hz(window) * (0.5 + 2 * EDGE_SLACK) - 1
        lowest_hz, highest_hz = float(highs_hz.max()) - half_hz, float(lows_hz.min()) + half_hz
        for info in (self._receivers[receiver] for receiver in plan.reached_by[window]):
            reach_hz = _nearest_reach(info, center_hz)
            stretch = bisect_left(info.gain_edges_hz, center_hz)
            below_hz, above_hz = (-math.inf, *info.gain_edges_hz, math.inf)[stretch : stretch + 2]
            lowest_hz = max(lowest_hz, reach_hz[0], below_hz + 1)
            highest_hz = min(highest_hz, reach_hz[1], above_hz - 1)
        return math.ceil(min(lowest_hz, center_hz)), math.floor(max(highest_hz, center_hz))

    def _second_center(self, window: int) -> float:
        """A centre close to the planned one that keeps the DC spike off the channels' centres."""
        plan, parts = self._plan, self._plan.own_parts(window)
        shifts_hz = np.outer(SMALL_SHIFTS, (1, -1)).ravel() * self._span_hz(window)
        wanted_hz = (plan.centers_hz[window] + shifts_hz).round()
        choices_hz = wanted_hz.clip(*self._limits_hz(window, slice(parts.stop - parts.start)))
        if not (choices_hz == wanted_hz).any():
            return float(choices_hz[np.abs(choices_hz - plan.centers_hz[window]).argmax()])
        choices_hz = choices_hz[choices_hz == wanted_hz]
        rate_hz = self._receivers[min(plan.reached_by[window])].sample_rate_hz
        clear_hz = (
            DC_CLEARANCE_BINS * rate_hz / fft_size(rate_hz, float(plan.widths_hz[parts].min()))
        )
        carriers_hz = (plan.low_hz[parts] + plan.high_hz[parts]) / 2
        distances_hz = np.abs(choices_hz[:, None] - carriers_hz).min(axis=1)
        return float(choices_hz[np.minimum(distances_hz, clear_hz).argmax()])

    def note_headroom(self, window: int, headroom: float, now_s: float) -> None:
        if window not in self._away:  # from another centre, the loudest signal may be out of sight
            self.gain.note_headroom(window, headroom, now_s)


def _nearest_reach(info: ReceiverInfo, hz: float) -> tuple[float, float]:
    return min(info.reach_hz, key=lambda reach: max(reach[0] - hz, hz - reach[1]))
