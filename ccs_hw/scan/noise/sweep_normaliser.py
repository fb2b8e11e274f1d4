"""Sweeps as readings. A level is on the air when the file's own scatter cannot explain it.

The file does not say how its levels were averaged, or how far its bins are independent. So the
chances below only set thresholds, and nothing here bounds an error.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy import ndimage, special

from ccs_drivers.errors import InputError
from ccs_drivers.receiver import Tuning
from ccs_drivers.units import Level, power_ratio
from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.sweep_floor.floor import SKEW_DB, SweepFloor, find_floor
from ccs_hw.core.evidence import Model
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.reading import Observation, Reading
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.survey import Levels, Survey
from ccs_hw.sweep_receiver import SweepLook

NEAREST = 9
"""A loud signal may outvote the noise far beside it, so most of these few must pass as well."""
COUNT_SIGMAS = 3.5
"""Standard errors of a count. Chance passes them in one of the bins beside a hundred signals."""


class Thresholds(NamedTuple):
    """By part: what a level must reach over the floor, and on the file's own scale."""

    over_db: Floats
    db: Floats

    @property
    def are_given(self) -> bool:
        return bool(np.isfinite(self).any())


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
        if one.threshold_db is not None and one.threshold_unit == "dB":
            over_db[index], db[index] = (
                10 * math.log10(1 + power_ratio(one.threshold_db)),
                -math.inf,
            )
        elif one.threshold_db is not None and one.threshold_unit != "dB":
            db[index] = on_file_scale(Level(one.threshold_db, one.threshold_unit))
    channels = plan.channel_of[plan.parts(0)]
    return Thresholds(over_db[channels], db[channels])


def reach_db(scatter_db: float, chance: float) -> float:
    """How far over its median noise gets, but for this chance.

    It is taken as normal in decibels, but never as worse than one FFT, whose power is exponential.
    """
    normal_db = -float(special.ndtri(chance)) * scatter_db
    return min(normal_db, 10 * math.log10(-math.log(chance)) + SKEW_DB)


def on_air(
    over_db: Levels, floor: SweepFloor, least_db: float, alone_db: float, chance: float
) -> Mask:
    """By sweep and bin, from levels over the median of noise. `least_db` is the weakest signal's.

    A level over `alone_db` stands out alone. A weaker one counts where most of its neighbours
    in frequency, or in time, pass `least_db` too: so many that noise would not, by Chernoff's
    bound.
    """
    loud: Mask = over_db > alone_db
    if alone_db <= least_db:
        return loud
    exponential = math.exp(-(10 ** ((least_db - SKEW_DB) / 10)))
    passes = min(
        float(special.ndtr(-least_db / max(floor.scatter_db, least_db / 8))), exponential, 0.3
    )
    needed = math.ceil(2 * math.log(chance) / math.log(4 * passes * (1 - passes)))
    sweeps = min(needed | 1, (len(over_db) - 1) | 1)
    boxes = {(n, 1 if n >= needed else floor.shared * -(-needed // n) | 1) for n in (1, sweeps)}
    over = (over_db > least_db).astype(np.float32)
    # The loud levels have no vote, or they would fill their own signal's pauses.
    votes = np.where(loud | np.isnan(over_db), np.float32(0), 2 * over - 1)
    on = loud.copy()
    for box in boxes:
        if box[1] <= over_db.shape[1]:
            most = _means(over, box) > 0.5
            if (most := most & ~on).any():
                is_amid = _means(over, (min(box[0], NEAREST), min(box[1], NEAREST))) > 0.5
                on |= most & ((over > 0) & is_amid | (_means(votes, box) > 1e-6))
    if (on & ~loud).any():
        on &= loud | ~_is_bystander(over, on, max(width for _, width in boxes), passes)
    return on & ~np.isnan(over_db)


def _is_bystander(over: Levels, on: Mask, width: int, passes: float) -> Mask:
    """By bin: while its neighbours are on, it passes as seldom as noise, and no signal would."""
    near = ndimage.maximum_filter1d(on, width)
    sweeps, hits = near.sum(axis=0), np.einsum("sb,sb->b", over, near)
    luck = COUNT_SIGMAS * np.sqrt(sweeps)
    most = np.minimum((sweeps - luck) / 2, passes * sweeps + luck * math.sqrt(passes - passes**2))
    is_bystander: Mask = hits < most
    return is_bystander


def _means(values: Levels, box: tuple[int, int]) -> Levels:
    """At an edge the box stops short. If it were mirrored there, each level would vote twice."""
    halves = [(size // 2, size // 2) for size in box]
    inside = tuple(slice(half, -half or None) for half, _ in halves)
    means: Levels = np.pad(ndimage.uniform_filter(values, box)[inside], halves, "edge")
    return means


class SweepReading(Reading, frozen=True, kw_only=True):
    """Its blocks are sweeps."""

    on: Mask
    scatter_db: float
    worth: float
    """The count of each level that was heard."""
    floor_db: Floats
    """By part, on the file's scale."""


class SweepNormaliser:
    """Estimates one floor for each batch of sweeps, and gives each look its rows of the result."""

    def __init__(
        self, survey: Survey, model: Model, bins: Indexes, least: Thresholds, error: float
    ) -> None:
        """`bins` are by part. The accepted `error` is shared among all the levels of the file."""
        self._survey, self._least = survey, least
        self._bins = slice(None) if np.array_equal(bins, np.arange(len(survey.low_hz))) else bins
        self._weakest_db = 10 * math.log10(model.target_power)
        self._slack_db = 10 * math.log10(model.normal_power)
        """How far off the floor may be."""
        self._error = error / len(bins)
        self._batch_db: Levels | None = None
        self.busy_db = 0.0
        """The most that a lone level has had to stand over the floor."""
        self.steps: dict[float, float] = {}

    def read(self, batch: Sequence[Observation]) -> list[list[Reading]]:
        [(_, _, tuning, look, now_s)] = batch
        assert isinstance(look, SweepLook)
        if look.batch_db is not self._batch_db:
            self._batch_db = look.batch_db
            self._whole = self._normalise(look.batch_db, tuning, self._error / look.sharing)
        whole, rows = self._whole, look.rows
        reading = replace(
            whole, end_s=now_s, heard_s=look.heard_s, gapless=look.gapless, on=whole.on[rows],
            energy=whole.energy[rows], sure=whole.sure[rows], count=whole.count[rows],
        )  # fmt: skip
        return [[reading]]

    def _normalise(self, level_db: Levels, tuning: Tuning, chance: float) -> SweepReading:
        """A whole batch as one reading, with no times. `chance` is each level's error."""
        floor, bins = find_floor(self._survey, level_db), self._bins
        self.steps.update(floor.steps)
        over_db = level_db - floor.median_db
        over_db -= floor.shift_db[:, None]
        least_db = self._weakest_db + floor.mean_db
        alone_db = max(reach_db(floor.scatter_db, chance) + self._slack_db, least_db)
        on = on_air(over_db, floor, least_db, alone_db, chance)[:, bins]
        self.busy_db = max(self.busy_db, alone_db - floor.mean_db)
        over_db, doubt_db = over_db[:, bins] - floor.mean_db, floor.doubt_db[bins]
        floor_db = np.nan_to_num(floor.median_db[bins].astype(float)) + floor.mean_db
        # A floor that is in doubt by less than noise scatters hides nothing that would show.
        barred = doubt_db > max(self._weakest_db / 2, floor.scatter_db)
        barred[barred] = (over_db[:, barred] + doubt_db[barred] > self._weakest_db).any(axis=0)
        if self._least.are_given:
            passes = (over_db >= self._least.over_db) & (level_db[:, bins] >= self._least.db)
            on &= passes
            barred &= (level_db[:, bins] >= self._least.db).any(axis=0)
        # So many independent powers, averaged, would scatter as much.
        worth = min(max((10 / math.log(10) / max(floor.scatter_db, 0.01)) ** 2, 1), 1e4)
        energy = np.exp(over_db * np.float32(math.log(10) / 10)).astype(float)
        count = np.full(energy.shape, worth)
        if (unheard := np.isnan(over_db)).any():
            energy[unheard] = count[unheard] = 0
        energy *= worth
        spiked = floor.spiked[bins]
        doubt = doubts.combine([(barred & spiked, doubts.DC), (barred & ~spiked, doubts.SHAPE)])
        return SweepReading(
            window=0, receiver=0, tuning=tuning, end_s=0.0, heard_s=0.0, energy=energy, sure=energy,
            count=count, doubt=doubt, on=on, scatter_db=floor.scatter_db, worth=worth,
            floor_db=floor_db,
        )  # fmt: skip
