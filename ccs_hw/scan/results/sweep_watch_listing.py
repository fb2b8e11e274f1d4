"""The listing of a watch of sweeps, which reports each transmission as it ends."""

import numpy as np

from ccs_dsp.arrays import Indexes
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.sweep_activity import SweepActivity
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.results.listing import ListingConfig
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
            ended = (parts for parts in self._peaks(totals) if is_on[parts].mean() < 0.5)
            self._end_transmissions([parts[~is_on[parts]] for parts in ended], reading.end_s, log)
        self._heartbeat.tick(reading.end_s, log, lambda: self._signals(totals, self._peaks(totals)))

    def close(self, now_s: float, log: EventLog) -> None:
        self._end_transmissions(self._peaks(self._recent.totals), now_s, log)
        totals = self._totals(self._first_s, self._recent.totals.last_s)
        self._found = {
            "signals": self._signals(totals, self._peaks(totals)),
            "transmissions": sorted(self._transmissions, key=lambda one: one.start_s),
            "transmission_count": self._count,
        }

    def _end_transmissions(self, peaks: list[Indexes], now_s: float, log: EventLog) -> None:
        for signal in self._signals(self._recent.totals, peaks):
            self._add_transmission(signal, now_s, log)
        for parts in peaks:
            self._recent.forget(parts)
