"""The detector of a watch: a first verdict for each part, and then a CUSUM for each change."""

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
from ccs_hw.scan.noise.doubts import Doubts
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.schedule.tuning_requests import Avoid, TuningView, Visit
from ccs_hw.scan.schedule.watch_schedule import Activity

MAX_DOUBT_S = 1.0  # a verdict is withdrawn once its part has been in doubt for this long
MIN_AWAY_INTERVAL_S, MAX_AWAY_SHARE = 0.25, 0.1
"""Limits on a window's looks from another centre: their interval, and the share of the time that
their two retunes may cost where retunes have a price."""
EARLIER_ONSET_SHARE = 0.1
"""With this share of the threshold from earlier looks, a signal is taken to have begun in them."""


class ChangeTests(NamedTuple):
    rise: Model
    fall: Model
    threshold: float
    hold_s: float
    """How long a busy part must be quiet before it may turn idle."""


class CusumDetector(Detector):
    """Runs two CUSUMs on each part: one for a rise, and while the part is busy, one for a fall.

    Hypotheses: no change, or from an unknown block the busy power (rise) or the idle one (fall).
    On IQ, "no change" is the geometric mean of the two powers: see `with_hysteresis`.
    Statistic: W ← max(0, W + s), where s is a block's log-likelihood ratio.
    Law: with no change, W takes at least exp(h) blocks on average to reach the threshold h.
    Sources: Page, 1954, and Lorden, 1971; see `ccs_dsp.cusum`.
    """

    def __init__(
        self,
        config: DetectorConfig,
        changes: ChangeTests,
        tunings: TuningView,
        look_s: Callable[[], float],
        price_s: float,
    ) -> None:
        super().__init__(config)
        self._rise_model, self._fall_model, self.threshold, self._hold_s = changes
        self._tunings, self._look_s = tunings, look_s
        self._away_interval_s = max(MIN_AWAY_INTERVAL_S, 2 * price_s / MAX_AWAY_SHARE)
        parts = len(self.state)
        self._segmenter = BurstSegmenter(parts)
        self._rise, self._fall = self._segmenter.statistic, np.zeros(parts)  # the CUSUMs' W
        self._count = np.zeros(parts)  # the samples towards a first verdict
        self._quiet_s = np.zeros(parts)  # the time measured since the rise test last passed
        self._doubted_since_s = np.full(parts, math.inf)
        self._measured_away_s = np.zeros(parts)  # when it was last measured from another centre
        self.began_s = np.full(parts, math.inf)
        """Of a part that has just turned busy: when its signal began, if in an earlier look."""
        self._onset_s, self._rose_s, self._last_on_s = np.zeros((3, parts))
        """When evidence for a rise began to grow, when it turned busy, and when it was last on."""
        self._lasted_s: dict[int, float] = {}  # by window, as are these two: see `Activity`
        self._look_end_s: dict[int, float] = {}
        self._went_away_s: dict[int, float] = {}

    def look_size(self, window: int, receiver: int) -> LookSize:
        return LookSize(0.0, self._look_s(), split=True)

    def must_stay(self, window: int) -> bool:
        return self._tunings.is_away(window)

    def add(self, reading: Reading) -> Mask | None:
        parts = self.plan.parts(reading.window)
        upper, lower, counts = self._weighted(parts, reading)
        state, llr, count = self.state[parts], self.llr[parts], counts.sum(axis=0)
        was_busy, rise_before = state == BUSY, self._rise[parts].copy()

        # 1. Advance the CUSUMs. A rise must show in the lower bound on energy, a fall in the upper.
        rise_llrs = self._rise_model.llr(lower, counts)
        peak_rise, fall = self._segmenter.detect(parts, rise_llrs), self._fall[parts]
        if was_busy.any():
            fall, _ = cusum(fall, self._fall_model.llr(upper, counts))

        # 2. Compare them with the threshold. A part turns idle only after it has been quiet.
        loud, quiet_s = peak_rise >= self.threshold, self._quiet_s[parts]
        quiet_s += reading.heard_s * (count > 0)
        quiet_s[loud] = 0
        may_be_idle = ~loud & (quiet_s >= self._hold_s * (1 - 1e-9))
        rose, fell = loud & ~was_busy, may_be_idle & was_busy & (fall >= self.threshold)
        state[rose], llr[rose] = BUSY, peak_rise[rose]
        state[fell], llr[fell] = IDLE, -fall[fell]
        if not state.all():  # OPEN is 0
            self._first_verdicts(parts, lower.sum(axis=0), count, may_be_idle)
        busy = state == BUSY

        # 3. Find the blocks in which signals were on, and note when they began and ended.
        if (on := self._segment(parts, reading, lower, counts, was_busy)) is not None:
            self._note_starts(parts, reading, on, busy & ~was_busy, rise_before)
        if fell.any():
            lasted_s = (self._last_on_s[parts] - self._rose_s[parts])[fell]
            self._lasted_s[reading.window] = max(float(lasted_s.min()), 0.0)
        if (growing := (self._rise[parts] > 0) & ~busy).any():
            rows, onset_s = onset(rise_before[growing], rise_llrs[:, growing]), self._onset_s[parts]
            times_s = reading.start_s + rows * reading.block_s
            onset_s[growing] = np.where(rows < 0, onset_s[growing], times_s)

        # 4. Restart both CUSUMs where either has passed.
        self._rise[parts] *= ~(loud | fell)
        self._fall[parts] = fall * (~loud & busy)
        return on

    def reopen(self, window: int, spurious: Mask) -> None:
        super().reopen(window, spurious)
        parts = self.plan.starts[window] + np.flatnonzero(spurious)
        self._count[parts] = self._rise[parts] = self._fall[parts] = 0
        self.began_s[parts] = math.inf

    def activity(self, window: int, now_s: float) -> Activity:
        """What has come and gone in a window. A signal that has gone is reported only once."""
        parts = self.plan.parts(window)
        rose_s = self._rose_s[parts].max(where=self.state[parts] == BUSY, initial=-math.inf)
        return Activity(now_s - float(rose_s), self._lasted_s.pop(window, math.inf))

    def score(self, window: int) -> tuple[float, float] | None:
        """How near a change is, as a share of the threshold. A first verdict is always near."""
        if window in self.ended:
            return None
        parts = self.plan.parts(window)
        state, evidence = self.state[parts], self.event_llr(parts)
        if not state.all() and ((state == OPEN) & (self._doubted_since_s[parts] == math.inf)).any():
            return 1.0, 0.0
        # Past the threshold, a fall is only waiting out --listen.
        return float((evidence * (evidence < self.threshold)).max()) / self.threshold, 0.0

    def event_llr(self, parts: slice) -> Floats:
        return np.where(self.state[parts] == BUSY, self._fall[parts], self._rise[parts])

    def _weighted(self, parts: slice, reading: Reading) -> tuple[Floats, Floats, Floats]:
        """Notes levels and times. Returns both energy bounds and the counts, 0 where in doubt."""
        upper, lower = self._scaled(reading, parts)
        window, count = reading.window, reading.count.sum(axis=0)
        np.divide(upper.sum(axis=0), count, out=self.level[parts], where=count > 0)
        if not reading.revises:
            self.heard_s[parts] += reading.block_s * (reading.count > 0).sum(axis=0)
        tunings, center_hz, usable = self._tunings, reading.tuning.center_hz, count > 0
        if is_away := tunings.is_away(window) and center_hz != tunings.home_hz(window):
            self.tuning_requests.append(Visit(window))
            self._measured_away_s[parts][usable] = reading.end_s
        if reading.doubt is not None:
            # A doubt matters if the part may be busy, and even its lower bound does not show that.
            crossing = self.test.model.crossing_power
            may_be_busy = (self.level[parts] > crossing) | ~usable | reading.may_hide_signal
            no_burst = lower.max(axis=0) <= 4 * crossing * reading.count.max(axis=0)
            low_mean = lower.sum(axis=0) <= crossing * count
            doubted = (reading.doubt != 0) & may_be_busy & no_burst & low_mean
            usable &= ~doubted
            self._handle_doubts(parts, reading, reading.doubt * doubted, is_away)
        self._doubted_since_s[parts][usable] = math.inf
        weight = discount(count, reading.floor_count) * usable
        return weight * upper, weight * lower, weight * reading.count

    def _handle_doubts(self, parts: slice, reading: Reading, doubt: Doubts, is_away: bool) -> None:
        """Withdraws the verdicts that have been in doubt for too long, and tries another centre."""
        window, now_s, doubted = reading.window, reading.end_s, doubt != 0
        state, since_s = self.state[parts], self._doubted_since_s[parts]
        np.minimum(since_s, now_s, out=since_s, where=doubted)
        is_overdue = now_s - since_s > MAX_DOUBT_S
        unknown = doubted & (is_overdue | reading.has(doubts.GAIN) | (state == OPEN))
        self.reason[parts][unknown] = doubt[unknown]
        withdrawn = unknown & (state != OPEN)
        state[withdrawn], self.llr[parts][withdrawn], self._count[parts][withdrawn] = OPEN, 0, 0
        may_go = now_s - self._went_away_s.get(window, -math.inf) > self._away_interval_s
        if may_go and not is_away and (avoidable := doubts.depends_on_center(doubt)).any():
            self._went_away_s[window], measured_s = now_s, self._measured_away_s[parts]
            longest_waiting = avoidable & (measured_s == measured_s[avoidable].min())
            self.tuning_requests.append(Avoid(window, longest_waiting, reading.tuning))

    def _first_verdicts(self, parts: slice, lower: Floats, count: Floats, may_idle: Mask) -> None:
        """Applies the SPRT of a one-off scan to the parts that have no verdict."""
        state = self.state[parts]
        is_open = state == OPEN
        self.llr[parts] += is_open * self.test.model.llr(lower, count)
        self._count[parts] += count
        verdict = self.test.decide(self.llr[parts], self._count[parts])
        np.copyto(state, verdict, where=is_open & ((verdict == BUSY) | may_idle))
        self.reason[parts] *= state == OPEN

    def _note_starts(
        self, parts: slice, reading: Reading, on: Mask, turned_busy: Mask, rise_before: Floats
    ) -> None:
        self._last_on_s[parts][on.any(axis=0)] = reading.end_s
        earlier = turned_busy & on[0] & (rise_before >= EARLIER_ONSET_SHARE * self.threshold)
        self.began_s[parts] = np.where(earlier, self._onset_s[parts], math.inf)
        self._rose_s[parts][turned_busy] = reading.start_s

    def _segment(
        self, parts: slice, reading: Reading, lower: Floats, counts: Floats, was_busy: Mask
    ) -> Mask | None:
        """The Viterbi path, on or off, of each part that is busy or was so before this look."""
        gap_s = reading.start_s - self._look_end_s.get(reading.window, -math.inf)
        self._look_end_s[reading.window] = reading.end_s
        if not (busy := was_busy | (self.state[parts] == BUSY)).any():
            return None
        cost, log_odds = self.threshold / 2, self._segmenter.log_odds[parts]
        log_odds[~was_busy] = -cost
        if abs(gap_s) >= 2 * reading.block_s:  # only this look counts, where it measured anything
            log_odds[counts.any(axis=0)] = 0
        on = self._segmenter.segment(parts, busy, self.test.model.llr(lower, counts), cost)
        late = busy & ~was_busy & ~on.any(axis=0)  # most of its evidence came in earlier looks
        on[:, late] = True
        on &= reading.count > 0
        return on if on.any() else None
