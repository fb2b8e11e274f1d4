"""Lists the signals and transmissions of a sweep file. A signal is on while any of its bins is."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from msgspec.structs import replace

from ccs_dsp.arrays import Floats, Indexes
from ccs_hw.events.result import Signal
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.sweep_activity import Totals
from ccs_hw.scan.emitters.catalogue import period_s, snr_db
from ccs_hw.scan.emitters.emission import MAX_STARTS, Emission
from ccs_hw.scan.emitters.survey import SurveyGrouper, of_levels
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.noise.sweep_normaliser import SweepReading
from ccs_hw.scan.results.listing import MAX_LISTED, Listing, ListingConfig
from ccs_hw.scan.results.sweep_statistics import SweepStatistics
from ccs_hw.scan.results.verdicts import Verdicts

MAX_RUNS = 1 << 18
"""Runs of sweeps on the air that are kept, over all bins. Later ones are only counted."""
CARRIER_BINS = 4
"""An analyser's filter spreads a carrier over up to this many bins. Its level is their peak."""


class SweepListing(Listing):
    def __init__(
        self, verdicts: Verdicts, config: ListingConfig, statistics: SweepStatistics
    ) -> None:
        super().__init__(verdicts, config)
        self._detector, self._statistics = statistics.detector, statistics
        self._runs = _Runs(self._plan.starts[-1])
        self._group = SurveyGrouper(self._plan, config.tracking)
        self._found: dict[str, Any] = {}
        self._breaks_s: set[float] = set()  # the times at which the sweeps began or stopped
        self._end_s = self._sweep_s = math.nan

    def update(self, detection: Detection, log: EventLog) -> None:
        assert isinstance(detection.reading, SweepReading)
        self._note_times(detection.reading)
        self._runs.update(detection.reading)

    def close(self, now_s: float, log: EventLog) -> None:
        self._statistics.flush(log)
        signals = self._signals(totals := self._detector.totals())
        if not (is_timed := self._detector.survey.is_timed):
            signals = [replace(signal, first_s=None, last_s=None) for signal in signals]
        self._found = {"signals": signals}
        if self._statistics.sweeps < 2 or not is_timed:
            return
        count, runs, by_signal = 0, self._runs.by_part(), []
        for index, signal in enumerate(signals):
            parts = self._parts(signal, totals)
            first, last = runs[0].searchsorted([parts.min(), parts.max() + 1])
            merged = _merged(runs[1:, first:last])
            is_cut = self._runs.full_s < math.inf  # then the runs of its busiest bin are counted
            own = max(len(merged), int(self._runs.counts[parts].max()) * is_cut)
            signals[index], count = self._counted(signal, own, merged[:, 0].tolist()), count + own
            by_signal.append(_transmissions(signal, merged, float(totals.level[parts].max())))
        in_order = heapq.merge(*by_signal, key=lambda one: one.first_s or 0.0)
        for transmission in itertools.islice(in_order, MAX_LISTED):
            self._report(transmission, now_s, log)
        self._found |= {"transmissions": self._transmissions, "transmission_count": count}

    def fields(self) -> dict[str, Any]:
        return self._found

    def _note_times(self, reading: Reading) -> None:
        if not reading.gapless or math.isnan(self._end_s):
            self._breaks_s |= {self._end_s, round(reading.start_s, 6)}
        self._end_s, self._sweep_s = round(reading.end_s, 6), reading.block_s

    def _report(self, signal: Signal, now_s: float, log: EventLog) -> None:
        whole = signal.last_s != self._end_s and self._breaks_s.isdisjoint(
            (signal.first_s, signal.last_s)
        )
        self._add_transmission(signal, now_s, log, whole=whole)

    def _counted(self, signal: Signal, count: int, starts_s: list[float]) -> Signal:
        heard_s = [at_s for at_s in starts_s[-MAX_STARTS:] if round(at_s, 6) not in self._breaks_s]
        return replace(signal, count=count, period_s=period_s(heard_s, self._sweep_s / 2))

    def _signals(self, totals: Totals) -> list[Signal]:
        return self._signals_at(totals, self._group(totals))

    def _signals_at(self, totals: Totals, peaks: Iterable[Indexes]) -> list[Signal]:
        emissions = (self._emission(totals, parts) for parts in peaks)
        return [self._measured(one, totals) for one in self._describe(emissions)]

    def _emission(self, totals: Totals, parts: Indexes) -> Emission:
        shares = totals.on_sweeps[parts] / totals.on_sweeps[parts].max()
        times_s = totals.first_s[parts].min(), totals.last_s[parts].max()
        return of_levels(self._plan, parts, (totals.level[parts] - 1) * shares, times_s, math.nan)

    def _parts(self, signal: Signal, totals: Totals) -> Indexes:
        parts = self._verdicts.group(np.array(signal.channels)).parts
        parts = parts[parts < len(totals.on_sweeps)]  # a channel may reach outside the sweep
        return np.compress(totals.on_sweeps[parts] > 0, parts)

    def _measured(self, signal: Signal, totals: Totals) -> Signal:
        """Level and SNR are as the analyser shows them: a carrier's top, or a wide one's mean."""
        plan, parts = self._plan, self._parts(signal, totals)
        low_hz, high_hz = (signal.center_hz + way * signal.width_hz for way in (-0.5, 0.5))
        within = parts[(plan.high_hz[parts] > low_hz) & (plan.low_hz[parts] < high_hz)]
        if len(within) <= CARRIER_BINS:
            within = parts[[totals.level[parts].argmax()]]
        level = float(totals.level[within].mean())
        return replace(signal, snr_db=snr_db(level), level_dbm=self._statistics.dbm(within, level))


class _Runs:
    """The stretches of sweeps for which each part was on."""

    def __init__(self, parts: int) -> None:
        self.counts = np.zeros(parts, np.int64)
        self.full_s = math.inf  # runs that begin after this time are not kept
        self._open = np.zeros((5, 0))
        """A column for each unfinished run: its part, start, end, sum of levels, and sweeps."""
        self._ended: list[Floats] = []
        self._size = 0

    def update(self, reading: SweepReading) -> None:
        busy = np.flatnonzero(reading.on.any(axis=0))
        on = reading.on[:, busy].T
        columns, rows = np.nonzero(np.diff(on, prepend=False, append=False))
        parts, firsts, ends = busy[columns[::2]], rows[::2], rows[1::2]
        sums = np.add.reduceat(
            reading.energy[:, busy].T[on], (ends - firsts).cumsum() - ends + firsts
        )
        times_s = (reading.start_s + reading.block_s * at for at in (firsts, ends))
        runs = np.array([parts, *times_s, sums / reading.samples_per_level, ends - firsts], float)
        goes_on = (firsts == 0) & np.isin(parts, self._open[0]) & reading.gapless
        lasts = np.isin(self._open[0], parts[goes_on])
        runs[1, goes_on] = self._open[1, lasts]
        runs[3:, goes_on] += self._open[3:, lasts]
        self.counts += np.bincount(parts[~goes_on], minlength=len(self.counts))
        is_open = ends == len(reading.on)
        ended = np.concatenate([self._open[:, ~lasts], runs[:, ~is_open]], axis=1)
        self._open = runs[:, is_open]
        if size := (ended := ended[:, ended[1] < self.full_s]).shape[1]:
            self._ended.append(ended)
            self._size += size
        if self._size > MAX_RUNS:
            self.full_s = min(self.full_s, reading.end_s)

    def by_part(self) -> Floats:
        """A column for each run, sorted by part: its part, start, end and mean level."""
        runs = np.concatenate([*self._ended, self._open[:, self._open[1] < self.full_s]], axis=1)
        runs[3] /= runs[4]
        return runs[:4, runs[0].argsort(kind="stable")]


def _merged(runs: Floats) -> Floats:
    """Merges runs that touch or overlap. Returns a row for each: start, end and highest level."""
    starts_s, ends_s, levels = runs[:, runs[0].argsort(kind="stable")]
    reached_s = np.maximum.accumulate(ends_s)
    firsts = np.flatnonzero(starts_s > np.append(-math.inf, reached_s[:-1]) + 1e-6)
    highest = (np.maximum.reduceat(values, firsts) for values in (ends_s, levels))
    return np.array([starts_s[firsts], *highest]).T


def _transmissions(signal: Signal, runs: Floats, top: float) -> Iterator[Signal]:
    """Yields the signal once for each run, scaled by that run's level over the usual `top`."""
    usual, dbm = 1 + 10 ** ((signal.snr_db or 0) / 10), signal.level_dbm
    for start_s, end_s, level in map(np.ndarray.tolist, runs):
        yield replace(
            signal,
            first_s=round(start_s, 6),
            last_s=round(end_s, 6),
            snr_db=snr_db(usual * level / top),
            level_dbm=None if dbm is None else round(dbm + 10 * math.log10(level / top), 1),
        )
