"""The judge of a one-off scan on IQ: sums the evidence of each part until it is settled.

Raw sums are kept, so that a window is judged again without a retune when its floor turns out to
have been a signal.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ccs_drivers.receiver import BLOCK_S, Ask, Floats, Look, Spectrum, Tuning
from ccs_drivers.units import format_hz
from ccs_hw.core.change import cusum
from ccs_hw.scan.detector import BUSY, IDLE, OPEN
from ccs_hw.scan.floor import EXACT, Level
from ccs_hw.scan.grounding import Chain
from ccs_hw.scan.judge import Brief, Judge, discount
from ccs_hw.scan.plan import clear_of_carriers
from ccs_hw.scan.sizer import Sizer

MAX_RECENTERS = 6
MAX_SPOILED = 3

Place = tuple[int, int, float, float]
"""A window as one receiver heard it: window, receiver, centre and attenuation."""


@dataclass
class Hearing:
    """The sums of all the looks at one place."""

    chain: Chain
    energy: Floats
    count: Floats
    image: Floats | None = None
    spectrum: Spectrum | None = None
    known_floor: float | None = None
    floor: Level = EXACT
    heard_s: float = 0.0
    burst: Floats | None = None

    def add(self, look: Look) -> None:
        self.energy += look.energy.sum(axis=0)
        self.count += look.count * len(look.energy)
        self.heard_s += look.heard_s
        self.known_floor = look.floor
        if look.image is not None:
            self.image = look.image.sum(axis=0) + (0 if self.image is None else self.image)
        if (new := look.spectrum) and (old := self.spectrum):
            new = Spectrum(new.center_hz, old.energy + new.energy, old.count + new.count)
        self.spectrum = new


class Ledger(Judge):
    def __init__(self, brief: Brief, *, skims: bool) -> None:
        super().__init__(brief)
        parts = len(self.state)
        live = self.receivers[0].live
        self._sizer = Sizer(self.detector, skims=skims and self.sign > 0, live=live)
        self._priors = self.plan.log_priors()
        self._count = np.zeros(parts)
        self._final = np.zeros(parts, bool)
        """Busy on evidence that the sums do not show: a burst, or an earlier tuning."""
        self._hidden = np.zeros(parts, bool)
        """A signal may be under the DC spike, so this tuning cannot call them idle."""
        self._masked = np.zeros(parts, bool)
        """No more samples at this tuning would settle them."""
        self._hearings: dict[int, dict[Place, Hearing]] = {}
        self._centers_tried: dict[int, list[float]] = {}
        self._spoiled: Counter[int] = Counter()

    def ask(self, window: int, receiver: int) -> Ask:
        info, parts = self.receivers[receiver], self.plan.parts(window)
        to_listen_s = self._to_listen_s(window, receiver)
        wanted, count = self._wanted(parts), self._count[parts]
        widths_hz = self.plan.high_hz[parts] - self.plan.low_hz[parts]
        if count[wanted].any():
            need = self._sizer.further(self.llr[parts], count, wanted)
        else:
            per_sample = float(widths_hz.min()) / info.sample_rate_hz / 2  # a taper takes half
            need = self._sizer.first(int(wanted.sum()), per_sample) * wanted.astype(np.float64)
        # A part's samples count for less, the larger it is beside the span that gives its floor.
        return Ask(need * (1 + widths_hz / info.span_hz * info.live), to_listen_s, to_listen_s > 0)

    def holds(self, window: int, receiver: int) -> bool:
        return 0 < self._to_listen_s(window, receiver) < self.listen_s

    def add(
        self, window: int, receiver: int, tuning: Tuning, look: Look, now_s: float
    ) -> list[int]:
        parts = self.plan.parts(window)
        listening = self._to_listen_s(window, receiver) > 0
        place = (window, receiver, tuning.center_hz, tuning.attenuation_db)
        hearings = self._hearings.setdefault(window, {})
        if (hearing := hearings.get(place)) is None:
            chain = self.grounding.chain(receiver, tuning)
            hearing = hearings[place] = Hearing(chain, *np.zeros((2, len(look.count))))
        elif listening and not look.gapless:
            self.warn("the samples came with gaps, so --listen counts only the time that was heard")
        hearing.add(look)
        self._find_floor(place, hearing)
        self.floor = hearing.floor.power
        if listening:
            self._test_for_bursts(parts, hearing, look)
        if look.hidden is not None and window not in self._centers_tried:
            self._hidden[parts] |= look.hidden
        self._judge(window)
        return [window, *self._judge_again(hearing.chain)]

    def spoil(self, window: int, receiver: int, look: Look, now_s: float) -> None:
        # What spoiled the look may be the very burst that --listen is for. Without it, a radio
        # gets a few more tries, and a recording all that it has left.
        self._spoiled[window] += 1
        if self.listen_s or (
            self.receivers[receiver].live and self._spoiled[window] >= MAX_SPOILED
        ):
            self.abandoned.add(window)

    def score(self, window: int) -> tuple[float, float] | None:
        parts = self.plan.parts(window)
        wanted = self._wanted(parts)
        evidence = self.sign * self.llr[parts][wanted]
        if not len(evidence) or window in self.abandoned:
            return None
        return max((evidence + self._priors[parts][wanted]).tolist()), max(evidence.tolist())

    def _wanted(self, parts: slice) -> np.typing.NDArray[np.bool_]:
        return np.logical_not(np.logical_or(self.state[parts], self._masked[parts]))

    def _to_listen_s(self, window: int, receiver: int | None = None) -> float:
        """What is left of --listen for a receiver here; nothing once any has heard it out."""
        if not self.listen_s:
            return 0.0
        hearings = self._hearings.get(window, {})
        if any(hearing.heard_s >= self.listen_s * (1 - 1e-9) for hearing in hearings.values()):
            return 0.0
        tuning = self.tuning(window)[0]
        own = hearings.get((window, receiver or 0, tuning.center_hz, tuning.attenuation_db))
        return self.listen_s - (own.heard_s if own else 0)

    def _find_floor(self, place: Place, hearing: Hearing) -> None:
        if hearing.spectrum is None:
            hearing.floor = Level(hearing.known_floor or 1.0, math.inf)
        else:
            floors = self.grounding.floors(hearing.chain)
            hearing.floor = floors.floor(place, hearing.spectrum, hearing.known_floor)

    def _test_for_bursts(self, parts: slice, hearing: Hearing, look: Look) -> None:
        """A burst may start in any block, so the threshold grows with the log of their number."""
        energy = self.without_image(look.energy, look.count, look.image, hearing.floor.power)
        carried = np.zeros(len(look.count)) if hearing.burst is None else hearing.burst
        hearing.burst, peak = cusum(carried, self.detector.model.llr(energy, look.count))
        bound = self.detector.surety + math.log1p(self.listen_s / BLOCK_S)
        new = (peak >= bound) & ~self._final[parts]
        self._final[parts] |= new
        self.state[parts][new] = BUSY
        self.llr[parts][new] = peak[new]
        # The burst's own level: the mean of the blocks that are near its strongest.
        levels = energy[:, new] / look.count[new]
        strong = levels >= 0.25 * levels.max(axis=0)
        self.level[parts][new] = (levels * strong).sum(axis=0) / strong.sum(axis=0)

    def _judge(self, window: int) -> None:
        parts, model = self.plan.parts(window), self.detector.model
        energy, clean, count = np.zeros((3, parts.stop - parts.start))
        has_image = False
        for hearing in self._hearings[window].values():
            floor, weight = hearing.floor.power, discount(hearing.count, hearing.floor.count)
            energy += weight / floor * hearing.energy
            count += weight * hearing.count
            has_image |= hearing.image is not None
            clean += weight * self.without_image(
                hearing.energy, hearing.count, hearing.image, floor
            )
        llr = model.llr(energy, count)
        verdict = self.detector.decide(llr, count)
        masked = (count == 0) | (self._hidden[parts] & (verdict == IDLE))
        if has_image:
            # Only what is too strong for an image is busy, and only what is quiet with it is idle.
            clean_llr = model.llr(clean, count)
            clean_verdict = self.detector.decide(clean_llr, count)
            masked |= (verdict == BUSY) & (clean_verdict == IDLE)
            verdict[(verdict == BUSY) & (clean_verdict != BUSY)] = OPEN
            llr = np.where(llr > 0, np.maximum(clean_llr, 0), llr)
        if self._to_listen_s(window):
            verdict[verdict == IDLE] = OPEN
            masked[:] = False
        verdict[masked] = OPEN

        # A verdict stands, with the evidence that gave it, until the opposite one is reached.
        state, steady = self.state[parts], ~self._final[parts] & (count > 0)
        current = steady & ((verdict != OPEN) | (state == OPEN))
        np.copyto(state, verdict, where=current)
        np.copyto(self.llr[parts], llr, where=current)
        np.divide(energy, count, out=self.level[parts], where=steady)
        self._count[parts] = count
        self._masked[parts] = masked = masked & (state == OPEN)
        if state.all():
            self._sizer.learn(llr, count)
        elif masked.any() and not self._wanted(parts).any():
            self._hear_from_elsewhere(window)

    def _judge_again(self, chain: Chain) -> list[int]:
        undercut, windows = self.grounding.floors(chain).undercut, []
        while undercut:
            place = undercut.pop()  # a detour's is a bare centre
            if isinstance(place, tuple) and place in self._hearings.get(window := place[0], {}):
                self._find_floor(place, self._hearings[window][place])
                state = self.state[self.plan.parts(window)]
                state[state == IDLE] = OPEN
                self._judge(window)
                windows.append(window)
        return windows

    def _hear_from_elsewhere(self, window: int) -> None:
        """Move the centre, and with it the DC spike and every image, off the masked parts."""
        parts = self.plan.parts(window)
        masked = self._masked[parts]
        low_hz, high_hz = self.plan.low_hz[parts][masked], self.plan.high_hz[parts][masked]
        able = [self.receivers[receiver] for receiver in self.plan.heard_by[window]]
        info = min(able, key=lambda info: sum(high - low for low, high in info.reach_hz))
        tried = self._centers_tried.setdefault(window, [self.plan.centers_hz[window]])
        if not info.live or len(tried) > MAX_RECENTERS:
            self.warn(
                f"{len(low_hz)} channel(s) from {format_hz((low_hz[0] + high_hz[0]) / 2)} are "
                "unknown: what is there could be the receiver's image of a stronger signal"
            )
            return
        if len(tried) == 1 and (masked & ~self._hidden[parts]).any():
            # From their middle, the masked parts mirror on to each other, not on to the signal.
            center_hz = clear_of_carriers((low_hz.min() + high_hz.max()) / 2, low_hz, high_hz, info)
        else:
            side = (-1) ** len(tried)
            edge_hz = high_hz[0] if side > 0 else low_hz[0]
            center_hz = round(edge_hz + side * 0.031 * len(tried) * info.span_hz)
        lowest_hz, highest_hz = min(
            info.reach_hz, key=lambda r: max(r[0] - tried[0], tried[0] - r[1])
        )
        center_hz = min(max(center_hz, math.ceil(lowest_hz)), math.floor(highest_hz))
        tried.append(center_hz)
        self.recenter(window, center_hz, "to tell a signal from an image or the DC spike")
        del self._hearings[window]
        self._final[parts] |= self.state[parts] == BUSY
        self.llr[parts][masked] = self._count[parts] = 0
        self._hidden[parts] = masked[:] = False
