"""The stages of a watch, which reports changes until it is stopped."""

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
from ccs_hw.scan.assemble.listing import listing_config
from ccs_hw.scan.assemble.sources import SourceConfig
from ccs_hw.scan.detect.bank import DetectorBank
from ccs_hw.scan.detect.change import ChangeTests, CusumDetector
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.record.finds import FindRecorder
from ccs_hw.scan.results.listing import Listing
from ccs_hw.scan.results.occupancy import Occupancy
from ccs_hw.scan.results.targets import Targets
from ccs_hw.scan.results.verdicts import Verdicts
from ccs_hw.scan.results.watch_listing import WatchListing
from ccs_hw.scan.schedule.holds import RecordingHolds
from ccs_hw.scan.schedule.revisits import Revisits, max_look_s, radio_seconds
from ccs_hw.scan.schedule.watch_schedule import BURST_S, AdaptiveSchedule, RoundRobin, WatchSchedule

MIN_LOOK_S, MAX_LOOK_S = 0.01, 0.05
"""The length of a look where a receiver stays on one window. A change is timed to its end."""
HOPPING_LOOK_SHARE = 1 / 8
"""Where receivers hop, a look is this share of the time that the weakest change takes to show."""
STREAMED_LOOK_S = 0.02
"""A radio that streams, as it does for --save, delivers about this much at once after a retune."""


class WatchAssembly(Assembly):
    def __init__(self, config: ScanConfig, sources: SourceConfig) -> None:
        super().__init__(config, sources)
        if config.policy:
            raise InputError("a watch keeps its own schedule, and takes no policy")
        settings, count = self.settings, len(sources.receivers)
        self._hold_s, price_s = settings.listen_s or 0.0, settings.retune_cost_s
        self._rate_hz = sources.receivers[0].sample_rate_hz
        tests = [self._change_tests(one.test.model) for one in self.detector_configs]
        self._delay_s = max(map(self._detection_delay_s, tests))
        self._stays = self.is_fixed_sweep or self.plan.windows <= count or not sources.live
        look_s = min(max(self._delay_s, MIN_LOOK_S), MAX_LOOK_S)
        if sources.recording:  # as in a one-off scan, so that both list the same transmissions
            look_s = MAX_LOOK_S
        if sources.live:  # a radio leaves a gap between looks, so one must cover all of --listen
            look_s = max(look_s, self._hold_s)
        self._staying_look_s = look_s
        wall_s = radio_seconds(look_s, self._rate_hz) if sources.live else look_s
        visit_s = wall_s * math.ceil(max(self._delay_s, self._hold_s, look_s) / look_s)
        if not self._stays:
            wall_s = radio_seconds(self._hopping_look_s(0.0), self._rate_hz)
        self._revisits = Revisits(self.plan, count, wall_s, visit_s, settings.revisit_s, price_s)
        self._holds = RecordingHolds(self.tunings, 2 * max(self._delay_s, look_s))
        self._revisits.held = self._holds
        self._slots = self._revisits.slots(count)
        self._detectors = [
            CusumDetector(one, changes, self.tunings, self._look_s, price_s)
            for one, changes in zip(self.detector_configs, tests, strict=True)
        ]

    @cached_property
    def bank(self) -> DetectorBank:
        primary, target = self._detectors[0], self._detectors[-1]
        saves = self.settings.save is not None
        hops = self.plan.windows > len(self.sources.receivers)
        return self.bank_of(primary, target, watch=True, revisits=hops and not saves, saves=saves)

    def policy(self) -> Policy:
        self.search.lead, priors = self.bank.target.threshold, list(self.search.score)
        burst_s = BURST_S if self.sources.live else 0.0
        self._schedule: WatchSchedule = (
            RoundRobin(self.search, self._revisits)
            if self.is_fixed_sweep
            else AdaptiveSchedule(self.search, self._revisits, priors, burst_s)
        )
        return self._schedule

    def listing(self, verdicts: Verdicts, targets: Targets) -> Listing:
        max_gap_s = 2 * self._revisits.revisit_s
        revisit_s = max_gap_s if self.sources.live else math.inf
        config = listing_config(self, targets, is_timed=True, revisit_s=revisit_s)
        occupancy = Occupancy(self._detectors[0], self._schedule.routine, max_gap_s)
        return WatchListing(verdicts, config, occupancy)

    def find_recorder(self) -> FindRecorder | None:
        write = self.config.record
        return FindRecorder(write, self.config.warn, looks=1, when="next") if write else None

    def after_look(self, reading: Reading) -> None:
        activity = self._detectors[-1].activity(reading.window, reading.end_s)
        self._schedule.note_look(reading.window, reading.start_s, reading.end_s, activity)
        if self.settings.save:
            where = reading.receiver, reading.window, reading.tuning.center_hz
            age_s = activity.age_s if self._may_stay(reading, activity.age_s) else math.inf
            self._holds.note_look(*where, (reading.start_s, reading.end_s), age_s)

    def leaves_at_once(self, receiver: int, now_s: float) -> bool:
        """A radio that saves samples must still be there when a look shows a signal."""
        schedule, saves = self._schedule, self.settings.save or self.settings.record
        if saves or not isinstance(schedule, AdaptiveSchedule):
            return False
        return schedule.leaves_at_once(receiver, now_s / self._revisits.revisit_s)

    def start_event(self, log: EventLog) -> StartEvent:
        event, listen_s = super().start_event(log), float(self._hold_s)
        revisit_s = self._revisits.revisit_s
        question = replace(event.question, kind="watch", revisit_s=revisit_s, listen_s=listen_s)
        return replace(event, question=question)

    def result(self, **fields: Any) -> Result:
        if self.sources.live:  # a recording's windows end one by one
            self._revisits.close()
        gap_s, revisit_s = self._revisits.longest_gap_s, self._revisits.revisit_s
        if gap_s > revisit_s:
            message = f"a window went unheard for {format_seconds(gap_s)}, longer than planned"
            if self._holds.longest_s > gap_s - revisit_s:
                message += ", while a radio stayed for --save; another radio would fill in"
            self.config.warn(message)
        return super().result(
            **fields, revisit_s=revisit_s, longest_gap_s=gap_s, heard_share=self._heard_share()
        )

    def _may_stay(self, reading: Reading, age_s: float) -> bool:
        """A radio may stay away from the home centre only for a signal that it found there."""
        window = reading.window
        is_home = reading.tuning.center_hz == self.tunings.home_hz(window) or window in self._holds
        began_here = reading.end_s - age_s >= reading.start_s - reading.block_s
        return (is_home or began_here) and not self.bank.is_checking(reading)

    def _heard_share(self) -> float:
        """The least share of the time for which any channel within reach was measured."""
        reached = slice(self.plan.starts[-1])
        heard_s = self._detectors[0].heard_s[reached][~self.plan.is_guard[reached]].min()
        return round(min(float(heard_s) / (self._revisits.now_s or math.inf), 1.0), 4)

    def _look_s(self) -> float:
        if self._stays or not isinstance(self._schedule, AdaptiveSchedule):
            return self._staying_look_s
        return self._hopping_look_s(self._schedule.dwell(self._slots) * self._revisits.revisit_s)

    def _hopping_look_s(self, dwell_s: float) -> float:
        """The length of a look for a radio that hops, and will stay for `dwell_s`."""
        if self.settings.record or self.settings.save:
            return max(self._staying_look_s, STREAMED_LOOK_S * bool(self.settings.save))
        # Retunes and changes of buffer size are slow, so looks are long, and a power of two.
        fits_s = max_look_s(dwell_s, self._rate_hz) / math.sqrt(2)
        wanted_s = max(HOPPING_LOOK_SHARE * self._delay_s, self.timings.retune_s / 4, fits_s)
        blocks = 2 ** max(round(math.log2(min(wanted_s, MAX_LOOK_S) / self.block_s)), 0)
        return max(self.block_s * blocks, self._hold_s)

    def _change_tests(self, model: Model) -> ChangeTests:
        reverse = Model(model.target_power, model.normal_power)
        rise, fall = (model, reverse) if self.sources.exact else with_hysteresis(model)
        # Lorden's bound: each part that is being measured has one chance of a false change a block.
        widest = int(np.diff(self.plan.starts).max(initial=1))
        at_once = min(len(self.plan.channel_of), len(self.sources.receivers) * widest)
        threshold = max(1.0, math.log(self.settings.false_change_s * at_once / self.block_s))
        return ChangeTests(rise, fall, threshold, self._hold_s)

    def _detection_delay_s(self, changes: ChangeTests) -> float:
        """The mean time that the weakest change takes to reach the threshold."""
        drift = min(changes.rise.target_divergence, changes.fall.llr(1.0, 1.0))
        per_second = 1 / BLOCK_S if self.sources.exact else 0.8 * self.narrowest_hz
        return changes.threshold / drift / per_second
