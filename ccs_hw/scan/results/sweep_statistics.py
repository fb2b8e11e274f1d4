"""Gathers a sweep file's look events, its shares of sweeps, and its levels in dBm."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from msgspec.structs import replace

from ccs_dsp.arrays import Floats, Indexes
from ccs_hw.events.result import ChannelResult
from ccs_hw.events.types import LookEvent
from ccs_hw.scan.detect.sweeps import SweepDetector
from ccs_hw.scan.emitters.catalogue import MIN_SNR
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise.reading import Observation, Reading
from ccs_hw.scan.noise.sweep_normaliser import SweepReading

MAX_LOOK_EVENTS, MAX_LOGGED_LEVELS = 512, 1 << 21
"""Sweeps are merged to keep within both limits, which are enough to draw a waterfall."""


class SweepStatistics:
    """A channel counts as on the air in a sweep if any of its bins was."""

    def __init__(self, detector: SweepDetector, dbm_offset_db: float | None) -> None:
        """The offset converts the file's levels to dBm."""
        self.detector, self._offset_db = detector, dbm_offset_db
        plan = detector.plan
        self._channels, self._starts = np.unique(plan.channel_of[plan.parts(0)], return_index=True)
        self._visits, self._busy = np.zeros((2, len(plan.channels)), np.int64)
        self._floor_sum = np.zeros(plan.starts[-1])
        self.sweeps = 0
        events = min(MAX_LOOK_EVENTS, MAX_LOGGED_LEVELS / len(self._channels))
        self._per_look = math.ceil(detector.survey.count / events)
        self._look = np.zeros((2, plan.starts[-1]))
        """The energy and the count of the sweeps that are in no event yet."""
        self._pending, self._pending_s, self._end_s = 0, 0.0, 0.0

    def add(
        self, observation: Observation, reading: Reading | None, now_s: float, log: EventLog
    ) -> None:
        assert isinstance(reading, SweepReading)
        on, heard = reading.on, reading.count > 0
        if len(self._starts) < on.shape[1]:
            on, heard = (np.logical_or.reduceat(x, self._starts, axis=1) for x in (on, heard))
        self._visits[self._channels] += np.count_nonzero(heard, axis=0)
        on = on[:, (busy := np.flatnonzero(on.any(axis=0)))]
        self._busy[self._channels[busy]] += np.count_nonzero(on, axis=0)
        self._floor_sum += reading.floor_db * len(on)
        self.sweeps += len(on)
        if not reading.gapless:
            self.flush(log)
        # The length of a pipe is not known, so there each reading is one event.
        at, per_look = 0, len(on) if self.detector.survey.is_open else self._per_look
        while log.sinks and at < len(on):
            some = slice(at, at := min(at + per_look - self._pending, len(on)))
            self._look += reading.energy[some].sum(axis=0), reading.count[some].sum(axis=0)
            self._pending += at - some.start
            self._pending_s += (at - some.start) * reading.block_s
            self._end_s = reading.start_s + at * reading.block_s
            if self._pending >= per_look:
                self.flush(log)

    def flush(self, log: EventLog) -> None:
        """Emits the pending sweeps as one look event."""
        if not self._pending:
            return
        energy, count = np.add.reduceat(self._look, self._starts, axis=1)
        heard = count > 0
        level_db = 10 * np.log10(np.maximum(energy[heard] / count[heard], MIN_SNR))
        log.emit(
            LookEvent(
                **log.stamp(),
                receiver=0,
                window=0,
                at_s=self._end_s,
                heard_s=self._pending_s,
                channels=self._channels[heard].tolist(),
                llr=[0.0] * len(level_db),
                level_db=level_db.round(2).tolist(),
                floor_db=round(float(self._floor_sum.mean()) / self.sweeps, 2),
            )
        )
        self._look[:], self._pending, self._pending_s = 0, 0, 0.0

    def channels(self, results: Iterable[ChannelResult]) -> Iterator[ChannelResult]:
        """Adds the file's fields to each result. A channel's level is that of its highest bin."""
        survey, totals = self.detector.survey, self.detector.totals()
        by_part_db = 10 * np.log10(np.maximum(totals.level, 1e-30)) + self._floors_db(slice(None))
        levels_db, lasts_s = highest = np.full((2, len(self._visits)), np.nan)
        highest[:, self._channels] = np.fmax.reduceat([by_part_db, totals.last_s], self._starts, 1)
        repeats = survey.are_sweeps and np.median(self._visits[self._channels]) > 1
        columns = (self._visits, self._busy, lasts_s.round(6), levels_db)
        for one, visits, busy, last_s, level_db in zip(
            results, *(column.tolist() for column in columns), strict=True
        ):
            has_share = repeats and visits and one.verdict != "unknown"
            share = round(busy / visits, 6) if has_share else None
            yield replace(
                one,
                llr=None,
                looks=visits,
                heard_s=one.heard_s if survey.is_timed else None,
                sweep_share=share,
                occupancy=share if survey.has_short_looks else None,
                last_busy_s=last_s if busy and repeats and survey.is_timed else None,
                level_dbm=self._dbm(level_db),
            )

    def dbm(self, parts: Indexes, level: float) -> float | None:
        """Converts a level relative to the floor of these parts."""
        floor_db = float(self._floors_db(parts).mean())
        return self._dbm(10 * math.log10(level) + floor_db)

    def _floors_db(self, parts: Indexes | slice) -> Floats:
        """The floor that each part's level was measured over. Each kind of trace has its own."""
        floors_db: Floats = self._floor_sum[parts] / max(self.sweeps, 1)
        relative, absolute = self.detector.on_sums[:, parts]
        was_on = relative > 0
        floors_db[was_on] = 10 * np.log10(absolute[was_on] / relative[was_on])
        return floors_db

    def _dbm(self, level_db: float) -> float | None:
        if self._offset_db is None or math.isnan(level_db):
            return None
        return round(level_db + self._offset_db, 1)
