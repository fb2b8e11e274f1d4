"""A scan that reports changes until it is stopped."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from msgspec.structs import replace

from ccs_drivers.errors import InputError
from ccs_drivers.receiver import BLOCK_S
from ccs_drivers.units import format_seconds
from ccs_hw.core.evidence import Model, with_hysteresis
from ccs_hw.core.search import Policy
from ccs_hw.events.result import Result
from ccs_hw.events.types import StartEvent
from ccs_hw.scan.assemble.common import Assembly
from ccs_hw.scan.assemble.config import ScanConfig
from ccs_hw.scan.assemble.listing import watch_listing
from ccs_hw.scan.assemble.sources import SourceConfig
from ccs_hw.scan.detect.bank import DetectorBank
from ccs_hw.scan.detect.change import ChangeTests, CusumDetector
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.record.finds import FindRecorder
from ccs_hw.scan.results.collector import Targets
from ccs_hw.scan.results.listing import Listing
from ccs_hw.scan.results.occupancy import Occupancy
from ccs_hw.scan.results.verdicts import Verdicts
from ccs_hw.scan.schedule.holds import RecordingHolds
from ccs_hw.scan.schedule.revisits import Revisits, heard_within, radio_seconds
from ccs_hw.scan.schedule.watch_schedule import BURST_S, AdaptiveSchedule, RoundRobin, WatchSchedule

SHORTEST_LOOK_S, LONGEST_LOOK_S = 0.01, 0.05
"""Of a watch that has nowhere else to be. A change is timed to the end of its look."""
GLANCE = 1 / 8
"""Otherwise a look is this share of the time that the weakest change takes to show."""
STREAMED_S = 0.02
"""A radio that streams, as it does for --save, delivers about this much at once after a retune."""


class WatchAssembly(Assembly):
    rounds: Revisits
    schedule: WatchSchedule

    def __init__(self, config: ScanConfig, sources: SourceConfig) -> None:
        super().__init__(config, sources)
        if config.policy:
            raise InputError("a watch keeps its own schedule, and takes no policy")
        self.changes = [self._changes(one.test.model) for one in self.detector_configs]
        self.settle_s = max(map(self._settle_s, self.changes))
        self.stays = (
            self.is_fixed_sweep or self.plan.windows <= len(sources.receivers) or not sources.live
        )
        hold_s = self.settings.listen_s or 0.0
        self.look_s = min(max(self.settle_s, SHORTEST_LOOK_S), LONGEST_LOOK_S)
        if sources.recording:  # as a one-off scan hears it, so that both list the same
            self.look_s = LONGEST_LOOK_S
        look_s = self.look_s
        if (
            sources.live
        ):  # it cannot join two looks without a gap, so it takes all of --listen in one
            look_s = self.look_s = max(look_s, hold_s)
            look_s = radio_seconds(look_s, sources.receivers[0].sample_rate_hz)
        visit_s = look_s * math.ceil(max(self.settle_s, hold_s, self.look_s) / self.look_s)
        if not self.stays:
            look_s = radio_seconds(self._glance_s(0.0), sources.receivers[0].sample_rate_hz)
        asked = self.settings.revisit_s, self.settings.retune_cost_s
        self.rounds = Revisits(self.plan, len(sources.receivers), look_s, visit_s, *asked)
        self._saving = RecordingHolds(self.tunings, 2 * max(self.settle_s, self.look_s))
        self.rounds.held = self._saving
        self._slots = self.rounds.slots(len(sources.receivers))
        self.change_detectors = [
            CusumDetector(config, changes, self.tunings, self._look_s, self.settings.retune_cost_s)
            for config, changes in zip(self.detector_configs, self.changes, strict=True)
        ]

    @cached_property
    def bank(self) -> DetectorBank:
        plain, aim = self.change_detectors[0], self.change_detectors[-1]
        saves = self.settings.save is not None
        hops = self.plan.windows > len(self.sources.receivers)
        return self.bank_of(plain, aim, watch=True, revisits=hops and not saves, saves=saves)

    def policy(self) -> Policy:
        self.search.lead, priors = self.bank.aim.threshold, list(self.search.score)
        self.schedule = (
            RoundRobin(self.search, self.rounds)
            if self.is_fixed_sweep
            else AdaptiveSchedule(self.search, self.rounds, priors, BURST_S * self.sources.live)
        )
        return self.schedule

    def listing(self, verdicts: Verdicts, targets: Targets) -> Listing:
        change_detector = self.change_detectors[0]
        occupancy = Occupancy(change_detector, self.schedule.routine, 2 * self.rounds.revisit_s)
        return watch_listing(self, verdicts, targets, change_detector, occupancy)

    def find_recorder(self) -> FindRecorder | None:
        write = self.config.record
        return FindRecorder(write, self.config.warn, looks=1, when="next") if write else None

    def after_look(self, reading: Reading) -> None:
        activity = self.change_detectors[-1].activity(reading.window, reading.end_s)
        self.schedule.heard(reading.window, reading.start_s, reading.end_s, activity)
        if self.settings.save:
            where = reading.receiver, reading.window, reading.tuning.center_hz
            age_s = activity.age_s if self._may_stay(reading, activity.age_s) else math.inf
            self._saving.heard(*where, (reading.start_s, reading.end_s), age_s)

    def start_event(self, log: EventLog) -> StartEvent:
        event, listen_s = super().start_event(log), float(self.settings.listen_s or 0.0)
        revisit_s = self.rounds.revisit_s
        question = replace(event.question, kind="watch", revisit_s=revisit_s, listen_s=listen_s)
        return replace(event, question=question)

    def result(self, **fields: Any) -> Result:
        if self.sources.live:  # a recording's windows end one by one
            self.rounds.close()
        gap_s, revisit_s = self.rounds.longest_gap_s, self.rounds.revisit_s
        if gap_s > revisit_s:
            message = f"a window went unheard for {format_seconds(gap_s)}, longer than planned"
            if self._saving.longest_s > gap_s - revisit_s:
                message += ", while a radio stayed for --save; another radio would fill in"
            self.config.warn(message)
        return super().result(
            **fields, revisit_s=revisit_s, longest_gap_s=gap_s, heard_share=self._heard_share()
        )

    def _may_stay(self, reading: Reading, age_s: float) -> bool:
        """A radio stays at a centre away from its own only for a signal that it found there."""
        window = reading.window
        is_own = reading.tuning.center_hz == self.tunings.home_hz(window) or window in self._saving
        return (
            is_own or reading.end_s - age_s >= reading.start_s - reading.block_s
        ) and not self.bank.is_checking(reading)

    def _heard_share(self) -> float:
        """Of the channels that a receiver reaches."""
        reached = slice(self.plan.starts[-1])
        heard_s = float(
            self.change_detectors[0].heard_s[reached][~self.plan.is_guard[reached]].min()
        )
        return round(min(heard_s / (self.rounds.now_s or math.inf), 1.0), 4)

    def _look_s(self) -> float:
        if self.stays or not isinstance(self.schedule, AdaptiveSchedule):
            return self.look_s
        return self._glance_s(self.schedule.dwell(self._slots) * self.rounds.revisit_s)

    def _glance_s(self, dwell_s: float) -> float:
        """The look of a radio that hops, and means to stay for so long."""
        if self.settings.record or self.settings.save:
            return max(self.look_s, STREAMED_S * bool(self.settings.save))
        # Where a retune is dear, one longer look is better than many. So is a change of size.
        fits_s = heard_within(dwell_s, self.sources.receivers[0].sample_rate_hz) / math.sqrt(2)
        worth_s = min(
            max(GLANCE * self.settle_s, self.timings.retune_s / 4, fits_s), LONGEST_LOOK_S
        )
        blocks = 2 ** max(round(math.log2(worth_s / self.block_s)), 0)
        return max(self.block_s * blocks, self.settings.listen_s or 0.0)

    def _changes(self, model: Model) -> ChangeTests:
        reverse = Model(model.target_power, model.normal_power)
        rise, fall = (model, reverse) if self.sources.exact else with_hysteresis(model)
        # Each part that is being heard has at most one chance of a false change in each block.
        widest = int(np.diff(self.plan.starts).max(initial=1))
        at_once = min(len(self.plan.channel_of), len(self.sources.receivers) * widest)
        threshold = max(1.0, math.log(self.settings.false_change_s * at_once / self.block_s))
        return ChangeTests(rise, fall, threshold, self.settings.listen_s or 0.0)

    def _settle_s(self, changes: ChangeTests) -> float:
        """How long the weakest change takes to show."""
        drift = min(changes.rise.target_divergence, changes.fall.llr(1.0, 1.0))
        per_second = 1 / BLOCK_S if self.sources.exact else 0.8 * self.narrowest_hz
        return changes.threshold / drift / per_second
