"""From which centre, and at what gain, each window is heard."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccs_drivers.meter import EDGE_SLACK, fft_size
from ccs_drivers.receiver import Tuning
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import power_ratio
from ccs_dsp.arrays import Mask
from ccs_hw.scan.plan.plan import Plan

STEP_DB = 12.0
HEADROOM = power_ratio((STEP_DB + 3) / 2)
"""The headroom, in amplitude, at which the gain can go up a step."""
HOLD_S, LONGEST_HOLD_S = 1.0, 32.0
"""How long there must have been that room. It doubles each time that the window clips again."""
SHIFTS = (0.453, 0.379, 0.307, 0.233, 0.157, 0.083)
"""How far a centre moves at each try, in spans. Far is best: a ghost moves twice as far, and the
source of an image leaves the span."""
LEAST_SHIFT = 0.008
"""In spans: the least move of a centre that shows whether a find moves with it."""
SMALL_SHIFTS = np.linspace(0.018, 0.009, 19)
"""A window's second centre is one of these from its first, in spans. The whole window is still
heard from there, and a ghost at its edge stays inside the sample rate."""
CLEAR_BINS = 8
"""The DC spike does no harm to a carrier that is so many bins away."""
CONFIRMING = "to tell a find from the radio's own ghost"


@dataclass
class _GainState:
    attenuation_db: float = 0.0
    hold_s: float = HOLD_S / 2
    tight_s: float = 0.0
    """When it last had no room to go up."""


class WindowTunings:
    def __init__(
        self, plan: Plan, receivers: Sequence[ReceiverInfo], *, moves: bool, regains: bool
    ) -> None:
        """Whether a centre can move, and whether a lowered gain goes up again."""
        self._plan = plan
        self._receivers = receivers
        self._moves = moves
        self._regains = regains
        self._gains: dict[int, _GainState] = {}
        self._away: dict[int, tuple[float, str]] = {}
        self._homes_hz: dict[int, float] = {}
        self._shifts_hz: dict[int, float] = {}
        """The centres that windows have shifted to for good, and those of their next retunes."""
        self._doubted: dict[int, Mask] = {}
        """The parts that a window's first move away is for."""
        self._tries: Counter[int] = Counter()
        self.pinned: dict[int, float] = {}
        """The centres of windows whose samples are being saved. A move would break them."""

    def tuning(self, window: int) -> tuple[Tuning, str | None]:
        """How to hear a window, and why if that is not as planned."""
        tuning, why = self._plan.tuning(window), None
        if window in self._gains:
            tuning = replace(tuning, attenuation_db=self._gains[window].attenuation_db)
            why = "the gain is set for the loudest signal here"
        if window in self.pinned:
            tuning = replace(tuning, center_hz=self.pinned[window])
        elif window in self._away:
            center_hz, why = self._away[window]
            tuning = replace(tuning, center_hz=center_hz)
        elif window in self._homes_hz:
            tuning, why = replace(tuning, center_hz=self._homes_hz[window]), CONFIRMING
        return tuning, why

    def home_hz(self, window: int) -> float:
        """The centre from which a window is heard while it is not away."""
        return self._homes_hz.get(window, self._plan.centers_hz[window])

    def shift(self, window: int, from_hz: float, *, at_once: bool) -> None:
        """Hear the whole window from a centre other than that one, now or from its next retune."""
        centers_hz = self._plan.centers_hz[window], self._second_center(window)
        self._shifts_hz[window] = max(centers_hz, key=lambda center_hz: abs(center_hz - from_hz))
        if at_once:
            self.come_back(window)
            self.retune(window)

    def shift_back(self, window: int, center_hz: float) -> None:
        """Makes that centre the window's own again, if it is one of its two."""
        if center_hz in (self._plan.centers_hz[window], self._second_center(window)):
            self._homes_hz[window] = center_hz

    def cancel_shift(self, window: int) -> None:
        self._shifts_hz.pop(window, None)

    def retune(self, window: int) -> None:
        """A receiver is about to be tuned to this window, so a shift costs nothing."""
        if window in self._shifts_hz:
            self._homes_hz[window] = self._shifts_hz.pop(window)

    def is_away(self, window: int) -> bool:
        return window in self._away and window not in self.pinned

    def go(self, window: int, center_hz: float, why: str) -> None:
        self._away[window] = center_hz, why

    def come_back(self, window: int) -> None:
        self._away.pop(window, None)

    def move_off(self, window: int, parts: Mask, heard: Tuning, *, again: bool = False) -> bool:
        """Move the centre, and with it the DC spike and every image, off some parts.

        False if that has been tried often enough, unless it is to be tried `again` for ever.
        """
        if self.tuning(window)[0].center_hz != heard.center_hz:
            return True  # it has been moved since
        if not self._moves or (self._tries[window] >= len(SHIFTS) and not again):
            return False
        center_hz = self.elsewhere(
            window, parts, self._plan.centers_hz[window], self._tries[window]
        )
        if not self._tries[window]:
            self._doubted[window] = parts
        self._tries[window] += 1
        self.go(window, center_hz, "to tell a signal from an image or the DC spike")
        return True

    def also_hear(self, window: int, parts: Mask) -> None:
        """Makes a first `move_off` hear these parts too, if it can still go far enough."""
        if (doubted := self._doubted.pop(window, None)) is None or self._tries[window] > 1:
            return
        from_hz, own = self.home_hz(window), self._plan.parts(window)
        center_hz = max(self._centers(window, parts | doubted), key=lambda hz: abs(hz - from_hz))
        # An image moves twice as far as the centre does.
        least_hz = max(
            self._plan.widths_hz[own][doubted].sum() / 2, self._span_hz(window) * LEAST_SHIFT
        )
        if abs(center_hz - from_hz) > least_hz:
            self.go(window, center_hz, self._away[window][1])

    def elsewhere(self, window: int, parts: Mask, from_hz: float, attempt: int) -> float:
        """A centre far from `from_hz` that hears one of these parts, and the others on its side."""
        plan, own = self._plan, self._plan.parts(window)
        able = [self._receivers[receiver] for receiver in plan.heard_by[window]]
        info = min(able, key=lambda info: sum(high - low for low, high in info.reach_hz))
        half_hz = min(info.span_hz for info in able) * (0.5 + EDGE_SLACK)
        at = attempt % int(parts.sum())
        low_hz, high_hz = plan.low_hz[own][parts][at], plan.high_hz[own][parts][at]
        lowest_hz, highest_hz = min(
            info.reach_hz, key=lambda r: max(r[0] - from_hz, from_hz - r[1])
        )
        lowest_hz, highest_hz = max(lowest_hz, high_hz - half_hz), min(highest_hz, low_hz + half_hz)
        shift_hz = SHIFTS[attempt % len(SHIFTS)] * info.span_hz
        shift_hz = math.copysign(shift_hz, (low_hz + high_hz) / 2 - from_hz)
        choices = (
            min(max(round(from_hz + shift), math.ceil(lowest_hz)), math.floor(highest_hz))
            for shift in (shift_hz, -shift_hz)
        )
        return max(choices, key=lambda center_hz: round(abs(center_hz - from_hz), -1))

    def _span_hz(self, window: int) -> float:
        return min(self._receivers[receiver].span_hz for receiver in self._plan.heard_by[window])

    def _centers(self, window: int, parts: Mask | slice) -> tuple[int, int]:
        """The lowest and the highest that hear all these parts, with the window's gain table."""
        plan, center_hz = self._plan, self._plan.centers_hz[window]
        lows_hz, highs_hz = plan.tuning(window).heard_hz[:, parts]
        half_hz = self._span_hz(window) * (0.5 + 2 * EDGE_SLACK) - 1
        lowest_hz, highest_hz = float(highs_hz.max()) - half_hz, float(lows_hz.min()) + half_hz
        for info in (self._receivers[receiver] for receiver in plan.heard_by[window]):
            reach_hz = min(info.reach_hz, key=lambda r: max(r[0] - center_hz, center_hz - r[1]))
            at = bisect_left(info.gain_edges_hz, center_hz)
            below_hz, above_hz = (-math.inf, *info.gain_edges_hz, math.inf)[at : at + 2]
            lowest_hz = max(lowest_hz, reach_hz[0], below_hz + 1)
            highest_hz = min(highest_hz, reach_hz[1], above_hz - 1)
        return math.ceil(min(lowest_hz, center_hz)), math.floor(max(highest_hz, center_hz))

    def _second_center(self, window: int) -> float:
        """It is close to the planned one, and keeps the DC spike off the channels' centres."""
        plan, own = self._plan, self._plan.own_parts(window)
        shifts_hz = np.outer(SMALL_SHIFTS, (1, -1)).ravel() * self._span_hz(window)
        wanted_hz = (plan.centers_hz[window] + shifts_hz).round()
        choices_hz = wanted_hz.clip(*self._centers(window, slice(own.stop - own.start)))
        if not (choices_hz == wanted_hz).any():
            return float(choices_hz[np.abs(choices_hz - plan.centers_hz[window]).argmax()])
        choices_hz = choices_hz[choices_hz == wanted_hz]
        rate_hz = self._receivers[min(plan.heard_by[window])].sample_rate_hz
        clear_hz = CLEAR_BINS * rate_hz / fft_size(rate_hz, float(plan.widths_hz[own].min()))
        carriers_hz = (plan.low_hz[own] + plan.high_hz[own]) / 2
        distances_hz = np.abs(choices_hz[:, None] - carriers_hz).min(axis=1)
        return float(choices_hz[np.minimum(distances_hz, clear_hz).argmax()])

    def turn_down(self, window: int, receiver: int, now_s: float) -> bool:
        """For a window that clips, if the receiver allows it."""
        gain = self._gains.get(window) or _GainState()
        if gain.attenuation_db + STEP_DB > self._receivers[receiver].max_attenuation_db:
            return False
        hold_s = gain.hold_s if gain.attenuation_db else min(2 * gain.hold_s, LONGEST_HOLD_S)
        self._gains[window] = _GainState(gain.attenuation_db + STEP_DB, hold_s, now_s)
        return True

    def note_headroom(self, window: int, headroom: float, now_s: float) -> None:
        gain = self._gains.get(window)
        if gain and gain.attenuation_db and self._regains and window not in self._away:
            if headroom < HEADROOM:
                gain.tight_s = now_s
            elif now_s - gain.tight_s > gain.hold_s:
                gain.attenuation_db -= STEP_DB  # and on up at the next look, if it has room too
