"""Verdicts on the bins of a sweep file, and on what is new in it."""

import math

import numpy as np
from scipy import special

from ccs_drivers.receiver import LookSize
from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.sweep_floor.floor import MAX_SAMPLED_SWEEPS
from ccs_hw.scan.detect.baseline import VERDICT_RISE_DB, Baseline, is_busier
from ccs_hw.scan.detect.detector import Detector, DetectorConfig
from ccs_hw.scan.detect.sequential_test import BUSY, IDLE, OPEN
from ccs_hw.scan.detect.sweep_activity import OnAir, SweepActivity, Totals
from ccs_hw.scan.noise.doubts import SHORT, UNHEARD
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.noise.sweep_normaliser import SweepReading
from ccs_hw.survey import Survey


class SweepDetector(Detector):
    """A part is busy once it has been on the air, and idle if the file ends before that.

    Hypotheses: a bin holds noise in every sweep, or a signal in some.
    Statistic: its level over the floor in each sweep, which `SweepNormaliser` thresholds.
    Law: noise is taken as normal in decibels. A file does not say how it was averaged, so no chance
    of error is stated, and `llr` only ranks a part: it is the log of its level over the threshold.
    Source: our own heuristic. In a watch, verdicts and levels follow what is `recent`.
    """

    def __init__(
        self, config: DetectorConfig, survey: Survey, bins: Indexes, recent: SweepActivity | None
    ) -> None:
        """`bins` gives the file's bin for each part."""
        super().__init__(config)
        self.config, self.survey, self.recent = config, survey, recent
        self._bins, self._parts, self._samples_per_level = bins, self.plan.parts(0), 1.0
        self.sweeps, self.on_sweeps, self._sum, self._doubted_sweeps = np.zeros((4, len(bins)))
        self.on_sums = np.zeros((2, len(bins)))
        """The sum of the levels while a part was on: over the floor, and on the file's scale."""
        self._first_s, self._last_s = np.full(len(bins), math.inf), np.zeros(len(bins))
        self._doubt = np.zeros(len(bins), np.int16)
        self.quiet_state = np.full(len(bins), OPEN)  # the verdict on each part if it is not busy
        self.reason[self._parts] = SHORT  # until the file ends, even if its question is answered

    def look_size(self, window: int, receiver: int) -> LookSize:
        return LookSize(0.0, math.inf, True)

    def score(self, window: int) -> tuple[float, float] | None:
        return None if self.ended else (0.0, 0.0)

    def add(self, reading: Reading) -> Mask | None:
        assert isinstance(reading, SweepReading)
        self._accumulate(reading, new := OnAir(reading))
        if recent := self.recent:
            recent.update(reading, new)
            with np.errstate(invalid="ignore"):
                latest = reading.energy.sum(axis=0) / reading.count.sum(axis=0)
            is_on, levels = recent.is_on, np.where(recent.is_on, recent.totals.level, latest)
        else:
            is_on, levels = self.on_sweeps > 0, self.totals().level
        self.level[self._parts] = levels
        levels = np.maximum(np.nan_to_num(levels, nan=1.0), 1e-9)
        self.llr[self._parts] = np.log(levels / self.test.model.target_power)
        self._decide(is_on)
        return reading.on if len(new.parts) else None

    def totals(self) -> Totals:
        """Of all the sweeps so far. A part that was never on has the level of its noise."""
        with np.errstate(invalid="ignore"):
            on_mean, mean = self.on_sums[0] / self.on_sweeps, self._sum / self.sweeps
        level, times_s = np.where(self.on_sweeps > 0, on_mean, mean), (self._first_s, self._last_s)
        return Totals(self.on_sweeps, level, *times_s, self._samples_per_level)

    def run_out(self, window: int) -> None:
        super().run_out(window)
        if self.survey.left_out:  # a part with levels that were not searched cannot be idle
            parts = self.survey.left_out()[self._bins]
            self._doubt[parts], self._doubted_sweeps[parts] = UNHEARD, math.inf
        self._decide(self.state[self._parts] == BUSY)

    def _accumulate(self, reading: SweepReading, new: OnAir) -> None:
        measured, parts = np.count_nonzero(reading.count, axis=0), new.parts
        self._samples_per_level = reading.samples_per_level
        self.sweeps += measured
        self._sum += reading.energy.sum(axis=0) / reading.samples_per_level
        self.heard_s[self._parts] += measured * reading.block_s
        if reading.doubt is not None:
            self._doubt |= reading.doubt
            self._doubted_sweeps += measured * reading.may_hide_signal
        self.on_sweeps[parts] += new.sweeps
        self.on_sums[0, parts] += new.level_sum
        self.on_sums[1, parts] += new.level_sum * 10 ** (reading.floor_db[parts] / 10)
        self._first_s[parts] = np.minimum(self._first_s[parts], new.first_s)
        self._last_s[parts] = new.last_s

    def _decide(self, is_busy: Mask) -> None:
        if self.recent or self.ended:
            doubt = self._doubt * (self._doubted_sweeps > self.sweeps / 2)
            doubt[self.sweeps == 0] = UNHEARD
            self.reason[self._parts] = doubt * ~is_busy
            self.quiet_state = np.where(doubt, OPEN, IDLE)
        self.state[self._parts] = np.where(is_busy, BUSY, self.quiet_state)


class SweepNoveltyDetector(Detector):
    """Calls a part busy only if it has risen since a baseline, in level or in time on the air.

    Hypotheses: a channel's level and share of sweeps are as they were, or one of them has risen.
    Statistics: the difference of two mean levels in decibels, and the two-proportion z statistic.
    Law: each is taken as normal, and must pass its quantile for `chance`, as well as --rise.
    Source: these are the textbook z-tests. Their combination is our own heuristic.
    """

    def __init__(self, primary: SweepDetector, old: Baseline, rise: float, chance: float) -> None:
        """It reads the sums of `primary`, which gets each reading first. `rise` is a ratio."""
        super().__init__(primary.config)
        self._primary, self._parts = primary, self.plan.parts(0)
        channels = self.plan.channel_of[self._parts]
        self._was_busy, self._share = old.was_busy[channels], old.share[channels]
        # A bin's old level may have been a dip in its signal, or the flank of one that wanders.
        touch = np.abs(self.plan.low_hz[1:] - self.plan.high_hz[:-1])[: len(channels) - 1] < 1e-2
        snr = old.snr[channels] * self._was_busy
        beside = np.maximum(np.append(snr[1:] * touch, 0), np.append(0, snr[:-1] * touch))
        self._snr = np.maximum(old.snr[channels], beside * self._was_busy)
        _, self._starts, self._sizes = np.unique(channels, return_index=True, return_counts=True)
        self._rise, self._z = rise, -float(special.ndtri(chance))

    def look_size(self, window: int, receiver: int) -> LookSize:
        return self._primary.look_size(window, receiver)

    def score(self, window: int) -> tuple[float, float] | None:
        return self._primary.score(window)

    def add(self, reading: Reading) -> None:
        assert isinstance(reading, SweepReading)
        is_new = (self._primary.state[self._parts] == BUSY) & self._has_risen(reading.scatter_db)
        self.state[self._parts] = np.where(is_new, BUSY, self._primary.quiet_state)
        self.llr[:] = self._primary.llr

    def run_out(self, window: int) -> None:
        state = self.state[self._parts]
        np.copyto(state, self._primary.quiet_state, where=state != BUSY)

    def _has_risen(self, scatter_db: float) -> Mask:
        count = self._primary.on_sweeps  # the sweeps of which each level is the mean
        if recent := self._primary.recent:
            count = np.minimum(recent.totals.on_sweeps, MAX_SAMPLED_SWEEPS)
        # The threshold lies between half of the rise and all of it, as in a scan of IQ.
        rise = np.where(self._was_busy, self._rise, min(self._rise, 10 ** (VERDICT_RISE_DB / 10)))
        min_level: Floats = 1 + self._snr * rise**0.75
        noise_db = self._z * scatter_db * np.sqrt(2 / np.maximum(count, 1))
        min_level = np.maximum(min_level, (1 + self._snr) * 10 ** (noise_db * self._was_busy / 10))
        before, sweeps = self._share, np.maximum(self._primary.sweeps, 1)
        now = self._primary.on_sweeps / sweeps
        pooled = (now + before) / 2
        is_significant = now - before > self._z * np.sqrt(2 * pooled * (1 - pooled) / sweeps)
        # A baseline has only each channel's mean level.
        levels = np.nan_to_num(self._primary.level[self._parts], nan=1.0)
        levels = np.repeat(np.add.reduceat(levels, self._starts) / self._sizes, self._sizes)
        is_new: Mask = (levels > min_level) | (is_busier(before, now, self._rise) & is_significant)
        return is_new
