"""Keeps a radio on a transmission whose samples are being saved."""

import math

from ccs_hw.scan.schedule.tunings import WindowTunings

Interval = tuple[float, float]
MAX_STAY_S = 60.0
"""Longer than most spoken transmissions. An endless carrier must not hold a radio for good."""
SAMPLE_S = 5.0
"""The stay for a signal that was on when its window was first measured, and may never end."""
STAY_AFTER_S = 0.3
"""The stay after the last signal has gone: for the end of its file, and its next burst."""


class RecordingHolds:
    """The set of windows whose receivers must neither leave nor move their centre."""

    def __init__(self, tunings: WindowTunings, first_s: float) -> None:
        """A first verdict may take `first_s` of listening."""
        self._first_s, self._pinned = first_s, tunings.pinned
        self._heard_s: dict[int, float] = {}
        self._settled_s: dict[int, float] = {}
        """When each window had been measured for long enough to know what was there already."""
        self._stays_s: dict[int, Interval] = {}  # when it began, and was last wanted
        self._window_of: dict[int, int] = {}
        self.longest_s = 0.0

    def __contains__(self, window: object) -> bool:
        return window in self._pinned

    def note_look(
        self, receiver: int, window: int, center_hz: float, look_s: Interval, age_s: float
    ) -> None:
        """Notes a finished look. `age_s` is the age of the youngest signal on the air there."""
        (start_s, now_s), left = look_s, self._window_of.get(receiver, window)
        self._window_of[receiver] = window
        if left != window and left not in self._window_of.values():
            self._stays_s.pop(left, None)
            self._pinned.pop(left, None)
        if (heard_s := self._heard_s.get(window, 0.0)) < self._first_s:
            self._heard_s[window], self._settled_s[window] = heard_s + now_s - start_s, now_s
        began_s, wanted_s = self._stays_s.get(window, (now_s, -math.inf))
        was_there = now_s - age_s <= self._settled_s[window]
        if age_s < (SAMPLE_S if was_there else MAX_STAY_S):
            wanted_s = now_s
        is_wanted = now_s - wanted_s < STAY_AFTER_S
        self._stays_s[window] = (began_s if is_wanted else now_s), wanted_s
        if is_wanted and now_s - began_s < MAX_STAY_S:
            self._pinned.setdefault(window, center_hz)
            self.longest_s = max(self.longest_s, now_s - began_s)
        else:
            self._pinned.pop(window, None)
