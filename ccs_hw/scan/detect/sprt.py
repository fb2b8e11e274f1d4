"""The judge of a one-off scan on IQ: sums the evidence of each part until it is settled."""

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
from ccs_hw.scan.detect.sequential_test import BUSY, IDLE, OPEN
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.reading import FADING_FRAMES, Reading
from ccs_hw.scan.schedule.tuning_requests import Avoid, TuningView

STIRRING = 5.0
"""With this evidence of a burst, which noise has once in 150 looks, a window keeps its turn."""
FRAMES_SLACK = 0.9
"""Looks come in whole frames, so this share of what was wanted is enough."""


class SprtDetector(Detector):
    def __init__(
        self,
        config: DetectorConfig,
        receivers: Sequence[ReceiverInfo],
        tunings: TuningView,
        sizer: LookSizer,
        listening: Listening,
        warn: Warn,
        *,
        tries: float,
    ) -> None:
        """`tries`: how many looks in a row may be of no use, before a window is given up."""
        super().__init__(config)
        self._receivers = receivers
        self._tunings = tunings
        self._sizer = sizer
        self._listening = listening
        self._warn = warn
        self._tries = tries
        parts = len(self.state)
        self._energy, self._sure, self._count = np.zeros((3, parts))
        """The sums of the readings from the latest tuning."""
        self._bursts = Bursts(self.test, parts, listening.seconds)
        self._least = np.zeros(parts)
        """The count that a part needs before it can be idle."""
        self._latest = np.full(parts, math.nan)
        self._final = np.zeros(parts, bool)
        """Busy on evidence that the sums do not show: a burst, or an earlier tuning."""
        self._barred = np.zeros(parts, bool)
        """A signal may have gone unseen, so this tuning cannot call them idle."""
        self._doubt = np.zeros(parts, np.int16)
        self._last_tunings: dict[int, Tuning] = {}
        self._useless: Counter[int] = Counter()
        self._settled: set[int] = set()
        """Windows in which every part has a verdict."""

    def ask(self, window: int, receiver: int) -> LookSize:
        info, parts = self._receivers[receiver], self.plan.parts(window)
        widths_hz = self.plan.widths_hz[parts]
        per_sample = min(widths_hz.tolist()) / info.sample_rate_hz / 2  # a taper takes half
        need: Floats | float
        if window not in self._last_tunings:
            need = self._sizer.first(len(widths_hz), per_sample)
        elif self._count[parts][wanted := self._wanted(parts)].any() and not self._moved(window):
            need = self._sizer.further(self.llr[parts], self._count[parts], wanted)
            need = np.maximum(need, (self._least[parts] - self._count[parts]) * wanted)
        else:
            need = self._sizer.first(max(1, int(wanted.sum())), per_sample) * wanted.astype("f8")
        # A part's samples count for less, the larger it is beside the span that gives its floor.
        need = need * (1 + widths_hz / info.span_hz)
        listening = self._listening
        return LookSize(need, listening.look_s(window), listening.left_s(window) > 0)

    def holds(self, window: int, receiver: int) -> bool:
        return self._listening.is_amid(window)

    def add(self, reading: Reading) -> Mask | None:
        return self._add([reading])[0]

    def add_all(self, readings: Sequence[Reading]) -> list[Mask | None]:
        """Short looks at different windows are judged together, with their parts side by side."""
        ons: list[Mask | None] = []
        together: dict[int, Reading] = {}
        for reading in readings:
            alone = len(reading.energy) > 1 or self._listening.seconds > 0
            if together and (alone or reading.window in together):
                ons, together = ons + self._add([*together.values()]), {}
            if alone:
                ons += self._add([reading])
            else:
                together[reading.window] = reading
        return ons + (self._add([*together.values()]) if together else [])

    def score(self, window: int) -> tuple[float, float] | None:
        listens = self._listening.hears_out and self._listening.left_s(window)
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

    def shown_level(self, parts: slice) -> Floats:
        """While it listens, that of the latest look."""
        return np.where(np.isnan(self._latest[parts]), self.level[parts], self._latest[parts])

    def run_out(self, window: int) -> None:
        super().run_out(window)
        if self._listening.to_the_end and window in self._last_tunings:
            self._listening.end(window)
            self._decide([window], self.plan.parts(window), [None])
        parts = self.plan.parts(window)
        unsettled = self._wanted(parts)
        lost = ((self._count[parts] == 0) | self._barred[parts]) & (self._doubt[parts] != 0)
        self.reason[parts][unsettled] = np.where(lost, self._doubt[parts], doubts.SHORT)[unsettled]
        if (unsettled & ~lost).any():
            self._warn("the recording ended before every channel was settled")

    def next_round(self) -> list[int]:
        return [window for window in self._listening.next_turns() if window not in self.ended]

    def reopen(self, window: int, spurious: Mask) -> None:
        super().reopen(window, spurious)
        parts = self.plan.parts(window)
        self._settled.discard(window)
        self._listening.again(window)
        self._final[parts][spurious], self._doubt[parts][spurious] = False, doubts.SPURIOUS
        for sums in (self._energy, self._sure, self._count):
            sums[parts][spurious] = 0
        self._bursts.forget(parts.start + np.flatnonzero(spurious))

    def _wanted(self, parts: slice | Indexes) -> Mask:
        return np.logical_not(np.logical_or(self.state[parts], self.reason[parts]))

    def _moved(self, window: int) -> bool:
        return not self._tunings.tuning(window)[0].is_like(self._last_tunings[window])

    def _awaits_turn(self, window: int, parts: slice, wanted: Mask) -> bool:
        """Its turn is up, and it looks idle so far."""
        if not self._listening.left_s(window) or self._listening.turn_left_s(window) > 1e-9:
            return False
        sure, count = self._sure[parts][wanted], self._count[parts][wanted]
        quiet = self.test.decide(self.test.model.llr(sure, count), count) == IDLE
        stirs = self._bursts.evidence(parts)[wanted].max() >= STIRRING
        return bool((quiet | (count == 0)).all() and not stirs)

    def _add(self, readings: Sequence[Reading]) -> list[Mask | None]:
        windows = [reading.window for reading in readings]
        parts, sizes = self.plan.parts_of(windows), [one.count.shape[1] for one in readings]
        scaled = [self._note(reading) for reading in readings]
        columns = *zip(*scaled, strict=True), [reading.count for reading in readings]
        energy, sure, counts = (np.concatenate(c, axis=1) if len(c) > 1 else c[0] for c in columns)
        count, total, heard = counts.sum(axis=0), energy.sum(axis=0), counts > 0
        block_s, floor_count = np.array(
            [(0 if one.revises else one.block_s, one.floor_count) for one in readings]
        ).T.repeat(sizes, axis=1)
        self.heard_s[parts] += block_s * heard.sum(axis=0)
        share = discount(count, floor_count)
        self._energy[parts] += share * total
        self._sure[parts] += share * sure.sum(axis=0)
        self._count[parts] += share * count

        on, first = None, readings[0]
        if self._listening.left_s(first.window) or (first.revises and self._listening.seconds):
            own = self.plan.parts(first.window)
            on = self._seek_bursts(own, first, *scaled[0])
            np.divide(total, count, out=self._latest[own], where=count > 0)
            if self._listening.add(first):
                self._warn(
                    "the samples came with gaps, so --listen counts only the time that was heard"
                )
        ends = list(itertools.accumulate(sizes, initial=0))
        of_use = np.logical_or.reduceat(self._wanted(parts) & (count > 0), ends[:-1]).tolist()
        for reading, is_of_use in zip(readings, of_use, strict=True):
            if is_of_use:
                self._useless.pop(reading.window, None)
            elif not self._moved(reading.window):
                self._useless[reading.window] += 1
        self._decide(windows, parts, readings)
        if on is None:
            on = (self.state[parts] == BUSY) & heard
        any_on = np.logical_or.reduceat(on.any(axis=0), ends[:-1]).tolist()
        return [
            on[:, ends[at] : ends[at + 1]] if is_on else None for at, is_on in enumerate(any_on)
        ]

    def _note(self, reading: Reading) -> tuple[Floats, Floats]:
        """Takes in all of a reading but its sums, and returns its two energies."""
        window, parts = reading.window, self.plan.parts(reading.window)
        self._settled.discard(window)
        if moved := not self._last_tunings.setdefault(window, reading.tuning).is_like(
            reading.tuning
        ):
            # At another centre or gain. What is settled stands.
            self._last_tunings[window] = reading.tuning
            self._final[parts] |= self.state[parts] == BUSY
            self._bursts.restart(parts)
            self._least[parts] = self._barred[parts] = False
        if moved or reading.revises:
            self._energy[parts] = self._sure[parts] = self._count[parts] = 0
        if reading.revises:
            self.state[parts][self.state[parts] == IDLE] = OPEN
        if reading.doubt is not None:
            if moved:  # a new tuning's doubts replace the old one's
                self._doubt[parts] *= reading.doubt == 0
            self._doubt[parts] |= reading.doubt
            self._barred[parts] |= reading.may_hide_signal
        if reading.fading is not None and reading.detail:
            looks = FRAMES_SLACK * FADING_FRAMES / reading.detail.spectra.frames
            enough = looks * reading.count.sum(axis=0) * reading.fading
            self._least[parts] = np.maximum(self._least[parts], enough)
        return self._scaled(reading, parts)

    def _seek_bursts(
        self, parts: slice, reading: Reading, energy: Floats, sure: Floats
    ) -> Mask | None:
        final = self._final[parts]
        found = self._bursts.seek(parts, reading, energy, sure, final)
        self._barred[parts] |= found.perhaps & (self._doubt[parts] != 0)
        self.state[parts][found.new], self.llr[parts][found.new] = BUSY, found.evidence[found.new]
        final |= found.new
        np.copyto(self.level[parts], found.level, where=final & ~np.isnan(found.level))
        return found.on

    def _decide(
        self, windows: Sequence[int], parts: slice | Indexes, readings: Sequence[Reading | None]
    ) -> None:
        model, doubt = self.test.model, self._doubt[parts]
        energy, count = self._energy[parts], self._count[parts]
        llr = model.llr(energy, count)
        verdict = self.test.decide(llr, count)
        stuck = (count == 0) | (self._barred[parts] & (verdict == IDLE))
        if doubt.any():
            # It takes the highest floor to show a part busy, and the lowest to show it idle.
            sure_llr = model.llr(self._sure[parts], count)
            sure_verdict = self.test.decide(sure_llr, count)
            stuck |= (verdict == BUSY) & (sure_verdict == IDLE)
            verdict[(verdict == BUSY) & (sure_verdict != BUSY)] = OPEN
            llr = np.where(llr > 0, np.maximum(sure_llr, 0), llr)
        # Nothing is idle while it listens, or if it clipped and is to be heard with less gain.
        listening = self._listening.left_s(windows[0]) > 0
        waits = [
            listening or bool(reading and reading.clipped and self._moved(window))
            for window, reading in zip(windows, readings, strict=True)
        ]
        sizes = [self.plan.starts[window + 1] - self.plan.starts[window] for window in windows]
        early = (count < self._least[parts]) | np.array(waits).repeat(sizes)
        verdict[stuck | ((verdict == IDLE) & early)] = OPEN

        # A verdict stands, with the evidence that gave it, until the opposite one is reached.
        state, steady = self.state[parts], ~self._final[parts] & (count > 0)
        current = steady & ((verdict != OPEN) | (state == OPEN))
        self.state[parts] = state = np.where(current, verdict, state)
        self.llr[parts] = np.where(current, llr, self.llr[parts])
        self.level[parts] = np.divide(energy, count, out=self.level[parts], where=steady)
        if listening:
            self._final[parts] |= state == BUSY
        self.reason[parts] = 0
        ends = list(itertools.accumulate(sizes, initial=0))
        settled = np.logical_and.reduceat(state, ends[:-1]).tolist()
        slow = np.logical_or.reduceat(self._sizer.is_slow(llr, count, sizes[0]), ends[:-1]).tolist()
        for at, window in enumerate(windows):
            if settled[at]:
                self._settled.add(window)
                self._sizer.learn(slow=slow[at])
            elif not waits[at]:
                self._give_reasons(window, stuck[ends[at] : ends[at + 1]], readings[at])

    def _give_reasons(self, window: int, stuck: Mask, reading: Reading | None) -> None:
        """To the parts that more of the same looks would not settle. Another centre may."""
        parts = self.plan.parts(window)
        stuck &= self.state[parts] == OPEN
        if self._useless[window] < self._tries:
            stuck &= self._count[parts] > 0
        reason = self.reason[parts]
        reason[:] = np.where(self._doubt[parts], self._doubt[parts], doubts.SHORT) * stuck
        local = doubts.depends_on_center(reason)
        only_local = local.any() and not self._wanted(parts).any()
        if reading and only_local and self._tunings.can_avoid(window, reading.tuning):
            self.tuning_requests.append(Avoid(window, local, reading.tuning))
            reason[local] = self.llr[parts][local] = 0
            self._listening.again(window)
