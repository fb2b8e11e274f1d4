"""How long a one-off scan stays on a window before it may call anything there idle."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

from ccs_hw.scan.noise.reading import Reading


@dataclass
class Listening:
    seconds: float
    to_the_end: bool = False
    """The end of a recording also ends it."""
    hears_out: bool = False
    """It goes on though every channel is busy, for their levels and times."""
    turn_s: float = math.inf
    """Windows take turns of this length."""
    screens: bool = False
    """A short look comes first, so that no time is spent on a window that is busy throughout."""

    def __post_init__(self) -> None:
        self._heard_s: dict[int, float] = {}
        self._by: dict[int, Hashable] = {}
        self._centers_hz: dict[int, float] = {}
        self._turns_s: dict[int, float] = {}
        self._done: set[int] = set()

    def left_s(self, window: int) -> float:
        if window in self._done:
            return 0.0
        return self.seconds - self._heard_s.get(window, 0.0)

    def turn_left_s(self, window: int) -> float:
        return min(self.left_s(window), self.turn_s - self._turns_s.get(window, 0.0))

    def look_s(self, window: int) -> float:
        """How long the next look should be."""
        is_first = self.screens and window not in self._turns_s
        return 0.0 if is_first else max(self.turn_left_s(window), 0)

    def is_amid(self, window: int) -> bool:
        return window in self._turns_s and self.turn_left_s(window) > 1e-9

    def add(self, reading: Reading) -> bool:
        """Returns whether it broke a time that should have been unbroken."""
        window, tuning = reading.window, reading.tuning
        if not self.left_s(window) or reading.revises:
            return False
        if self.screens and window not in self._turns_s:
            self._turns_s[window] = 0.0
            return False
        by = 0 if self.to_the_end else (reading.receiver, tuning.attenuation_db)
        if not (goes_on := self._by.get(window) == by):
            self._by[window], self._heard_s[window] = by, 0
        # A small shift of the centre, to confirm a find, hears the same parts and loses no time.
        goes_on &= self._centers_hz.get(window) == tuning.center_hz
        self._centers_hz[window] = tuning.center_hz
        self._heard_s[window] += reading.heard_s
        self._turns_s[window] = self._turns_s.get(window, 0.0) + reading.heard_s
        if self._heard_s[window] >= self.seconds * (1 - 1e-9):
            self.end(window)
        return goes_on and not reading.gapless and not self.to_the_end

    def end(self, window: int) -> None:
        self._done.add(window)

    def again(self, window: int) -> None:
        """All of it, from another tuning."""
        self._done.discard(window)
        self._heard_s.pop(window, None)
        self._by.pop(window, None)

    def next_turns(self) -> list[int]:
        windows = [window for window in self._turns_s if self.left_s(window)]
        self._turns_s.clear()
        return windows
