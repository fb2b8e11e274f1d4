"""What a scan lists beside its verdicts: the signals that are on the air."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from ccs_drivers.receiver import Floats, Mask
from ccs_hw.events.result import Signal
from ccs_hw.scan.findings.signals import Signals
from ccs_hw.scan.findings.spectrum import Spectrum
from ccs_hw.scan.findings.verdicts import Group, Verdicts
from ccs_hw.scan.judge.detector import BUSY
from ccs_hw.scan.judge.jury import Judged
from ccs_hw.scan.log import EventLog


class Listing:
    """For a one-off scan."""

    def __init__(
        self, verdicts: Verdicts, spectrum: Spectrum, new: Mask | None, *, apart: bool
    ) -> None:
        """`new` marks the channels that are new against a baseline, as the scan goes."""
        self._verdicts = verdicts
        self._spectrum = spectrum
        self._signals = Signals(spectrum, apart=apart)
        self._new = new
        self._apart = apart

    def take(self, judged: Judged, log: EventLog) -> None:
        """Follows the verdicts of the same reading."""
        (reading, on), spectrum = judged, self._spectrum
        if on is not None or reading.detail:
            spectrum.take(reading, on)
        if on is not None and not reading.detail:  # there is no more to know than its level
            parts = spectrum.plan.parts(reading.window)
            spectrum.levels[parts] = self._verdicts.judge.level[parts, None]

    def tick(self, now_s: float, log: EventLog) -> None:
        """Time has passed."""

    def close(self, now_s: float, log: EventLog) -> None:
        """The scan has ended."""

    def occupancy(self) -> tuple[Floats, Floats] | None:
        """By part: the share of time on the air, and when that last was."""
        return None

    def on_air(self) -> list[Signal]:
        parts = np.flatnonzero((self._verdicts.state == BUSY) & (self._spectrum.on_s > 0))
        if self._apart:  # not even a click is dropped from a list
            channels = self._spectrum.plan.channel_of[parts]
            order = channels.argsort(kind="stable")
            groups = np.split(parts[order], np.flatnonzero(np.diff(channels[order])) + 1)
            emitters = [emitter for group in groups for emitter in self._signals.find(group)[:1]]
        else:
            emitters = self._signals.find(parts)
        return [self._signals.describe(emitter, self._new) for emitter in emitters]

    def signals(self) -> list[Signal]:
        return self.on_air()

    def under_way(self) -> list[Signal]:
        """The transmissions that have begun and whose end has not been told."""
        return self.on_air()

    def fields(self) -> dict[str, Any]:
        """Its share of the result."""
        return {"signals": self.signals()}

    def levels(self, group: Group) -> Iterable[dict[str, float | None]]:
        """The fields that give the level of each of these channels."""
        return itertools.repeat({}, len(group.channels))
