"""The detector of a one-off scan on IQ. `SprtDetector._add` is the path of a reading."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import LookSize, Tuning
from ccs_drivers.source import ReceiverInfo
from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_hw.scan.detect.bursts import Bursts
from ccs_hw.scan.detect.detector import Detector, DetectorConfig, discount
from ccs_hw.scan.detect.listening import Listening
from ccs_hw.scan.detect.look_size import LookSizer
from ccs_hw.scan.detect.sequential_test import BUSY, IDLE, OPEN, States
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.reading import FADING_FRAMES, Reading
from ccs_hw.scan.schedule.tuning_requests import Avoid, TuningView

BURST_HINT_NATS = 5.0
"""With this evidence of a burst, which noise has once in 150 looks, a window keeps its turn."""
FRAMES_SLACK = 0.9  # looks come in whole frames, so this share of `FADING_FRAMES` is enough


class SprtDetector(Detector):
    """Sums each part's energy over its looks, until `SequentialTest` settles it.

    Hypotheses: a part holds noise at the highest floor, or the weakest signal on the lowest.
    Statistic: the log-likelihood ratio of the energy summed at the window's latest tuning. While
    the scan listens, the CUSUM of `bursts.py` can also show a part busy.
    Law: the energy is Gamma, with a count that is discounted for the floor's own error.
    Source: Wald, 1947; see `SequentialTest`. The rules for doubts in `_test_sums` are our own.
    """

    def __init__(
        self,
        config: DetectorConfig,
        receivers: Sequence[ReceiverInfo],
        tunings: TuningView,
        sizer: LookSizer,
        listening: Listening,
        warn: Warn,
        tries: float,
    ) -> None:
        """A window is given up after `tries` looks in a row that measure none of its open parts."""
        super().__init__(config)
        self._receivers, self._tunings, self._sizer = receivers, tunings, sizer
        self._listening, self._warn, self._max_useless_looks = listening, warn, tries
        parts = len(self.state)
        self._upper, self._lower, self._count = np.zeros((3, parts))
        """The sums, at the latest tuning, of the two bounds on the energy and of the samples."""
        self._bursts = Bursts(self.test, parts, listening.seconds)
        self._min_idle_count = np.zeros(parts)  # so that a fading signal has time to show
        self._latest_level = np.full(parts, math.nan)  # of the latest look, while listening
        self._stays_busy = np.zeros(parts, bool)  # shown by a burst, or at an earlier tuning
        self._may_hide_signal = np.zeros(parts, bool)  # so this tuning cannot show it idle
        self._doubt = np.zeros(parts, np.int16)
        self._last_tunings: dict[int, Tuning] = {}
        self._useless_looks: Counter[int] = Counter()
        self._settled: set[int] = set()  # windows in which every part has a verdict

    def look_size(self, window: int, receiver: int) -> LookSize:
        info, parts, sizer = self._receivers[receiver], self.plan.parts(window), self._sizer
        widths_hz, count = self.plan.widths_hz[parts], self._count[parts]
        per_sample = min(widths_hz.tolist()) / info.sample_rate_hz / 2  # a taper takes half
        need: Floats | float
        if window not in self._last_tunings:
            need = sizer.first(len(widths_hz), per_sample)
        elif count[wanted := self._wanted(parts)].any() and not self._has_moved(window):
            need = sizer.further(self.llr[parts], count, wanted)
            need = np.maximum(need, (self._min_idle_count[parts] - count) * wanted)
        else:
            need = sizer.first(max(1, int(wanted.sum())), per_sample) * wanted.astype("f8")
        need = need * (1 + widths_hz / info.span_hz)  # makes up for `discount`
        return LookSize(need, self._listening.look_s(window), self._listening.left_s(window) > 0)

    def must_stay(self, window: int) -> bool:
        return self._listening.is_mid_turn(window)

    def add(self, reading: Reading) -> Mask | None:
        return self._add([reading])[0]

    def add_all(self, readings: Sequence[Reading]) -> list[Mask | None]:
        """For speed, consecutive one-block looks at different windows go through `_add` as one."""
        if self._listening.seconds > 0:
            return super().add_all(readings)
        batches: list[dict[int, Reading]] = []
        may_extend = False
        for reading in readings:
            is_short = len(reading.energy) == 1
            if not (may_extend and is_short) or reading.window in batches[-1]:
                batches.append({})
            batches[-1][reading.window], may_extend = reading, is_short
        return [on for batch in batches for on in self._add([*batch.values()])]

    def score(self, window: int) -> tuple[float, float] | None:
        listens = self._listening.continues_when_busy and self._listening.left_s(window)
        if window in self.ended or (window in self._settled and not listens):
            return None
        parts = self.plan.parts(window)
        wanted = self._wanted(parts)
        if not len(evidence := self.sign * self.llr[parts][wanted]):
            return (0.0, 0.0) if listens else None
        if self._awaits_turn(window, parts, wanted):
            return None
        ranks = evidence + self.plan.log_priors[parts][wanted]
        return max(ranks.tolist()), max(evidence.tolist())

    def event_level(self, parts: slice) -> Floats:
        latest = self._latest_level[parts]
        return np.where(np.isnan(latest), self.level[parts], latest)

    def run_out(self, window: int) -> None:
        super().run_out(window)
        parts = self.plan.parts(window)
        if self._listening.to_the_end and window in self._last_tunings:
            self._listening.end(window)
            self._decide([window], parts, [0, parts.stop - parts.start], [None])
        unsettled, doubt = self._wanted(parts), self._doubt[parts]
        in_doubt = ((self._count[parts] == 0) | self._may_hide_signal[parts]) & (doubt != 0)
        self.reason[parts][unsettled] = np.where(in_doubt, doubt, doubts.SHORT)[unsettled]
        if (unsettled & ~in_doubt).any():
            self._warn("the recording ended before every channel was settled")

    def next_round(self) -> list[int]:
        return [window for window in self._listening.next_turns() if window not in self.ended]

    def reopen(self, window: int, spurious: Mask) -> None:
        super().reopen(window, spurious)
        parts = self.plan.starts[window] + np.flatnonzero(spurious)
        self._settled.discard(window)
        self._listening.restart(window)
        self._stays_busy[parts], self._doubt[parts] = False, doubts.SPURIOUS
        self._upper[parts] = self._lower[parts] = self._count[parts] = 0
        self._bursts.forget(parts)

    def _add(self, readings: Sequence[Reading]) -> list[Mask | None]:
        """Adds one reading, or several side by side. Reading i has the columns from `edges[i]`."""
        windows, sizes = [r.window for r in readings], [r.count.shape[1] for r in readings]
        parts, edges = self.plan.parts_of(windows), [*itertools.accumulate(sizes, initial=0)]
        arrays = zip(*map(self._prepare, readings), strict=True)
        upper, lower, counts = (np.concatenate(a, axis=1) if len(a) > 1 else a[0] for a in arrays)
        scalars = [(0 if r.revises else r.block_s, r.floor_count) for r in readings]
        block_s, floor_count = np.array(scalars).T.repeat(sizes, axis=1)

        # 1. Add the blocks to each part's sums.
        count, energy, measured = counts.sum(axis=0), upper.sum(axis=0), counts > 0
        weight = discount(count, floor_count)
        self._upper[parts] += weight * energy
        self._lower[parts] += weight * (energy if lower is upper else lower.sum(axis=0))
        self._count[parts] += weight * count
        self.heard_s[parts] += block_s * measured.sum(axis=0)

        # 2. While the scan listens, look for bursts. Readings then come one at a time.
        on, first = None, readings[0]
        if self._listening.left_s(first.window) or (first.revises and self._listening.seconds):
            on = self._listen(first, upper, lower)
            np.divide(energy, count, out=self._latest_level[parts], where=count > 0)

        # 3. Count the looks that measured no open part, and test the sums.
        useful = np.logical_or.reduceat(self._wanted(parts) & (count > 0), edges[:-1]).tolist()
        for window, is_useful in zip(windows, useful, strict=True):
            if is_useful:
                self._useless_looks.pop(window, None)
            elif not self._has_moved(window):
                self._useless_looks[window] += 1
        self._decide(windows, parts, edges, readings)

        # 4. Without a search for bursts, a busy part counts as on throughout the look.
        if on is None:
            on = (self.state[parts] == BUSY) & measured
        any_on = np.logical_or.reduceat(on.any(axis=0), edges[:-1]).tolist()
        return [on[:, edges[i] : edges[i + 1]] if is_on else None for i, is_on in enumerate(any_on)]

    def _prepare(self, reading: Reading) -> tuple[Floats, Floats, Floats]:
        """Notes a reading's tuning and doubts. Returns its two bounds on energy, and its counts."""
        window, parts, tuning = reading.window, self.plan.parts(reading.window), reading.tuning
        self._settled.discard(window)
        if moved := not self._last_tunings.setdefault(window, tuning).is_like(tuning):
            # The sums start again at a new centre or gain, but the verdicts stand.
            self._last_tunings[window] = tuning
            self._stays_busy[parts] |= self.state[parts] == BUSY
            self._bursts.restart(parts)
            self._min_idle_count[parts] = self._may_hide_signal[parts] = False
        if moved or reading.revises:
            self._upper[parts] = self._lower[parts] = self._count[parts] = 0
        if reading.revises:
            self.state[parts][self.state[parts] == IDLE] = OPEN
        if reading.doubt is not None:
            if moved:  # a new tuning's doubts replace the old one's
                self._doubt[parts] *= reading.doubt == 0
            self._doubt[parts] |= reading.doubt
            self._may_hide_signal[parts] |= reading.may_hide_signal
        if reading.fading is not None and reading.detail:
            looks = FRAMES_SLACK * FADING_FRAMES / reading.detail.spectra.frames
            needed = looks * reading.count.sum(axis=0) * reading.fading
            self._min_idle_count[parts] = np.maximum(self._min_idle_count[parts], needed)
        return *self._scaled(reading, parts), reading.count

    def _listen(self, reading: Reading, upper: Floats, lower: Floats) -> Mask | None:
        """Makes the parts with a burst busy, and counts the look towards the listening time."""
        parts = self.plan.parts(reading.window)
        stays_busy = self._stays_busy[parts]
        found = self._bursts.seek(parts, reading, upper, lower, stays_busy)
        self._may_hide_signal[parts] |= found.perhaps & (self._doubt[parts] != 0)
        self.state[parts][found.new], self.llr[parts][found.new] = BUSY, found.evidence[found.new]
        stays_busy |= found.new
        np.copyto(self.level[parts], found.level, where=stays_busy & ~np.isnan(found.level))
        if self._listening.add(reading):
            self._warn(
                "the samples came with gaps, so --listen counts only the time that was heard"
            )
        return found.on

    def _test_sums(self, parts: slice | Indexes) -> tuple[Floats, States, Mask]:
        """From the sums: each part's evidence and verdict, and whether a doubt blocks a verdict."""
        test, count = self.test, self._count[parts]
        llr = test.model.llr(self._upper[parts], count)
        verdict = test.decide(llr, count)
        blocked = (count == 0) | (self._may_hide_signal[parts] & (verdict == IDLE))
        if self._doubt[parts].any():
            # The upper bound on the energy can show a part idle. Busy needs the lower bound too.
            # With no doubt the two differ negligibly, and this step is skipped for speed.
            lower_llr = test.model.llr(self._lower[parts], count)
            lower_verdict = test.decide(lower_llr, count)
            blocked |= (verdict == BUSY) & (lower_verdict == IDLE)
            verdict[(verdict == BUSY) & (lower_verdict != BUSY)] = OPEN
            llr = np.where(llr > 0, np.maximum(lower_llr, 0), llr)
        return llr, verdict, blocked

    def _decide(
        self,
        windows: list[int],
        parts: slice | Indexes,
        edges: list[int],
        readings: Sequence[Reading | None],
    ) -> None:
        """Stores the verdicts of some windows, and gives reasons where there can be none."""
        (llr, verdict, blocked), count = self._test_sums(parts), self._count[parts]

        # Nothing is idle while the scan listens, or if it clipped and will be measured again.
        listens = self._listening.left_s(windows[0]) > 0
        waits = [listens or bool(r and r.clipped and self._has_moved(r.window)) for r in readings]
        sizes = [end - start for start, end in itertools.pairwise(edges)]
        too_early = (count < self._min_idle_count[parts]) | np.array(waits).repeat(sizes)
        verdict[blocked | ((verdict == IDLE) & too_early)] = OPEN

        # A verdict stands, with the evidence that gave it, until the opposite one is reached.
        state, follows_sums = self.state[parts], ~self._stays_busy[parts] & (count > 0)
        updated = follows_sums & ((verdict != OPEN) | (state == OPEN))
        self.state[parts] = state = np.where(updated, verdict, state)
        self.llr[parts] = np.where(updated, llr, self.llr[parts])
        level = self.level[parts]
        self.level[parts] = np.divide(self._upper[parts], count, out=level, where=follows_sums)
        if listens:
            self._stays_busy[parts] |= state == BUSY

        self.reason[parts] = 0
        settled = np.logical_and.reduceat(state, edges[:-1]).tolist()  # OPEN is 0
        slow = np.logical_or.reduceat(self._sizer.is_slow(llr, count, sizes[0]), edges[:-1])
        for i, window in enumerate(windows):
            if settled[i]:
                self._settled.add(window)
                self._sizer.learn(slow=slow.item(i))
            elif not waits[i]:
                self._give_reasons(window, blocked[edges[i] : edges[i + 1]], readings[i])

    def _give_reasons(self, window: int, blocked: Mask, reading: Reading | None) -> None:
        """Gives up on the open parts that are blocked, unless another centre may settle them."""
        parts = self.plan.parts(window)
        blocked &= self.state[parts] == OPEN
        if self._useless_looks[window] < self._max_useless_looks:
            blocked &= self._count[parts] > 0
        reason = self.reason[parts]
        reason[:] = np.where(self._doubt[parts], self._doubt[parts], doubts.SHORT) * blocked
        avoidable = doubts.depends_on_center(reason)
        needs_retune = avoidable.any() and not self._wanted(parts).any()
        if reading and needs_retune and self._tunings.can_avoid(window, reading.tuning):
            self.tuning_requests.append(Avoid(window, avoidable, reading.tuning))
            reason[avoidable] = self.llr[parts][avoidable] = 0
            self._listening.restart(window)

    def _wanted(self, parts: slice | Indexes) -> Mask:
        """The parts that need more looks: they have no verdict, and have not been given up."""
        return np.logical_not(np.logical_or(self.state[parts], self.reason[parts]))

    def _has_moved(self, window: int) -> bool:
        """Whether the window's next look will have another centre or gain than its last."""
        return not self._tunings.tuning(window)[0].is_like(self._last_tunings[window])

    def _awaits_turn(self, window: int, parts: slice, wanted: Mask) -> bool:
        """Whether the window's turn is over, and it looks idle so far."""
        if not self._listening.left_s(window) or self._listening.turn_left_s(window) > 1e-9:
            return False
        lower, count = self._lower[parts][wanted], self._count[parts][wanted]
        quiet = self.test.decide(self.test.model.llr(lower, count), count) == IDLE
        has_hint = self._bursts.evidence(parts)[wanted].max() >= BURST_HINT_NATS
        return bool((quiet | (count == 0)).all() and not has_hint)
