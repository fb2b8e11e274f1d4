"""A scan that reports changes until it is stopped."""

import math
from typing import Any

import numpy as np

from ccs_drivers.errors import InputError
from ccs_drivers.receiver import BLOCK_S
from ccs_drivers.units import format_seconds
from ccs_hw.core.change import with_hysteresis
from ccs_hw.core.evidence import Model
from ccs_hw.core.search import Policy
from ccs_hw.scan.assemble.air import Air
from ccs_hw.scan.assemble.common import Assembly
from ccs_hw.scan.assemble.listing import watch_listing
from ccs_hw.scan.assemble.order import Order
from ccs_hw.scan.findings.findings import Targets
from ccs_hw.scan.findings.listing import Listing
from ccs_hw.scan.findings.occupancy import Occupancy
from ccs_hw.scan.findings.recorder import Recorder, Write
from ccs_hw.scan.findings.verdicts import Verdicts
from ccs_hw.scan.floor.reading import Reading
from ccs_hw.scan.judge.base import Brief, Judge
from ccs_hw.scan.judge.watcher import Changes, Watcher
from ccs_hw.scan.schedule.patrol import BURST_S, EvenRound, LearningRound, Patrol
from ccs_hw.scan.schedule.rounds import Rounds, heard_within, radio_seconds
from ccs_hw.scan.schedule.stays import Stays

SHORTEST_LOOK_S, LONGEST_LOOK_S = 0.01, 0.05
"""Of a watch that has nowhere else to be. A change is timed to the end of its look."""
GLANCE = 1 / 8
"""Otherwise a look is this share of the time that the weakest change takes to show."""
STREAMED_S = 0.02
"""A radio that streams, as it does for --save, delivers about this much at once after a retune."""


class Watch(Assembly):
    rounds: Rounds
    patrol: Patrol

    def __init__(self, order: Order, air: Air) -> None:
        super().__init__(order, air)
        if order.policy:
            raise InputError("a watch keeps its own schedule, and takes no policy")
        self.watchers: list[Watcher] = []
        """The first gives the verdicts, and the last names the targets."""
        self.changes = {
            brief.detector: self._changes(brief.detector.model) for brief in self.briefs
        }
        self.settle_s = max(map(self._settle_s, self.changes.values()))
        self.stays = self.is_sweep or self.plan.windows <= len(air.receivers) or not air.live
        hold_s = self.settings.listen_s
        self.look_s = min(max(self.settle_s, SHORTEST_LOOK_S), LONGEST_LOOK_S)
        if air.recording:  # as a one-off scan hears it, so that both list the same
            self.look_s = LONGEST_LOOK_S
        look_s = self.look_s
        if air.live:  # it cannot join two looks without a gap, so it takes all of --listen in one
            look_s = self.look_s = max(look_s, hold_s)
            look_s = radio_seconds(look_s, air.receivers[0].sample_rate_hz)
        visit_s = look_s * math.ceil(max(self.settle_s, hold_s, self.look_s) / self.look_s)
        if not self.stays:
            look_s = radio_seconds(self._glance_s(0.0), air.receivers[0].sample_rate_hz)
        asked = self.settings.revisit_s, self.settings.retune_cost_s
        self.rounds = Rounds(self.plan, len(air.receivers), look_s, visit_s, *asked)
        self._saving = Stays(self.vantage, 2 * max(self.settle_s, self.look_s))
        self.rounds.held = self._saving
        self._slots = self.rounds.slots(len(air.receivers))

    def judge(self, brief: Brief) -> Judge:
        changes, price_s = self.changes[brief.detector], self.settings.retune_cost_s
        self.watchers += [Watcher(brief, changes, self.vantage, self._look_s, price_s)]
        return self.watchers[-1]

    def policy(self, aim: Judge) -> Policy:
        self.search.lead = aim.threshold
        self.patrol = (
            EvenRound(self.search, self.rounds)
            if self.is_sweep
            else LearningRound(self.search, self.rounds, self.priors, BURST_S * self.air.live)
        )
        return self.patrol

    def listing(self, verdicts: Verdicts, targets: Targets) -> Listing:
        watcher = self.watchers[0]
        occupancy = Occupancy(watcher, self.patrol.routine, 2 * self.rounds.revisit_s)
        return watch_listing(self, verdicts, targets, watcher, occupancy)

    def recorder(self, write: Write) -> Recorder:
        return Recorder(write, self.order.warn, looks=1, when="next")

    def confirmation(self) -> dict[str, Any]:
        saves = self.settings.save is not None
        hops = self.plan.windows > len(self.air.receivers)
        return {"watch": True, "revisits": hops and not saves, "saves": saves}

    def heard(self, reading: Reading, turned: bool) -> None:
        stir = self.watchers[-1].stir(reading.window, reading.end_s)
        self.patrol.heard(reading.window, reading.start_s, reading.end_s, stir)
        if self.settings.save:
            where = reading.receiver, reading.window, reading.tuning.center_hz
            age_s = stir.age_s if self._may_stay(reading, stir.age_s) else math.inf
            self._saving.heard(*where, (reading.start_s, reading.end_s), age_s)

    def asked(self) -> dict[str, Any]:
        return {
            "kind": "watch",
            "revisit_s": self.rounds.revisit_s,
            "listen_s": float(self.settings.listen_s),
        }

    def closed(self, found: list[int]) -> dict[str, Any]:
        if self.air.live:  # a recording's windows end one by one
            self.rounds.close()
        gap_s, revisit_s = self.rounds.longest_gap_s, self.rounds.revisit_s
        if gap_s > revisit_s:
            message = f"a window went unheard for {format_seconds(gap_s)}, longer than planned"
            if self._saving.longest_s > gap_s - revisit_s:
                message += ", while a radio stayed for --save; another radio would fill in"
            self.order.warn(message)
        return {"revisit_s": revisit_s, "longest_gap_s": gap_s, "heard_share": self._heard_share()}

    def _may_stay(self, reading: Reading, age_s: float) -> bool:
        """A radio stays at a centre away from its own only for a signal that it found there."""
        window = reading.window
        is_own = reading.tuning.center_hz == self.vantage.home_hz(window) or window in self._saving
        return (
            is_own or reading.end_s - age_s >= reading.start_s - reading.block_s
        ) and not self.jury.is_checking(reading)

    def _heard_share(self) -> float:
        """Of the channels that a receiver reaches."""
        reached = slice(self.plan.starts[-1])
        heard_s = float(self.watchers[0].heard_s[reached][~self.plan.is_guard[reached]].min())
        return round(min(heard_s / (self.rounds.now_s or math.inf), 1.0), 4)

    def _look_s(self) -> float:
        if self.stays or not isinstance(self.patrol, LearningRound):
            return self.look_s
        return self._glance_s(self.patrol.dwell(self._slots) * self.rounds.revisit_s)

    def _glance_s(self, dwell_s: float) -> float:
        """The look of a radio that hops, and means to stay for so long."""
        if self.settings.record or self.settings.save:
            return max(self.look_s, STREAMED_S * bool(self.settings.save))
        # Where a retune is dear, one longer look is better than many. So is a change of size.
        fits_s = heard_within(dwell_s, self.air.receivers[0].sample_rate_hz) / math.sqrt(2)
        worth_s = min(max(GLANCE * self.settle_s, self.pace.retune_s / 4, fits_s), LONGEST_LOOK_S)
        blocks = 2 ** max(round(math.log2(worth_s / self.block_s)), 0)
        return max(self.block_s * blocks, self.settings.listen_s)

    def _changes(self, model: Model) -> Changes:
        reverse = Model(model.target_power, model.normal_power)
        rise, fall = (model, reverse) if self.air.exact else with_hysteresis(model)
        # Each part that is being heard has at most one chance of a false change in each block.
        widest = int(np.diff(self.plan.starts).max(initial=1))
        at_once = min(len(self.plan.channel_of), len(self.air.receivers) * widest)
        threshold = max(1.0, math.log(self.settings.false_change_s * at_once / self.block_s))
        return Changes(rise, fall, threshold, self.settings.listen_s)

    def _settle_s(self, changes: Changes) -> float:
        """How long the weakest change takes to show."""
        drift = min(changes.rise.target_divergence, changes.fall.llr(1.0, 1.0))
        per_second = 1 / BLOCK_S if self.air.exact else 0.8 * self.narrowest_hz
        return changes.threshold / drift / per_second
