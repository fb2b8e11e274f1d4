"""The judge of a one-off scan on IQ: sums the evidence of each part until it is settled."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import Ask, Floats, Mask, Tuning
from ccs_drivers.source import ReceiverInfo
from ccs_hw.core.change import cusum, on_air
from ccs_hw.scan.floor.reading import FADING_FRAMES, SHORT, Reading
from ccs_hw.scan.judge.base import Brief, Judge, discount, is_local
from ccs_hw.scan.judge.detector import BUSY, IDLE, OPEN
from ccs_hw.scan.judge.listening import Listening
from ccs_hw.scan.judge.sizer import Sizer
from ccs_hw.scan.schedule.vantage import Vantage


class Ledger(Judge):
    def __init__(
        self,
        brief: Brief,
        receivers: Sequence[ReceiverInfo],
        vantage: Vantage,
        sizer: Sizer,
        listening: Listening,
        warn: Warn,
        *,
        tries: float,
    ) -> None:
        """`tries`: how many looks in a row may be of no use, before a window is given up."""
        super().__init__(brief)
        self._receivers = receivers
        self._vantage = vantage
        self._sizer = sizer
        self._listening = listening
        self._warn = warn
        self._tries = tries
        parts = len(self.state)
        self._sums = np.zeros((3, parts))
        """Energy, sure energy and count."""
        self._bursts = np.zeros((5, parts))
        """The CUSUM of each energy, how much likelier on is than off, and the energy and count
        of the time on."""
        self._least = np.zeros(parts)
        """The count that a part needs before it can be idle."""
        self._latest = np.full(parts, math.nan)
        self._final = np.zeros(parts, bool)
        """Busy on evidence that the sums do not show: a burst, or an earlier tuning."""
        self._barred = np.zeros(parts, bool)
        """A signal may have gone unseen, so this tuning cannot call them idle."""
        self._doubt = np.zeros(parts, np.int8)
        self._tunings: dict[int, Tuning] = {}
        self._useless: Counter[int] = Counter()

    def ask(self, window: int, receiver: int) -> Ask:
        info, parts = self._receivers[receiver], self.plan.parts(window)
        wanted, count = self._wanted(parts), self._sums[2, parts]
        widths_hz = self.plan.high_hz[parts] - self.plan.low_hz[parts]
        if count[wanted].any() and not self._moved(window):
            need = self._sizer.further(self.llr[parts], count, wanted)
            need = np.maximum(need, (self._least[parts] - count) * wanted)
        else:
            per_sample = float(widths_hz.min()) / info.sample_rate_hz / 2  # a taper takes half
            need = self._sizer.first(max(1, int(wanted.sum())), per_sample) * wanted.astype("f8")
        # A part's samples count for less, the larger it is beside the span that gives its floor.
        need *= 1 + widths_hz / info.span_hz
        listening = self._listening
        return Ask(need, max(listening.turn_left_s(window), 0), listening.left_s(window) > 0)

    def holds(self, window: int, receiver: int) -> bool:
        return self._listening.is_amid(window)

    def add(self, reading: Reading) -> Mask | None:
        window, parts = reading.window, self.plan.parts(reading.window)
        energy, sure = self._scaled(reading, parts)
        state, count = self.state[parts], reading.count.sum(axis=0)
        if not self._tunings.setdefault(window, reading.tuning).is_like(reading.tuning):
            self._tunings[window] = reading.tuning
            self._start_again(parts)
        if reading.revises:
            state[state == IDLE] = OPEN
            self._sums[:, parts] = 0
        else:
            self.heard_s[parts] += reading.block_s * (reading.count > 0).sum(axis=0)
        if reading.doubt is not None:
            np.copyto(self._doubt[parts], reading.doubt, where=reading.doubt != 0)
        if reading.barred is not None:
            self._barred[parts] |= reading.barred
        if reading.fading is not None and reading.detail:
            enough = 0.9 * count * FADING_FRAMES / reading.detail.spectra.frames
            self._least[parts] = np.maximum(self._least[parts], enough * reading.fading)
        heard = np.array((energy.sum(axis=0), sure.sum(axis=0), count))
        self._sums[:, parts] += heard * discount(count, reading.floor_count)

        on = None
        if self._listening.left_s(window) or (reading.revises and self._listening.seconds):
            on = self._seek_bursts(parts, reading, energy, sure)
            np.divide(heard[0], count, out=self._latest[parts], where=count > 0)
        if self._listening.add(reading):
            self._warn(
                "the samples came with gaps, so --listen counts only the time that was heard"
            )
        if count[self._wanted(parts)].any():
            self._useless.pop(window, None)
        elif self._vantage.tuning(window)[0].is_like(reading.tuning):
            self._useless[window] += 1
        self._judge(window, reading)
        if on is None and (state == BUSY).any():
            on = (state == BUSY) & (reading.count > 0)
        return on if on is not None and on.any() else None

    def score(self, window: int) -> tuple[float, float] | None:
        parts = self.plan.parts(window)
        wanted = self._wanted(parts)
        evidence = self.sign * self.llr[parts][wanted]
        if window in self.ended or (len(evidence) and self._awaits_turn(window, parts, wanted)):
            return None
        if not len(evidence):
            return (
                (0.0, 0.0) if self._listening.hears_out and self._listening.left_s(window) else None
            )
        ranks = evidence + self.plan.log_priors[parts][wanted]
        return max(ranks.tolist()), max(evidence.tolist())

    def shown_level(self, parts: slice) -> Floats:
        """While it listens, that of the latest look."""
        return np.where(np.isnan(self._latest[parts]), self.level[parts], self._latest[parts])

    def run_out(self, window: int) -> None:
        super().run_out(window)
        if self._listening.to_the_end and window in self._tunings:
            self._listening.end(window)
            self._judge(window, None)
        parts = self.plan.parts(window)
        unsettled = self._wanted(parts)
        lost = ((self._sums[2, parts] == 0) | self._barred[parts]) & (self._doubt[parts] != 0)
        self.reason[parts][unsettled] = np.where(lost, self._doubt[parts], SHORT)[unsettled]
        if (unsettled & ~lost).any():
            self._warn("the recording ended before every channel was settled")

    def next_round(self) -> list[int]:
        return [window for window in self._listening.next_turns() if window not in self.ended]

    def acquit(self, window: int, ghosts: Mask, llr: Floats, level: Floats) -> None:
        super().acquit(window, ghosts, llr, level)
        parts = self.plan.parts(window)
        self._final[parts][ghosts] = False
        self._sums[:, parts][:, ghosts] = self._bursts[:, parts][:, ghosts] = 0

    def _wanted(self, parts: slice) -> Mask:
        return np.logical_not(np.logical_or(self.state[parts], self.reason[parts]))

    def _moved(self, window: int) -> bool:
        return not self._vantage.tuning(window)[0].is_like(self._tunings[window])

    def _awaits_turn(self, window: int, parts: slice, wanted: Mask) -> bool:
        """Its turn is up, and it looks idle so far."""
        if not self._listening.left_s(window) or self._listening.turn_left_s(window) > 1e-9:
            return False
        _, sure, count = self._sums[:, parts][:, wanted]
        quiet = self.detector.decide(self.detector.model.llr(sure, count), count) == IDLE
        return bool((quiet | (count == 0)).all() and self._bursts[1, parts][wanted].max() < 5)

    def _start_again(self, parts: slice) -> None:
        """At another centre or gain. What is settled stands."""
        self._final[parts] |= self.state[parts] == BUSY
        self._sums[:, parts] = self._bursts[:2, parts] = self._least[parts] = 0
        self._barred[parts] = False

    def _seek_bursts(
        self, parts: slice, reading: Reading, energy: Floats, sure: Floats
    ) -> Mask | None:
        model, bursts = self.detector.model, self._bursts[:, parts]
        bound = self.detector.burst_bound(self._listening.seconds / reading.block_s)
        evidence = model.llr(sure, reading.count)
        bursts[1], peak = cusum(bursts[1], evidence)
        if energy is not sure:
            bursts[0], raw_peak = cusum(bursts[0], model.llr(energy, reading.count))
            self._barred[parts] |= (raw_peak >= bound) & (self._doubt[parts] != 0)
        state, llr, final = self.state[parts], self.llr[parts], self._final[parts]
        new = (peak >= bound) & ~final
        final |= new
        state[new], llr[new], bursts[2, new] = BUSY, peak[new], -bound / 2
        if not final.any():
            return None
        on = np.zeros(sure.shape, bool)
        on[:, final], bursts[2, final] = on_air(evidence[:, final], bound / 2, bursts[2, final])
        late = new & ~on.any(axis=0)  # most of its evidence came in the look before
        on[evidence[:, late].argmax(axis=0), late] = True
        on &= reading.count > 0
        bursts[3:] += (energy * on).sum(axis=0), (reading.count * on).sum(axis=0)
        np.divide(bursts[3], bursts[4], out=self.level[parts], where=final & (bursts[4] > 0))
        return on

    def _judge(self, window: int, reading: Reading | None) -> None:
        parts, model = self.plan.parts(window), self.detector.model
        energy, sure, count = self._sums[:, parts]
        llr = model.llr(energy, count)
        verdict = self.detector.decide(llr, count)
        stuck = (count == 0) | (self._barred[parts] & (verdict == IDLE))
        if self._doubt[parts].any():
            # It takes the highest floor to show a part busy, and the lowest to show it idle.
            sure_llr = model.llr(sure, count)
            sure_verdict = self.detector.decide(sure_llr, count)
            stuck |= (verdict == BUSY) & (sure_verdict == IDLE)
            verdict[(verdict == BUSY) & (sure_verdict != BUSY)] = OPEN
            llr = np.where(llr > 0, np.maximum(sure_llr, 0), llr)
        verdict[stuck | ((verdict == IDLE) & (count < self._least[parts]))] = OPEN
        # What a clipped look leaves quiet is heard again, where the gain has come down for it.
        again = bool(reading and reading.clipped and self._moved(window))
        if (listening := self._listening.left_s(window)) or again:
            verdict[verdict == IDLE] = OPEN

        # A verdict stands, with the evidence that gave it, until the opposite one is reached.
        state, steady = self.state[parts], ~self._final[parts] & (count > 0)
        current = steady & ((verdict != OPEN) | (state == OPEN))
        np.copyto(state, verdict, where=current)
        np.copyto(self.llr[parts], llr, where=current)
        np.divide(energy, count, out=self.level[parts], where=steady)
        if listening:
            self._final[parts] |= state == BUSY
        reason = self.reason[parts]
        if state.all():
            reason[:] = 0
            self._sizer.learn(llr, count)
            return
        stuck &= (state == OPEN) & (not listening and not again)
        if self._useless[window] < self._tries:
            stuck &= count > 0
        reason[:] = np.where(self._doubt[parts], self._doubt[parts], SHORT) * stuck
        local = is_local(reason)
        only_local = local.any() and not self._wanted(parts).any()
        if reading and only_local and self._vantage.move_off(window, local, reading.tuning):
            reason[local] = self.llr[parts][local] = 0
            self._listening.again(window)
