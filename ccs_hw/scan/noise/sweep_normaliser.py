"""Sweeps as readings. A level is on the air when the file's own scatter cannot explain it.

The file does not say how its levels were averaged, or how far its bins are independent. So the
chances below only set thresholds, and nothing here bounds an error.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.sweep_floor.floor import MOST_SWEEPS, SKEW_DB, SweepFloor, find_floor
from ccs_hw.scan.detect.detector import DetectorConfig
from ccs_hw.scan.noise.reading import DC, SHAPE, Reading
from ccs_hw.survey import Levels, Survey, Sweeps, joined

PAUSE, LEAST_PAUSE_S = 5, 2.0
"""So many times the usual gap between stamps, which may be in whole seconds, is a pause."""
NEAREST = 9
"""A loud signal may outvote the noise far beside it, so most of these few must pass as well."""
WATCH_S = 86400.0
"""In a watch, the accepted error is shared among the sweeps of so long."""
STEP_S = 0.25
"""A watch gives its verdicts about this often, or after each sweep if those are slower."""
COUNT_SIGMAS = 3.5
"""Standard errors of a count. Chance passes them in one of the bins beside a hundred signals."""


class Thresholds(NamedTuple):
    """By part: what a level must reach over the floor, and on the file's own scale."""

    over_db: Floats
    db: Floats

    @property
    def are_given(self) -> bool:
        return bool(np.isfinite(self).any())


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


class SweepReading(Reading, kw_only=True):
    """Its blocks are sweeps."""

    on: Mask
    scatter_db: float
    worth: float
    """The count of each level that was heard."""
    floor_db: Floats
    """By part, on the file's scale."""


Run = tuple[slice, float, bool]
"""Some sweeps of a batch, when they start, and whether they join the last."""


class SweepNormaliser:
    """From a batch of sweeps to readings: one for each run of them with no pause."""

    def __init__(
        self, survey: Survey, config: DetectorConfig, bins: Indexes, least: Thresholds, error: float
    ) -> None:
        """`bins` are by part. The accepted `error` is shared among all the levels of the file."""
        self._survey, self._least, self._tuning = survey, least, config.plan.tuning(0)
        is_all = np.array_equal(bins, np.arange(len(survey.low_hz)))
        self._bins = slice(None) if is_all else bins
        self._weakest_db = 10 * math.log10(config.test.model.target_power)
        self._slack_db = 10 * math.log10(config.test.model.normal_power)
        """How far off the floor may be."""
        self._period_s = survey.period_s
        self._error = error / len(bins)
        self._sweeps = self._batches = 0
        self.end_s = self.busy_db = 0.0
        """The second is the most that a lone level had to stand over the floor."""
        self.steps: dict[float, float] = {}

    def read(self, sweeps: Sweeps) -> Iterator[SweepReading]:
        """Where the length is not known, the n-th batch gets about 1/n² of the error."""
        self._sweeps, self._batches = self._sweeps + len(sweeps.times_s), self._batches + 1
        count = self._sweeps * self._batches if self._survey.is_open else self._survey.count
        return self._read(sweeps, self._runs(sweeps.times_s), self._error / count)

    def _read(self, sweeps: Sweeps, runs: Iterator[Run], chance: float) -> Iterator[SweepReading]:
        floor, bins = find_floor(self._survey, sweeps.level_db), self._bins
        self.steps.update(floor.steps)
        over_db = sweeps.level_db - floor.median_db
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
            passes = (over_db >= self._least.over_db) & (sweeps.level_db[:, bins] >= self._least.db)
            on &= passes
            barred &= (sweeps.level_db[:, bins] >= self._least.db).any(axis=0)
        # So many independent powers, averaged, would scatter as much.
        worth = min(max((10 / math.log(10) / max(floor.scatter_db, 0.01)) ** 2, 1), 1e4)
        energy = np.exp(over_db * np.float32(math.log(10) / 10)).astype(float)
        count = np.full(energy.shape, worth)
        if (unheard := np.isnan(over_db)).any():
            energy[unheard] = count[unheard] = 0
        energy *= worth
        for some, start_s, gapless in runs:
            yield SweepReading(
                window=0,
                receiver=0,
                tuning=self._tuning,
                end_s=self.end_s,
                heard_s=self.end_s - start_s,
                energy=energy[some],
                sure=energy[some],
                count=count[some],
                doubt=np.where(floor.spiked[bins], DC, SHAPE).astype(np.int8),
                barred=barred,
                gapless=gapless,
                on=on[some],
                scatter_db=floor.scatter_db,
                worth=worth,
                floor_db=floor_db,
            )

    def _runs(self, times_s: Floats) -> Iterator[Run]:
        """Stamps are coarse, and some repeat, so the sweeps of a run are spread evenly over it."""
        gaps_s = np.diff(times_s)
        usual_s = float(np.median(gaps_s[gaps_s > 0])) if gaps_s.any() else self._period_s
        longest_s = max(PAUSE * usual_s, LEAST_PAUSE_S)
        cuts = np.flatnonzero(gaps_s > longest_s) + 1
        for first, last in itertools.pairwise([0, *cuts.tolist(), len(times_s)]):
            if length_s := float(times_s[last - 1] - times_s[first]):
                self._period_s = length_s / (last - first - 1)
            gapless = 0 < self.end_s > times_s[first] - longest_s
            start_s = self.end_s if gapless else max(float(times_s[first]), self.end_s)
            self.end_s = max(float(times_s[last - 1]), start_s) + self._period_s
            yield slice(first, last), start_s, bool(gapless)


class SweepWatchNormaliser(SweepNormaliser):
    """A watch's batches are short, so the floor comes from a sliding window of sweeps."""

    _earlier: Sweeps | None = None

    def read(self, sweeps: Sweeps) -> Iterator[SweepReading]:
        count = len(sweeps.times_s)
        if self._earlier:
            sweeps = joined([self._earlier, sweeps])
        self._earlier = Sweeps(sweeps.times_s[-MOST_SWEEPS:], sweeps.level_db[-MOST_SWEEPS:])
        if (gaps_s := np.diff(sweeps.times_s)).any():
            self._period_s = float(np.median(gaps_s[gaps_s > 0]))
        steps = self._steps(sweeps.times_s, len(sweeps.times_s) - count)
        return self._read(sweeps, steps, self._error * min(self._period_s / WATCH_S, 1))

    def _steps(self, times_s: Floats, start: int) -> Iterator[Run]:
        """The sweeps from `start` on, cut by their own clock, however they came."""
        longest_s = max(PAUSE * self._period_s, LEAST_PAUSE_S)
        cuts = start + 1 + np.flatnonzero(np.diff(times_s[start:] // STEP_S))
        for first, last in itertools.pairwise([start, *cuts.tolist(), len(times_s)]):
            gapless = bool(0 < self.end_s > times_s[first] - longest_s)
            start_s = self.end_s if gapless else max(float(times_s[first]), self.end_s)
            self.end_s = max(float(times_s[last - 1]) + self._period_s, start_s + 1e-6)
            yield slice(first, last), start_s, gapless
