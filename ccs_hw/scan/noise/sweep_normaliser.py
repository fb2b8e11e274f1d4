"""Turns sweeps into readings, and marks the levels that the file's own scatter cannot explain.

A file does not say how its levels were averaged, or how far its bins are independent. The
probabilities here therefore only set thresholds, and do not bound the error.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ccs_drivers.errors import InputError
from ccs_drivers.receiver import Tuning
from ccs_drivers.units import Level, power_ratio
from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.sweep_floor.detector import detect, noise_limit_db
from ccs_dsp.sweep_floor.floor import find_floor
from ccs_dsp.sweep_floor.hops import SweepGrid
from ccs_hw.core.evidence import Model
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.reading import Observation, Reading
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.survey import Levels, Survey
from ccs_hw.sweep_receiver import SweepLook


class Thresholds(NamedTuple):
    over_db: Floats  # by part: the minimum level over the floor
    db: Floats  # and on the file's own scale


def sweep_thresholds(
    survey: Survey, plan: Plan, common: Level | None, dbm_offset_db: float | None
) -> Thresholds:
    """A channel's own threshold takes the place of the `common` one."""

    def on_file_scale(level: Level) -> float:
        if (level.unit == "dBm") == survey.in_dbm:  # dBFS stands for a file's own scale
            return level.db
        if survey.in_dbm:
            raise InputError(
                f"{survey.name} is in dBm, so give the threshold of {level} in dBm too"
            )
        if dbm_offset_db is None:
            raise InputError(
                f"{survey.name} is not in dBm, so a threshold of {level} needs --dbm-offset; or "
                "give it in dBFS, for the file's own numbers"
            )
        return level.db - dbm_offset_db

    over_db = np.full(len(plan.channels), -math.inf)
    db = np.full(len(plan.channels), on_file_scale(common) if common else -math.inf)
    for index, one in enumerate(plan.channels):
        if (value := one.threshold_db) is not None and one.threshold_unit == "dB":
            over_db[index], db[index] = 10 * math.log10(1 + power_ratio(value)), -math.inf
        elif value is not None and one.threshold_unit != "dB":
            db[index] = on_file_scale(Level(value, one.threshold_unit))
    channels = plan.channel_of[plan.parts(0)]
    return Thresholds(over_db[channels], db[channels])


class SweepReading(Reading, frozen=True, kw_only=True):
    """A reading whose blocks are sweeps."""

    on: Mask  # the levels that hold a signal
    scatter_db: float
    samples_per_level: float  # the independent samples that each level counts for
    floor_db: Floats  # by part, on the file's scale


class SweepNormaliser:
    """Estimates one floor for each batch of sweeps, and gives each look its rows of the result."""

    def __init__(
        self, survey: Survey, model: Model, bins: Indexes, thresholds: Thresholds, error: float
    ) -> None:
        """`bins` are by part. The accepted `error` is shared among all the levels of the file."""
        self._grid = SweepGrid(survey.low_hz, survey.high_hz, survey.hop_starts)
        self._bins = slice(None) if np.array_equal(bins, np.arange(len(survey.low_hz))) else bins
        self._weakest_db = 10 * math.log10(model.target_power)
        self._uncertainty_db = 10 * math.log10(model.normal_power)
        self._thresholds, self._error = thresholds, error / len(bins)
        self._batch_db: Levels | None = None
        self.busy_db = 0.0  # the highest threshold over the floor that a single level has had
        self.steps: dict[float, float] = {}  # the instrument's steps in dB, by frequency

    def read(self, batch: Sequence[Observation]) -> list[list[Reading]]:
        [(_, _, tuning, look, now_s)] = batch
        assert isinstance(look, SweepLook)
        if look.batch_db is not self._batch_db:
            self._batch_db = look.batch_db
            self._whole = self._normalise(look.batch_db, tuning, self._error / look.sharing)
        whole, rows = self._whole, look.rows
        reading = replace(
            whole, end_s=now_s, heard_s=look.heard_s, gapless=look.gapless, on=whole.on[rows],
            energy=whole.energy[rows], min_energy=whole.min_energy[rows], count=whole.count[rows],
        )  # fmt: skip
        return [[reading]]

    def _normalise(self, level_db: Levels, tuning: Tuning, chance: float) -> SweepReading:
        """A whole batch as one reading, with no times. `chance` is each level's false alarm."""
        floor, bins = find_floor(self._grid, level_db), self._bins
        self.steps.update(floor.steps)
        over_db = level_db - floor.median_db
        over_db -= floor.shift_db[:, None]
        weak_db = self._weakest_db + floor.mean_db
        loud_db = max(noise_limit_db(floor.scatter_db, chance) + self._uncertainty_db, weak_db)
        on = detect(over_db, floor, weak_db, loud_db, chance)[:, bins]
        self.busy_db = max(self.busy_db, loud_db - floor.mean_db)
        over_db, doubt_db = over_db[:, bins] - floor.mean_db, floor.doubt_db[bins]
        floor_db = np.nan_to_num(floor.median_db[bins].astype(float)) + floor.mean_db
        # A floor that is in doubt by less than noise scatters hides nothing that would show.
        hides = doubt_db > max(self._weakest_db / 2, floor.scatter_db)
        hides[hides] = (over_db[:, hides] + doubt_db[hides] > self._weakest_db).any(axis=0)
        if np.isfinite(self._thresholds).any():
            is_high = level_db[:, bins] >= self._thresholds.db
            on &= is_high & (over_db >= self._thresholds.over_db)
            hides &= is_high.any(axis=0)
        # The mean of n exponential powers scatters by about 4.34 / √n dB.
        samples_per_level = min(max((10 / math.log(10) / max(floor.scatter_db, 0.01)) ** 2, 1), 1e4)
        energy = np.exp(over_db * np.float32(math.log(10) / 10)).astype(float)
        count = np.full(energy.shape, samples_per_level)
        if (missing := np.isnan(over_db)).any():
            energy[missing] = count[missing] = 0
        energy *= samples_per_level
        spiked = floor.is_spike[bins]
        doubt = doubts.combine([(hides & spiked, doubts.DC), (hides & ~spiked, doubts.SHAPE)])
        return SweepReading(
            window=0, receiver=0, tuning=tuning, end_s=0.0, heard_s=0.0, energy=energy,
            min_energy=energy, count=count, doubt=doubt, on=on, scatter_db=floor.scatter_db,
            samples_per_level=samples_per_level, floor_db=floor_db,
        )  # fmt: skip
