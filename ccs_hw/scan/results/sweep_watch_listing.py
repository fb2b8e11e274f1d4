"""The listing of a watch of sweeps, which reports each transmission as it ends."""

from typing import Any

from ccs_hw.events.result import Signal
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.sweep_activity import SweepActivity
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.results.listing import HEARTBEAT_S
from ccs_hw.scan.results.sweep_listing import SweepListing


class SweepWatchListing(SweepListing):
    _next_heartbeat_s = HEARTBEAT_S

    @property
    def _recent(self) -> SweepActivity:
        assert self._detector.recent
        return self._detector.recent

    def update(self, detection: Detection, log: EventLog) -> None:
        if novelty := self._config.novelty:
            novelty.update(*detection)
        for signal in self._signals_at(self._recent.totals, self._recent.ended):
            self._add_transmission(signal, detection.reading.end_s, log)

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
