"""How long a one-off scan stays on a window before it may call anything there idle."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

from ccs_hw.scan.noise.reading import Reading


@dataclass
class Listening:
    seconds: float
    to_the_end: bool = False
    """The end of a recording also ends the listening."""
    continues_when_busy: bool = False
    """Listening continues when every channel is busy, to measure their levels and times."""
    turn_s: float = math.inf
    """Windows take turns of this length."""
    screens: bool = False
    """A short look comes first, so that no time is spent on a window that is busy throughout."""

    def __post_init__(self) -> None:
        self._heard_s: dict[int, float] = {}
        self._setups: dict[int, Hashable] = {}  # another receiver or gain restarts the time
        self._centers_hz: dict[int, float] = {}
        self._turns_s: dict[int, float] = {}  # the time spent in the current turn

    def left_s(self, window: int) -> float:
        heard_s = self._heard_s.get(window, 0.0)
        return 0.0 if heard_s >= self.seconds * (1 - 1e-9) else self.seconds - heard_s

    def turn_left_s(self, window: int) -> float:
        return min(self.left_s(window), self.turn_s - self._turns_s.get(window, 0.0))

    def look_s(self, window: int) -> float:
        """How long the next look should be."""
        is_first = self.screens and window not in self._turns_s
        return 0.0 if is_first else max(self.turn_left_s(window), 0)

    def is_mid_turn(self, window: int) -> bool:
        return window in self._turns_s and self.turn_left_s(window) > 1e-9

    def add(self, reading: Reading) -> bool:
        """Counts a look's time. Returns whether it followed a gap where there should be none."""
        window, tuning = reading.window, reading.tuning
        if not self.left_s(window) or reading.revises:
            return False
        if self.screens and window not in self._turns_s:
            self._turns_s[window] = 0.0
            return False
        setup = 0 if self.to_the_end else (reading.receiver, tuning.attenuation_db)
        if not (continues := self._setups.get(window) == setup):
            self._setups[window], self._heard_s[window] = setup, 0
        # A small shift of the centre, to confirm a find, covers the same parts and loses no time.
        continues &= self._centers_hz.get(window) == tuning.center_hz
        self._centers_hz[window] = tuning.center_hz
        self._heard_s[window] += reading.heard_s
        self._turns_s[window] = self._turns_s.get(window, 0.0) + reading.heard_s
        return continues and not reading.gapless and not self.to_the_end

    def end(self, window: int) -> None:
        self._heard_s[window] = math.inf

    def restart(self, window: int) -> None:
        self._heard_s[window], self._setups[window] = 0.0, None

    def next_turns(self) -> list[int]:
        windows = [window for window in self._turns_s if self.left_s(window)]
        self._turns_s.clear()
        return windows
