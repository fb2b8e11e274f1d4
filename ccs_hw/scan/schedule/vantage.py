"""From which centre, and at what gain, each window is heard."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ccs_drivers.meter import EDGE_SLACK
from ccs_drivers.receiver import Mask, Tuning
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import power_ratio
from ccs_hw.scan.plan.plan import Plan

STEP_DB = 12.0
ROOM = power_ratio((STEP_DB + 3) / 2)
"""The headroom, in amplitude, at which the gain can go up a step."""
HOLD_S, LONGEST_HOLD_S = 1.0, 32.0
"""How long there must have been that room. It doubles each time that the window clips again."""
SHIFTS = (0.453, 0.379, 0.307, 0.233, 0.157, 0.083)
"""How far a centre moves at each try, in spans. Far is best: a ghost moves twice as far, and the
source of an image leaves the span."""


@dataclass
class _Gain:
    attenuation_db: float = 0.0
    hold_s: float = HOLD_S / 2
    tight_s: float = 0.0
    """When it last had no room to go up."""


class Vantage:
    def __init__(
        self, plan: Plan, receivers: Sequence[ReceiverInfo], *, moves: bool, regains: bool
    ) -> None:
        """Whether a centre can move, and whether a lowered gain goes up again."""
        self._plan = plan
        self._receivers = receivers
        self._moves = moves
        self._regains = regains
        self._gains: dict[int, _Gain] = {}
        self._away: dict[int, tuple[float, str]] = {}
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
        return tuning, why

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
        self._tries[window] += 1
        self.go(window, center_hz, "to tell a signal from an image or the DC spike")
        return True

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

    def turn_down(self, window: int, receiver: int, now_s: float) -> bool:
        """For a window that clips, if the receiver allows it."""
        gain = self._gains.get(window) or _Gain()
        if gain.attenuation_db + STEP_DB > self._receivers[receiver].max_attenuation_db:
            return False
        hold_s = gain.hold_s if gain.attenuation_db else min(2 * gain.hold_s, LONGEST_HOLD_S)
        self._gains[window] = _Gain(gain.attenuation_db + STEP_DB, hold_s, now_s)
        return True

    def note_headroom(self, window: int, headroom: float, now_s: float) -> None:
        gain = self._gains.get(window)
        if gain and gain.attenuation_db and self._regains and window not in self._away:
            if headroom < ROOM:
                gain.tight_s = now_s
            elif now_s - gain.tight_s > gain.hold_s:
                gain.attenuation_db -= STEP_DB  # and on up at the next look, if it has room too
