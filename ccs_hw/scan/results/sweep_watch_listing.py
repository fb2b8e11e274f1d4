"""The listing of a watch of sweeps, which reports each transmission as it ends."""

from typing import Any

from ccs_hw.events.result import Signal
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.results.listing import ListingConfig
from ccs_hw.scan.results.sweep_listing import SweepListing
from ccs_hw.scan.results.sweep_statistics import SweepStatistics
from ccs_hw.scan.results.verdicts import Verdicts
from ccs_hw.scan.results.watch_listing import Heartbeat


class SweepWatchListing(SweepListing):
    def __init__(
        self, verdicts: Verdicts, config: ListingConfig, statistics: SweepStatistics
    ) -> None:
        super().__init__(verdicts, config, statistics)
        assert self._detector.recent
        self._recent, self._heartbeat = self._detector.recent, Heartbeat(verdicts)

    def update(self, detection: Detection, log: EventLog) -> None:
        if novelty := self._config.novelty:
            novelty.update(*detection)
        now_s = detection.reading.end_s
        for signal in self._signals_at(self._recent.totals, self._recent.ended):
            self._add_transmission(signal, now_s, log)
        self._heartbeat.tick(now_s, log, self.under_way)

    def close(self, now_s: float, log: EventLog) -> None:
        for signal in self.under_way():
            self._add_transmission(signal, now_s, log)

    def under_way(self) -> list[Signal]:
        return self._signals(self._recent.under_way())

    def fields(self) -> dict[str, Any]:
        return {
            "signals": self._signals(self._detector.totals()),
            "transmissions": sorted(self._transmissions, key=lambda one: one.start_s),
            "transmission_count": self._count,
        }
