"""Verdicts on the bins of a sweep file, and on what is new in it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ccs_drivers.receiver import LookSize
from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.sweep_floor.floor import MAX_SAMPLED_SWEEPS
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

    Hypotheses: a bin holds noise in every sweep, or a signal in some.
    Statistic: its level over the floor in each sweep, which `sweep_normaliser.on_air` thresholds.
    Law: noise is taken as normal in decibels. A file does not say how it was averaged, so no chance
    of error is stated, and `llr` only ranks a part: it is the log of its level over the threshold.
    Source: our own heuristic. In a watch, verdicts and levels follow what is `recent`.
    """

    def __init__(self, config: DetectorConfig, recent: SweepActivity | None) -> None:
        super().__init__(config)
        self._recent, self._parts = recent, self.plan.parts(0)
        self.sweeps, self.on_sweeps, self._sum, self._on_sum = np.zeros((4, self._parts.stop))
        self._doubted_sweeps = np.zeros(self._parts.stop)
        self._doubt = np.zeros(self._parts.stop, np.int16)
        self._scatter_db, self.samples_per_level = 0.0, 1.0

    def look_size(self, window: int, receiver: int) -> LookSize:
        return LookSize(0.0, math.inf, True)

    def score(self, window: int) -> tuple[float, float] | None:
        return None if self.ended else (0.0, 0.0)

    def add(self, reading: Reading) -> Mask | None:
        assert isinstance(reading, SweepReading)
        parts, on = self._parts, reading.on
        measured = np.count_nonzero(reading.count, axis=0)
        self._scatter_db, self.samples_per_level = reading.scatter_db, reading.samples_per_level
        self.sweeps += measured
        self._sum += reading.energy.sum(axis=0) / self.samples_per_level
        self.heard_s[parts] += measured * reading.block_s
        if reading.doubt is not None:
            self._doubt |= reading.doubt
            self._doubted_sweeps += measured * reading.may_hide_signal
        if (busy := np.flatnonzero(on.any(axis=0))).size:
            self.on_sweeps[busy] += np.count_nonzero(on[:, busy], axis=0)
            self._on_sum[busy] += (reading.energy[:, busy] * on[:, busy]).sum(
                axis=0
            ) / self.samples_per_level
        if recent := self._recent:
            is_on, count = recent.is_on, np.minimum(recent.totals.on_sweeps, MAX_SAMPLED_SWEEPS)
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
        """By part: the mean level while it was on, or else that of its noise."""
        with np.errstate(invalid="ignore"):
            on_mean, mean = self._on_sum / self.on_sweeps, self._sum / self.sweeps
        levels: Floats = np.where(self.on_sweeps > 0, on_mean, mean)
        return levels

    def mean_levels(self) -> Floats:
        """By part: the mean level over all the time, on or off."""
        means: Floats = self._sum / np.maximum(self.sweeps, 1)
        return means

    def mark_unsearched(self, parts: Mask) -> None:
        """These parts have levels that were left out, and so cannot be idle."""
        self._doubt[parts], self._doubted_sweeps[parts] = UNHEARD, math.inf

    def run_out(self, window: int) -> None:
        super().run_out(window)
        self._settle()

    def _counts_as_busy(self, count: Floats) -> Mask:
        """The parts that are busy if they are on. Each level is the mean of `count` sweeps."""
        return np.ones(len(count), bool)

    def _settle(self) -> None:
        state, reason = self.state[self._parts], self.reason[self._parts]
        reason[:] = self._doubt * (self._doubted_sweeps > self.sweeps / 2)
        reason[self.sweeps == 0] = UNHEARD
        reason[state == BUSY] = 0
        state[state != BUSY] = np.where(reason[state != BUSY], OPEN, IDLE)


class SweepNoveltyDetector(SweepDetector):
    """Calls a part busy only if it has risen since a baseline, in level or in time on the air.

    Hypotheses: a channel's level and share of sweeps are as they were, or one of them has risen.
    Statistics: the difference of two mean levels in decibels, and the two-proportion z statistic.
    Law: each is taken as normal, and must pass its quantile for `chance`, as well as --rise.
    Source: these are the textbook z-tests. Their combination is our own heuristic.
    """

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
        self._was_busy, self._share = old.was_busy[channels], old.share[channels]
        # A bin's old level may have been a dip in its signal, or the flank of one that wanders.
        touch = np.abs(self.plan.low_hz[1:] - self.plan.high_hz[:-1])[: len(channels) - 1] < 1e-2
        snr = old.snr[channels] * self._was_busy
        beside = np.maximum(np.append(snr[1:] * touch, 0), np.append(0, snr[:-1] * touch))
        self._snr = np.maximum(old.snr[channels], beside * self._was_busy)
        _, self._starts, self._sizes = np.unique(channels, return_index=True, return_counts=True)
        self._rise, self._z = 10 ** (rise_db / 10), -float(special.ndtri(chance))

    def _counts_as_busy(self, count: Floats) -> Mask:
        # The threshold lies between half of the rise and all of it, as in a scan of IQ.
        rise = np.where(self._was_busy, self._rise, min(self._rise, 10 ** (VERDICT_RISE_DB / 10)))
        min_level: Floats = 1 + self._snr * rise**0.75
        noise_db = self._z * self._scatter_db * np.sqrt(2 / np.maximum(count, 1))
        min_level = np.maximum(min_level, (1 + self._snr) * 10 ** (noise_db * self._was_busy / 10))
        before, sweeps = self._share, np.maximum(self.sweeps, 1)
        now = self.on_sweeps / sweeps
        pooled = (now + before) / 2
        is_significant = now - before > self._z * np.sqrt(2 * pooled * (1 - pooled) / sweeps)
        levels = np.nan_to_num(self.level[self._parts], nan=1.0)  # a baseline has a channel's mean
        levels = np.repeat(np.add.reduceat(levels, self._starts) / self._sizes, self._sizes)
        is_new: Mask = (levels > min_level) | (is_busier(before, now, self._rise) & is_significant)
        return is_new


class SweepBank(DetectorBank):
    def __init__(
        self,
        primary: SweepDetector,
        target: SweepDetector,
        recent: SweepActivity | None,
        survey: Survey,
        bins: Indexes,
    ) -> None:
        """Both detectors share `recent`. `bins` gives the file's bin for each part."""
        super().__init__(primary, target)
        self._pair, self._recent, self._survey, self._bins = (primary, target), recent, survey, bins

    def add(self, readings: Sequence[Reading]) -> Sequence[Detection]:
        [reading] = readings
        if self._recent and isinstance(reading, SweepReading):
            self._recent.update(reading)
        return super().add(readings)

    def run_out(self, window: int) -> None:
        if left_out := self._survey.left_out:
            for detector in self._pair:
                detector.mark_unsearched(left_out()[self._bins])
        super().run_out(window)
