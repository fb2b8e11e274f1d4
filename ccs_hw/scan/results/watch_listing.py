"""The listing of a watch, which adds occupancy and a periodic heartbeat event."""

from ccs_dsp.arrays import Floats
from ccs_hw.events.result import Signal
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.change import CusumDetector
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.results.listing import HEARTBEAT_S, Listing, ListingConfig
from ccs_hw.scan.results.occupancy import Occupancy
from ccs_hw.scan.results.verdicts import Verdicts


class WatchListing(Listing):
    _next_heartbeat_s = HEARTBEAT_S

    def __init__(self, verdicts: Verdicts, config: ListingConfig, occupancy: Occupancy) -> None:
        super().__init__(verdicts, config)
        assert isinstance(verdicts.detector, CusumDetector)
        self._detector, self._occupancy = verdicts.detector, occupancy

    def update(self, detection: Detection, log: EventLog) -> None:
        self._occupancy.update(*detection)
        if detection.on is not None and not self._config.lists:
            parts = self._plan.parts(detection.reading.window)
            self._tracker.add_onsets(parts, self._detector.began_s[parts])
        super().update(detection, log)

    def occupancy(self) -> tuple[Floats, Floats]:
        return self._occupancy.shares(), self._occupancy.last_busy_s

    def signals(self) -> list[Signal]:
        """Every signal of the watch. One that recurred is listed once, at its strongest."""
        return self._describe(self._catalogue)
