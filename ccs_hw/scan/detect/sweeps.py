"""Verdicts on the bins of a sweep file, and on what is new in it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ccs_drivers.receiver import LookSize
from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.sweep_floor.floor import MOST_SWEEPS
from ccs_hw.scan.detect.bank import Detection, DetectorBank
from ccs_hw.scan.detect.baseline import VERDICT_RISE_DB, Baseline, is_busier
from ccs_hw.scan.detect.detector import Detector, DetectorConfig
from ccs_hw.scan.detect.sequential_test import BUSY, IDLE, OPEN
from ccs_hw.scan.detect.sweep_activity import SweepActivity
from ccs_hw.scan.noise.doubts import UNHEARD
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.noise.sweep_normaliser import SweepReading
from ccs_hw.survey import Survey


class SweepDetector(Detector):
    """A part is busy once it has been on the air, and idle if the file ends before that.

    Its level is the mean while it was on. Its `llr` only ranks it: the log of level over threshold.
    In a watch, both go by what is `recent`.
    """

    def __init__(self, config: DetectorConfig, recent: SweepActivity | None) -> None:
        super().__init__(config)
        self._recent = recent
        self._parts = self.plan.parts(0)
        self.sweeps, self.on_sweeps, self._sum, self._on_sum = np.zeros((4, self._parts.stop))
        self._doubts = np.zeros(self._parts.stop)
        self._why = np.zeros(self._parts.stop, np.int16)
        self.scatter_db, self.worth = 0.0, 1.0

    def ask(self, window: int, receiver: int) -> LookSize:
        return LookSize(0.0, math.inf, True)

    def score(self, window: int) -> tuple[float, float] | None:
        return None if self.ended else (0.0, 0.0)

    def add(self, reading: Reading) -> Mask | None:
        assert isinstance(reading, SweepReading)
        parts, on = self._parts, reading.on
        heard = np.count_nonzero(reading.count, axis=0)
        self.scatter_db, self.worth = reading.scatter_db, reading.worth
        self.sweeps += heard
        self._sum += reading.energy.sum(axis=0) / self.worth
        self.heard_s[parts] += heard * reading.block_s
        if reading.doubt is not None:
            self._why |= reading.doubt
            self._doubts += heard * reading.may_hide_signal
        if (busy := np.flatnonzero(on.any(axis=0))).size:
            self.on_sweeps[busy] += np.count_nonzero(on[:, busy], axis=0)
            self._on_sum[busy] += (reading.energy[:, busy] * on[:, busy]).sum(axis=0) / self.worth
        if recent := self._recent:
            is_on, count = recent.is_on, np.minimum(recent.totals.on_sweeps, MOST_SWEEPS)
            with np.errstate(invalid="ignore"):
                latest = reading.energy.sum(axis=0) / reading.count.sum(axis=0)
            self.level[parts] = np.where(is_on, recent.totals.level, latest)
        else:
            is_on, count = self.on_sweeps > 0, self.on_sweeps
            self.level[parts] = self.usual_levels()
        levels = np.maximum(np.nan_to_num(self.level[parts], nan=1.0), 1e-9)
        self.llr[parts] = np.log(levels / self.test.model.target_power)
        self.state[parts] = np.where(is_on & self._counts_as_busy(count), BUSY, OPEN)
        if recent:
            self._settle()
        return on if busy.size else None

    def usual_levels(self) -> Floats:
        """By part: the mean while it was on, or else of its noise."""
        was_on = self.on_sweeps > 0
        with np.errstate(invalid="ignore"):
            levels: Floats = np.where(
                was_on, self._on_sum / self.on_sweeps, self._sum / self.sweeps
            )
        return levels

    def mean_levels(self) -> Floats:
        """By part, over all the time, on or off."""
        means: Floats = self._sum / np.maximum(self.sweeps, 1)
        return means

    def doubt(self, parts: Mask) -> None:
        """These parts have levels that were not searched, and so cannot be idle."""
        self._why[parts], self._doubts[parts] = UNHEARD, math.inf

    def run_out(self, window: int) -> None:
        super().run_out(window)
        self._settle()

    def _counts_as_busy(self, count: Floats) -> Mask:
        """By part, should it be on. Its level is the mean of `count` sweeps."""
        return np.ones(len(count), bool)

    def _settle(self) -> None:
        state, reason = self.state[self._parts], self.reason[self._parts]
        reason[:] = self._why * (self._doubts > self.sweeps / 2)
        reason[self.sweeps == 0] = UNHEARD
        reason[state == BUSY] = 0
        state[state != BUSY] = np.where(reason[state != BUSY], OPEN, IDLE)


class SweepNoveltyDetector(SweepDetector):
    """What is busy to it has risen since a baseline, in level or in time, by more than luck."""

    def __init__(
        self,
        config: DetectorConfig,
        recent: SweepActivity | None,
        old: Baseline,
        rise_db: float,
        chance: float,
    ) -> None:
        super().__init__(config, recent)
        channels = self.plan.channel_of[self._parts]
        self._snr, self._was_busy = old.snr[channels], old.was_busy[channels]
        # A bin's old level may have been a dip in its signal, or the flank of one that wanders.
        touch = np.abs(self.plan.low_hz[1:] - self.plan.high_hz[:-1])[: len(channels) - 1] < 1e-2
        snr = self._snr * self._was_busy
        beside = np.maximum(np.append(snr[1:] * touch, 0), np.append(0, snr[:-1] * touch))
        self._snr = np.maximum(self._snr, beside * self._was_busy)
        _, self._starts, self._sizes = np.unique(channels, return_index=True, return_counts=True)
        self._share = old.share[channels]
        self._rise, self._surety = 10 ** (rise_db / 10), -float(special.ndtri(chance))

    def _counts_as_busy(self, count: Floats) -> Mask:
        # Between none of the rise and all of it, as in a scan.
        rise = np.where(self._was_busy, self._rise, min(self._rise, 10 ** (VERDICT_RISE_DB / 10)))
        least: Floats = 1 + self._snr * rise**0.75
        luck_db = self._surety * self.scatter_db * np.sqrt(2 / np.maximum(count, 1))
        least = np.maximum(least, (1 + self._snr) * 10 ** (luck_db * self._was_busy / 10))
        # A share of a few sweeps is uncertain, so its rise must pass a two-proportion z-test too.
        before, sweeps = self._share, np.maximum(self.sweeps, 1)
        now = self.on_sweeps / sweeps
        pooled = (now + before) / 2
        is_significant = now - before > self._surety * np.sqrt(2 * pooled * (1 - pooled) / sweeps)
        levels = np.nan_to_num(self.level[self._parts], nan=1.0)  # a baseline has a channel's mean
        levels = np.repeat(np.add.reduceat(levels, self._starts) / self._sizes, self._sizes)
        is_new: Mask = (levels > least) | (is_busier(before, now, self._rise) & is_significant)
        return is_new


class SweepBank(DetectorBank):
    def __init__(
        self,
        plain: SweepDetector,
        aim: SweepDetector,
        recent: SweepActivity | None,
        survey: Survey,
        bins: Indexes,
    ) -> None:
        """Both detectors share `recent`. `bins` gives the file's bin for each part."""
        super().__init__(plain, aim)
        self._pair, self._recent, self._survey, self._bins = (plain, aim), recent, survey, bins

    def add(self, readings: Sequence[Reading]) -> Sequence[Detection]:
        [reading] = readings
        if self._recent and isinstance(reading, SweepReading):
            self._recent.update(reading)
        return super().add(readings)

    def run_out(self, window: int) -> None:
        if left_out := self._survey.left_out:
            for detector in self._pair:
                detector.doubt(left_out()[self._bins])
        super().run_out(window)
