"""The listing of a watch of sweeps, which reports each transmission as it ends."""

from collections import Counter, defaultdict, deque
from typing import Any

from ccs_hw.events.result import Signal
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.sweep_activity import SweepActivity
from ccs_hw.scan.emitters.emission import MAX_STARTS
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.results.listing import HEARTBEAT_S, ListingConfig
from ccs_hw.scan.results.sweep_listing import SweepListing
from ccs_hw.scan.results.sweep_statistics import SweepStatistics
from ccs_hw.scan.results.verdicts import Verdicts


class SweepWatchListing(SweepListing):
    _next_heartbeat_s = HEARTBEAT_S

    def __init__(
        self, verdicts: Verdicts, config: ListingConfig, statistics: SweepStatistics
    ) -> None:
        super().__init__(verdicts, config, statistics)
        self._counts: Counter[int] = Counter()  # by each transmission's middle channel
        self._starts_s: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=MAX_STARTS))

    @property
    def _recent(self) -> SweepActivity:
        assert self._detector.recent
        return self._detector.recent

    def update(self, detection: Detection, log: EventLog) -> None:
        self._note_times(detection.reading)
        if novelty := self._config.novelty:
            novelty.update(*detection)
        for signal in self._signals_at(self._recent.totals, self._recent.ended):
            self._report(signal, detection.reading.end_s, log)

    def close(self, now_s: float, log: EventLog) -> None:
        for signal in self.under_way():
            self._report(signal, now_s, log)

    def under_way(self) -> list[Signal]:
        return self._signals(self._recent.under_way())

    def fields(self) -> dict[str, Any]:
        return {
            "signals": list(map(self._with_count, self._signals(self._detector.totals()))),
            "transmissions": sorted(self._transmissions, key=lambda one: one.start_s),
            "transmission_count": self._count,
        }

    def _report(self, signal: Signal, now_s: float, log: EventLog) -> None:
        super()._report(signal, now_s, log)
        self._counts[middle := signal.channels[len(signal.channels) // 2]] += 1
        self._starts_s[middle].append(signal.first_s or 0.0)

    def _with_count(self, signal: Signal) -> Signal:
        channels = [channel for channel in signal.channels if channel in self._counts]
        starts_s = sorted(at_s for channel in channels for at_s in self._starts_s[channel])
        return self._counted(signal, sum(self._counts[channel] for channel in channels), starts_s)
