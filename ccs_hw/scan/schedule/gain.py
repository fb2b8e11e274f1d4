"""Gain control for each window: steps the gain down when it clips, and up when it has headroom."""

from collections.abc import Sequence
from dataclasses import dataclass

from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import power_ratio

ATTENUATION_STEP_DB = 12.0
MIN_HEADROOM = power_ratio((ATTENUATION_STEP_DB + 3) / 2)
"""The headroom, in amplitude, at which the gain can go up a step and leave 3 dB."""
FIRST_HOLD_S, MAX_HOLD_S = 1.0, 32.0
"""How long that headroom must last. The time doubles whenever the window clips again."""


@dataclass
class _State:
    attenuation_db: float = 0.0
    hold_s: float = FIRST_HOLD_S / 2
    loud_s: float = 0.0
    """When there last was too little headroom to go up."""


class GainControl:
    def __init__(self, receivers: Sequence[ReceiverInfo], *, recovers: bool) -> None:
        """Unless it `recovers`, a gain that has been turned down stays down."""
        self._receivers, self._recovers = receivers, recovers
        self._states: dict[int, _State] = {}

    def attenuation_db(self, window: int) -> float | None:
        """None for a window whose gain has never been changed."""
        return self._states[window].attenuation_db if window in self._states else None

    def turn_down(self, window: int, receiver: int, now_s: float) -> bool:
        """Returns False if the receiver has no attenuation left."""
        state = self._states.get(window) or _State()
        attenuation_db = state.attenuation_db + ATTENUATION_STEP_DB
        if attenuation_db > self._receivers[receiver].max_attenuation_db:
            return False
        hold_s = state.hold_s if state.attenuation_db else min(2 * state.hold_s, MAX_HOLD_S)
        self._states[window] = _State(attenuation_db, hold_s, now_s)
        return True

    def note_headroom(self, window: int, headroom: float, now_s: float) -> None:
        state = self._states.get(window)
        if state and state.attenuation_db and self._recovers:
            if headroom < MIN_HEADROOM:
                state.loud_s = now_s
            elif now_s - state.loud_s > state.hold_s:
                state.attenuation_db -= ATTENUATION_STEP_DB
