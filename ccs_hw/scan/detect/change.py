"""The judge of a watch: a first verdict for each part, and then a CUSUM for each change."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ccs_drivers.receiver import LookSize
from ccs_dsp.arrays import Floats, Mask
from ccs_dsp.cusum import BurstSegmenter, cusum, onset
from ccs_hw.core.evidence import Model
from ccs_hw.scan.detect.detector import Detector, DetectorConfig, discount
from ccs_hw.scan.detect.sequential_test import BUSY, IDLE, OPEN
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.schedule.tuning_requests import Avoid, TuningView, Visit
from ccs_hw.scan.schedule.watch_schedule import Activity

PATIENCE_S = 1.0
"""For so long a verdict outlives a doubt."""
AWAY_EVERY_S = 0.25
"""How often at most a window is heard from another centre."""
AWAY_SHARE = 0.1
"""Where retunes have a price, the two that this takes may cost this share of the time."""
HINT = 0.1
"""With this share of the threshold from earlier looks, a signal is taken to have begun in them."""


class ChangeTests(NamedTuple):
    """The tests for a change."""

    rise: Model
    fall: Model
    threshold: float
    hold_s: float
    """The quiet after which a busy part may turn idle."""


class CusumDetector(Detector):
    def __init__(
        self,
        config: DetectorConfig,
        changes: ChangeTests,
        tunings: TuningView,
        look_s: Callable[[], float],
        price_s: float,
    ) -> None:
        super().__init__(config)
        self._changes = changes
        self.threshold = changes.threshold
        self._tunings = tunings
        self._look_s = look_s
        self._away_every_s = max(AWAY_EVERY_S, 2 * price_s / AWAY_SHARE)
        parts = len(self.state)
        self._rises = BurstSegmenter(parts)
        self._rising = self._rises.statistic
        self._falling, self._count, self._quiet_s = np.zeros((3, parts))
        self._doubted_s = np.full(parts, math.inf)
        """Since when nothing that was heard could vouch for it."""
        self._sought_s = np.zeros(parts)
        """When it was last heard from another centre."""
        self.began_s = np.full(parts, math.inf)
        """Of a part that has just turned busy: when its signal began, if in an earlier look."""
        self._onset_s, self._rose_s, self._on_s = np.zeros((3, parts))
        """When evidence for a rise began to grow, when it turned busy, and when it was last on."""
        self._lasted_s: dict[int, float] = {}
        self._ends_s: dict[int, float] = {}
        self._away_s: dict[int, float] = {}

    def ask(self, window: int, receiver: int) -> LookSize:
        return LookSize(0.0, self._look_s(), split=True)

    def holds(self, window: int, receiver: int) -> bool:
        return self._tunings.is_away(window)

    def add(self, reading: Reading) -> Mask | None:
        parts, (rise_test, fall_test, threshold, hold_s) = (
            self.plan.parts(reading.window),
            self._changes,
        )
        energy, sure = self._scaled(reading, parts)
        count, heard = reading.count, reading.count.sum(axis=0)
        np.divide(energy.sum(axis=0), heard, out=self.level[parts], where=heard > 0)
        weight = discount(heard, reading.floor_count) * self._vouched(parts, reading, sure, heard)
        if not reading.revises:
            self.heard_s[parts] += reading.block_s * (count > 0).sum(axis=0)
        energy, sure, count = weight * energy, weight * sure, weight * count
        heard = count.sum(axis=0)

        state, llr, carried = self.state[parts], self.llr[parts], self._rising[parts].copy()
        was_busy = state == BUSY
        rises = rise_test.llr(sure, count)
        rise = self._rises.detect(parts, rises)
        falling = self._falling[parts]
        if was_busy.any():
            falling, _ = cusum(falling, fall_test.llr(energy, count))
        loud = rise >= threshold
        quiet_s = self._quiet_s[parts]
        quiet_s += reading.heard_s * (heard > 0)
        quiet_s[loud] = 0
        may_be_idle = ~loud & (quiet_s >= hold_s * (1 - 1e-9))
        rose, fell = loud & ~was_busy, may_be_idle & was_busy & (falling >= threshold)
        state[rose], llr[rose] = BUSY, rise[rose]
        state[fell], llr[fell] = IDLE, -falling[fell]
        if not state.all():
            self._first_verdicts(parts, sure.sum(axis=0), heard, may_be_idle)
            self.reason[parts] *= state == OPEN
        busy = state == BUSY
        on = self._on_air(parts, reading, sure, count, was_busy, busy)
        if on is not None or fell.any():
            self._time(parts, reading, on, busy & ~was_busy, fell, carried)
        if (growing := (self._rising[parts] > 0) & ~busy).any():
            rows, onset_s = onset(carried[growing], rises[:, growing]), self._onset_s[parts]
            times_s = reading.start_s + rows * reading.block_s
            onset_s[growing] = np.where(rows < 0, onset_s[growing], times_s)
        self._rising[parts] *= ~(loud | fell)
        self._falling[parts] = falling * (~loud & busy)
        return on

    def reopen(self, window: int, spurious: Mask) -> None:
        super().reopen(window, spurious)
        parts = self.plan.parts(window)
        self._count[parts][spurious] = self._rising[parts][spurious] = self._falling[parts][
            spurious
        ] = 0
        self.began_s[parts][spurious] = math.inf

    def activity(self, window: int, now_s: float) -> Activity:
        """Since it was last asked."""
        parts = self.plan.parts(window)
        rose_s = self._rose_s[parts].max(where=self.state[parts] == BUSY, initial=-math.inf)
        return Activity(now_s - float(rose_s), self._lasted_s.pop(window, math.inf))

    def score(self, window: int) -> tuple[float, float] | None:
        """How near a change is, as a share of the threshold. A first verdict is always near."""
        if window in self.ended:
            return None
        parts = self.plan.parts(window)
        evidence = self.shown_llr(parts)
        # Past the threshold, a fall is only waiting out --listen.
        nearest = float((evidence * (evidence < self.threshold)).max()) / self.threshold
        state = self.state[parts]
        awaited = not state.all() and ((state == OPEN) & (self._doubted_s[parts] == math.inf)).any()
        return 1.0 if awaited else nearest, 0.0

    def shown_llr(self, parts: slice) -> Floats:
        return np.where(self.state[parts] == BUSY, self._falling[parts], self._rising[parts])

    def _vouched(self, parts: slice, reading: Reading, sure: Floats, heard: Floats) -> Mask:
        """The parts on which this reading counts. For the rest, another centre is tried."""
        window, now_s, doubted_s = reading.window, reading.end_s, self._doubted_s[parts]
        tunings, center_hz = self._tunings, reading.tuning.center_hz
        if away := tunings.is_away(window) and center_hz != tunings.home_hz(window):
            self.tuning_requests.append(Visit(window))
            self._sought_s[parts][heard > 0] = now_s
        vouched: Mask = heard > 0
        if reading.doubt is not None:
            crossing = self.test.model.crossing_power
            unseen = (self.level[parts] > crossing) | ~vouched | reading.may_hide_signal
            doubted = (
                (reading.doubt != 0)
                & unseen
                & (sure.max(axis=0) <= 4 * crossing * reading.count.max(axis=0))
            )
            doubted &= sure.sum(axis=0) <= crossing * heard
            vouched &= ~doubted
            np.minimum(doubted_s, now_s, out=doubted_s, where=doubted)
            state = self.state[parts]
            lost = doubted & (
                (now_s - doubted_s > PATIENCE_S) | reading.has(doubts.GAIN) | (state == OPEN)
            )
            self.reason[parts][lost] = reading.doubt[lost]
            lost &= state != OPEN
            state[lost], self.llr[parts][lost], self._count[parts][lost] = OPEN, 0, 0
            local = doubted & doubts.depends_on_center(reading.doubt)
            if (
                local.any()
                and not away
                and now_s - self._away_s.get(window, -math.inf) > self._away_every_s
            ):
                self._away_s[window], sought_s = now_s, self._sought_s[parts]
                local &= sought_s == sought_s[local].min()
                self.tuning_requests.append(Avoid(window, local, reading.tuning))
        doubted_s[vouched] = math.inf
        return vouched

    def _first_verdicts(
        self, parts: slice, energy: Floats, count: Floats, may_be_idle: Mask
    ) -> None:
        """The test of a one-off scan, for the parts that have no verdict."""
        unknown = self.state[parts] == OPEN
        self.llr[parts] += unknown * self.test.model.llr(energy, count)
        self._count[parts] += count
        verdict = self.test.decide(self.llr[parts], self._count[parts])
        np.copyto(self.state[parts], verdict, where=unknown & ((verdict == BUSY) | may_be_idle))

    def _time(
        self,
        parts: slice,
        reading: Reading,
        on: Mask | None,
        came: Mask,
        fell: Mask,
        carried: Floats,
    ) -> None:
        """Notes when signals come and go."""
        rose_s, on_s = self._rose_s[parts], self._on_s[parts]
        if on is not None:
            on_s[on.any(axis=0)] = reading.end_s
            earlier = came & on[0] & (carried >= HINT * self.threshold)
            self.began_s[parts] = np.where(earlier, self._onset_s[parts], math.inf)
            rose_s[came] = reading.start_s
        if fell.any():
            self._lasted_s[reading.window] = max(float((on_s - rose_s)[fell].min()), 0.0)

    def _on_air(
        self, parts: slice, reading: Reading, sure: Floats, count: Floats, was_busy: Mask, now: Mask
    ) -> Mask | None:
        gap_s = reading.start_s - self._ends_s.get(reading.window, -math.inf)
        self._ends_s[reading.window] = reading.end_s
        if not (busy := was_busy | now).any():
            return None
        # After a gap only this look counts, unless it has nothing to say of the part.
        cost, log_odds = self.threshold / 2, self._rises.log_odds[parts]
        log_odds[~was_busy] = -cost
        if abs(gap_s) >= 2 * reading.block_s:
            log_odds[count.any(axis=0)] = 0
        evidence = self.test.model.llr(sure[:, busy], count[:, busy])
        on = self._rises.segment(parts, busy, evidence, cost)
        late = busy & ~was_busy & ~on.any(axis=0)  # most of its evidence came in earlier looks
        on[:, late] = True
        on &= reading.count > 0
        return on if on.any() else None
