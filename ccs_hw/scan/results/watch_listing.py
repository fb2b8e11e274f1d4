"""The listing of a watch, which adds occupancy and a periodic heartbeat event."""

from collections.abc import Callable

import numpy as np

from ccs_dsp.arrays import Floats
from ccs_hw.events.result import Signal
from ccs_hw.events.types import AliveEvent
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.change import CusumDetector
from ccs_hw.scan.detect.sequential_test import OPEN
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.results.listing import Listing, ListingConfig
from ccs_hw.scan.results.occupancy import Occupancy
from ccs_hw.scan.results.verdicts import Verdicts

HEARTBEAT_S = 1.0


class Heartbeat:
    """Sends a watch's `AliveEvent`s."""

    def __init__(self, verdicts: Verdicts) -> None:
        self._verdicts, self._due_s = verdicts, HEARTBEAT_S

    def tick(self, now_s: float, log: EventLog, on_air: Callable[[], list[Signal]]) -> None:
        if now_s >= self._due_s and log.sinks:
            self._due_s = now_s + HEARTBEAT_S
            verdicts = self._verdicts
            flags = verdicts.reasons(verdicts.all) * (verdicts.reported == OPEN)
            reasons: dict[str, list[int]] = {}
            for index in np.flatnonzero(flags).tolist():
                reasons.setdefault(str(doubts.reason(flags.item(index))), []).append(index)
            log.emit(AliveEvent(**log.stamp(), signals=on_air(), reasons=reasons, at_s=now_s))


class WatchListing(Listing):
    def __init__(self, verdicts: Verdicts, config: ListingConfig, occupancy: Occupancy) -> None:
        super().__init__(verdicts, config)
        assert isinstance(verdicts.detector, CusumDetector)
        self._detector, self._occupancy = verdicts.detector, occupancy
        self._heartbeat = Heartbeat(verdicts)

    def update(self, detection: Detection, log: EventLog) -> None:
        self._occupancy.update(*detection)
        if detection.on is not None and not self._config.lists:
            parts = self._plan.parts(detection.reading.window)
            began_s = self._tracker.began_s[parts]
            np.minimum(began_s, self._detector.began_s[parts], out=began_s)
        super().update(detection, log)

    def tick(self, now_s: float, log: EventLog) -> None:
        self._heartbeat.tick(now_s, log, self.under_way)

    def occupancy(self) -> tuple[Floats, Floats]:
        return self._occupancy.shares(), self._occupancy.last_busy_s

    def signals(self) -> list[Signal]:
        """Every signal of the watch. One that recurred is listed once, at its strongest."""
        return self._describe(self._catalogue)
