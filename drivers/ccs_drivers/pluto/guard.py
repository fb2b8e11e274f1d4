"""Notices another program at work on a board. Nothing locks its attributes, so they are read back.

A watch, and any scan once it has been disturbed, checks after every block and before every retune.
Otherwise a retune is too short for that: it checks now and then, and when the level jumps.
"""

import time

from ccs_drivers.pluto.link import Attribute, IioLink
from ccs_drivers.pluto.state import RATE, RX_OFF, WATCHED
from ccs_drivers.pluto.tuner import Tuner
from ccs_dsp.arrays import Samples

QUICK_EVERY_S = 0.05
FULL_EVERY_S = 0.5
JUMP = 1.3


class SettingsMonitor:
    def __init__(self, link: IioLink, *, vigilant: bool) -> None:
        self._link, self.vigilant = link, vigilant
        self._state = {attribute: link.try_read(attribute) for attribute in WATCHED}
        self._quick_s = self._full_s = time.monotonic()
        self._level = 0.0
        self.unchecked = 0
        """How many blocks have passed since the last check."""

    def after(self, samples: Samples, tuner: Tuner) -> str | None:
        """What was changed while or before they were taken, if anything."""
        now_s = time.monotonic()
        if not self.vigilant:
            before, self._level = self._level, float(samples[:1024].var())
            is_steady = before / JUMP < self._level < before * JUMP
            if is_steady and now_s < self._quick_s + QUICK_EVERY_S:
                self.unchecked += 1
                return None
        self._quick_s = now_s
        attributes: tuple[Attribute, ...] = (RX_OFF, RATE) if self.vigilant else ()
        if now_s > self._full_s + FULL_EVERY_S:
            self._full_s, attributes = now_s, WATCHED
        if not (changed := tuner.moved() or self.changed(attributes)):
            self.unchecked = 0
        return changed

    def changed(self, attributes: tuple[Attribute, ...] = WATCHED) -> str | None:
        for attribute in attributes:
            if self._link.try_read(attribute) != self._state[attribute]:
                return attribute[3]
        return None
