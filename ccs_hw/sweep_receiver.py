"""A sweep file as a receiver, so that it goes through a `Session` like any other source.

It has one window, and each look is a run of consecutive sweeps. A look holds levels, not samples.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ccs_drivers.errors import OutOfSamples
from ccs_drivers.receiver import Look, LookSize, PendingLook, Tuning
from ccs_drivers.source import ReceiverInfo
from ccs_dsp.sweep_floor.floor import MAX_SAMPLED_SWEEPS
from ccs_hw.survey import Levels, Survey, Sweeps, joined

PAUSE_PERIODS, MIN_PAUSE_S = 5, 2.0
"""A longer gap between two time stamps is a pause. Stamps may be in whole seconds."""
ERROR_PERIOD_S = 86400.0  # in a watch, the accepted error is shared among the sweeps of this long
VERDICT_PERIOD_S = 0.25
"""A watch gives its verdicts about this often, or after each sweep if those are slower."""


class SweepLook(Look, frozen=True, kw_only=True):
    batch_db: Levels
    """Sweeps by bins: all those that share one estimate of the floor."""
    rows: slice
    """The sweeps of the batch that belong to this look."""
    sharing: float
    """The number of sweeps among which the accepted error is divided."""


class SweepReceiver:
    def __init__(self, survey: Survey, *, watch: bool) -> None:
        low_hz, high_hz = float(survey.low_hz[0]), float(survey.high_hz[-1])
        self.info = ReceiverInfo(
            name=survey.name,
            sample_rate_hz=high_hz - low_hz,
            span_hz=high_hz - low_hz,
            reach_hz=((low_hz, high_hz),),
            live=False,
        )
        self._survey, self._period_s, self._end_s = survey, survey.period_s, 0.0
        self._looks = self._watch_looks() if watch else self._file_looks()

    def acquire(self, look_size: LookSize) -> PendingLook:
        if (look := next(self._looks, None)) is None:
            raise OutOfSamples
        return lambda: look

    def tune(self, tuning: Tuning) -> None: ...
    def reconnect(self) -> None: ...
    def close(self) -> None: ...

    def _file_looks(self) -> Iterator[SweepLook]:
        """One look for each run of a batch with no pause. Its sweeps count as evenly spaced."""
        survey, count = self._survey, 0
        for number, sweeps in enumerate(survey.read(), 1):
            times_s, gaps_s = sweeps.times_s, np.diff(sweeps.times_s)
            count += len(times_s)
            # Where the length is not known, the n-th batch gets about 1/n² of the error.
            sharing = count * number if survey.is_open else survey.count
            usual_s = float(np.median(gaps_s[gaps_s > 0])) if gaps_s.any() else self._period_s
            pause_s = max(PAUSE_PERIODS * usual_s, MIN_PAUSE_S)
            cuts = np.flatnonzero(gaps_s > pause_s) + 1
            for first, last in itertools.pairwise([0, *cuts.tolist(), len(times_s)]):
                if length_s := float(times_s[last - 1] - times_s[first]):
                    self._period_s = length_s / (last - first - 1)
                yield self._look(sweeps, slice(first, last), pause_s, self._period_s, sharing)

    def _watch_looks(self) -> Iterator[SweepLook]:
        """A watch's batches are short, so each is joined to the sweeps before it for its floor."""
        earlier: list[Sweeps] = []
        for new in self._survey.read():
            times_s, level_db = sweeps = joined([*earlier, new])
            earlier = [Sweeps(times_s[-MAX_SAMPLED_SWEEPS:], level_db[-MAX_SAMPLED_SWEEPS:])]
            if (gaps_s := np.diff(times_s)).any():
                self._period_s = float(np.median(gaps_s[gaps_s > 0]))
            sharing = max(ERROR_PERIOD_S / self._period_s, 1)
            pause_s = max(PAUSE_PERIODS * self._period_s, MIN_PAUSE_S)
            start = len(times_s) - len(new.times_s)
            cuts = start + 1 + np.flatnonzero(np.diff(new.times_s // VERDICT_PERIOD_S))
            for first, last in itertools.pairwise([start, *cuts.tolist(), len(times_s)]):
                yield self._look(sweeps, slice(first, last), pause_s, 1e-6, sharing)

    def _look(
        self, sweeps: Sweeps, rows: slice, pause_s: float, min_length_s: float, sharing: float
    ) -> SweepLook:
        first_s, last_s = sweeps.times_s[rows][[0, -1]].tolist()
        gapless = 0 < self._end_s > first_s - pause_s
        start_s = self._end_s if gapless else max(first_s, self._end_s)
        self._end_s = max(last_s + self._period_s, start_s + min_length_s)
        return SweepLook(
            np.empty((0, 0)), np.empty(0), self._end_s - start_s, self._end_s, gapless=gapless,
            batch_db=sweeps.level_db, rows=rows, sharing=sharing,
        )  # fmt: skip
