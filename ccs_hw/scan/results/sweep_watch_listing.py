"""What a watch of sweeps lists: each transmission as it ends, and the signals on the air."""

import numpy as np
from msgspec import convert
from msgspec.structs import asdict

from ccs_dsp.arrays import Indexes
from ccs_hw.events.result import Transmission
from ccs_hw.events.types import TransmissionEvent
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.sweep_activity import SweepActivity
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.results.listing import MOST_LISTED, ListingConfig
from ccs_hw.scan.results.sweep_listing import SweepListing
from ccs_hw.scan.results.sweep_statistics import SweepStatistics
from ccs_hw.scan.results.verdicts import Verdicts
from ccs_hw.scan.results.watch_listing import Heartbeat


class SweepWatchListing(SweepListing):
    def __init__(
        self,
        verdicts: Verdicts,
        config: ListingConfig,
        statistics: SweepStatistics,
        recent: SweepActivity,
    ) -> None:
        super().__init__(verdicts, config, statistics)
        self._recent, self._heartbeat = recent, Heartbeat(verdicts)
        self._first_s = np.full(len(recent.is_on), np.inf)

    def update(self, detection: Detection, log: EventLog) -> None:
        """A signal has ended once most of its bins have. The rest may be a carrier under it."""
        (reading, on), totals, is_on = detection, self._recent.totals, self._recent.is_on
        if novelty := self._config.novelty:
            novelty.update(reading, on)
        np.minimum(self._first_s, totals.first_s, out=self._first_s, where=totals.on_sweeps > 0)
        if totals.on_sweeps[~is_on].any():
            over = (parts for parts in self._humps(totals) if is_on[parts].mean() < 0.5)
            self._tell_of([parts[~is_on[parts]] for parts in over], reading.end_s, log)
        self._heartbeat.tick(reading.end_s, log, lambda: self._signals(totals, self._humps(totals)))

    def close(self, now_s: float, log: EventLog) -> None:
        self._tell_of(self._humps(self._recent.totals), now_s, log)
        totals = self._whole(self._first_s, self._recent.totals.last_s)
        self._found = {
            "signals": self._signals(totals, self._humps(totals)),
            "transmissions": sorted(self._transmissions, key=lambda one: one.start_s),
            "transmission_count": self._count,
        }

    def _tell_of(self, humps: list[Indexes], now_s: float, log: EventLog) -> None:
        for signal in self._signals(self._recent.totals, humps):
            fields = asdict(signal) | {"start_s": signal.first_s, "end_s": signal.last_s}
            self._count += 1
            if len(self._transmissions) < MOST_LISTED:
                self._transmissions.append(convert(fields, Transmission))
            if log.sinks:
                log.emit(convert({**fields, **log.stamp(), "at_s": now_s}, TransmissionEvent))
        for parts in humps:
            self._recent.forget(parts)
