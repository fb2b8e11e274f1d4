"""The judge of a watch: a first verdict for each part, and then a CUSUM for each change."""

import math
from collections import OrderedDict

import numpy as np

from ccs_drivers.receiver import BLOCK_S, Ask, Floats, Look, Tuning
from ccs_hw.core.change import cusum, with_hysteresis
from ccs_hw.core.evidence import Model
from ccs_hw.scan.detector import BUSY, IDLE, OPEN
from ccs_hw.scan.floor import Level, UsuallyQuiet
from ccs_hw.scan.judge import Brief, Judge, discount

SHORTEST_LOOK_S, LONGEST_LOOK_S = 0.01, 0.05
"""A change is timed to the end of its look."""


class Watcher(Judge):
    def __init__(self, brief: Brief, *, false_change_s: float) -> None:
        super().__init__(brief)
        plan, model = self.plan, self.detector.model
        parts, exact = len(self.state), not self.receivers[0].span_hz
        reverse = Model(model.target_power, model.normal_power)
        self._rise, self._fall = (model, reverse) if exact else with_hysteresis(model)
        # Each part that is being heard has at most one chance of a false change in each block.
        at_once = min(parts, len(self.receivers) * int(np.diff(plan.starts).max(initial=1)))
        self.threshold = max(1.0, math.log(false_change_s * at_once / BLOCK_S))
        drift = min(self._rise.target_divergence, self._fall.llr(1.0, 1.0))
        per_second = 1 / BLOCK_S if exact else 0.8 * float((plan.high_hz - plan.low_hz).min())
        self.settle_s = self.threshold / drift / per_second
        """How long the weakest change takes to show."""
        self.look_s = min(max(self.settle_s, SHORTEST_LOOK_S), LONGEST_LOOK_S)

        self._rising, self._falling, self._count, self._quiet_s = np.zeros((4, parts))
        self.heard_s, self.busy_s = np.zeros((2, parts))
        self.last_busy_s = np.full(parts, math.nan)
        self._usually_quiet = UsuallyQuiet(model)
        self.now_s = 0.0
        self.longest_gap_s = 0.0
        self.last_heard: OrderedDict[int, float | None] = OrderedDict.fromkeys(range(plan.windows))
        """When each window was last heard, longest ago first."""

    def ask(self, window: int, receiver: int) -> Ask:
        # A radio cannot join two looks without a gap, so it takes all of --listen in one.
        whole_s = self.listen_s if self.receivers[receiver].live else 0.0
        return Ask(0.0, max(self.look_s, whole_s), split=True)

    def add(
        self, window: int, receiver: int, tuning: Tuning, look: Look, now_s: float
    ) -> list[int]:
        self._visit(window, now_s, look.heard_s)
        parts = self.plan.parts(window)
        floor = Level(look.floor or 1.0, math.inf)
        if look.spectrum is not None:
            chain = self.grounding.chain(receiver, tuning)
            spectrum = self._usually_quiet.part_of((chain, window), look.spectrum)
            floor = self.grounding.floors(chain).floor(window, spectrum, look.floor)
        self.floor = floor.power
        heard = look.count * len(look.energy)
        weight = discount(heard, floor.count)
        energy = weight * self.without_image(look.energy, look.count, look.image, floor.power)
        count = weight * look.count
        np.divide(
            look.energy.sum(axis=0), heard * floor.power, out=self.level[parts], where=heard > 0
        )

        rising, rise = cusum(self._rising[parts], self._rise.llr(energy, count))
        falling, _ = cusum(self._falling[parts], self._fall.llr(energy, count))
        loud = rise >= self.threshold
        self._quiet_s[parts] = quiet_s = np.where(loud, 0, self._quiet_s[parts] + look.heard_s)
        may_be_idle = ~loud & (quiet_s >= self.listen_s * (1 - 1e-9))
        state, llr = self.state[parts], self.llr[parts]
        rose = loud & (state != BUSY)
        fell = may_be_idle & (state == BUSY) & (falling >= self.threshold)
        state[rose], llr[rose] = BUSY, rise[rose]
        state[fell], llr[fell] = IDLE, -falling[fell]
        if not state.all():
            self._first_verdicts(parts, energy.sum(axis=0), count * len(energy), may_be_idle)
        self._rising[parts] = rising * ~(loud | fell)
        self._falling[parts] = falling * (~loud & (state == BUSY))

        self.heard_s[parts] += look.heard_s * (state != OPEN)
        self.busy_s[parts] += look.heard_s * (state == BUSY)
        self.last_busy_s[parts][state == BUSY] = now_s
        return [window]

    def spoil(self, window: int, receiver: int, look: Look, now_s: float) -> None:
        self._visit(window, now_s, look.heard_s)
        self._quiet_s[self.plan.parts(window)] = 0

    def score(self, window: int) -> tuple[float, float] | None:
        """How near a change is, as a share of the threshold. A first verdict is always near."""
        if window in self.abandoned:
            return None
        parts = self.plan.parts(window)
        evidence = self.shown_llr(parts)
        # Past the threshold, a fall is only waiting out --listen.
        nearest = float((evidence * (evidence < self.threshold)).max()) / self.threshold
        return nearest if self.state[parts].all() else 1.0, 0.0

    def shown_llr(self, parts: slice) -> Floats:
        return np.where(self.state[parts] == BUSY, self._falling[parts], self._rising[parts])

    def _visit(self, window: int, now_s: float, heard_s: float) -> None:
        if (last_s := self.last_heard.pop(window)) is not None:
            self.longest_gap_s = max(self.longest_gap_s, now_s - heard_s - last_s)
        self.last_heard[window] = now_s
        self.now_s = max(self.now_s, now_s)

    def _first_verdicts(
        self, parts: slice, energy: Floats, count: Floats, may_be_idle: np.typing.NDArray[np.bool_]
    ) -> None:
        """The test of a one-off scan, for the parts that have no verdict yet."""
        unknown = self.state[parts] == OPEN
        self.llr[parts] += unknown * self.detector.model.llr(energy, count)
        self._count[parts] += count
        verdict = self.detector.decide(self.llr[parts], self._count[parts])
        np.copyto(self.state[parts], verdict, where=unknown & ((verdict == BUSY) | may_be_idle))
