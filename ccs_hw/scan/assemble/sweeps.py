"""The stages that search a sweep file or a pipe of sweeps, which has levels and no samples."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
from msgspec.structs import replace

from ccs_drivers.errors import InputError
from ccs_drivers.units import format_hz, power_ratio
from ccs_hw.core.evidence import Model
from ccs_hw.core.policies import POLICIES
from ccs_hw.core.search import Policy
from ccs_hw.events.result import Result
from ccs_hw.events.types import StartEvent
from ccs_hw.scan.assemble.common import Assembly
from ccs_hw.scan.assemble.config import ScanConfig
from ccs_hw.scan.assemble.sources import SourceConfig
from ccs_hw.scan.detect import baseline
from ccs_hw.scan.detect.bank import DetectorBank
from ccs_hw.scan.detect.detector import DetectorConfig
from ccs_hw.scan.detect.sequential_test import SequentialTest
from ccs_hw.scan.detect.sweep_activity import SweepActivity
from ccs_hw.scan.detect.sweeps import SweepDetector, SweepNoveltyDetector
from ccs_hw.scan.detect.thresholds import Scale
from ccs_hw.scan.emitters.catalogue import snr_db
from ccs_hw.scan.emitters.survey import SurveyGrouper
from ccs_hw.scan.emitters.tracker import TrackerConfig
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise.sweep_normaliser import SweepNormaliser, sweep_thresholds
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.scan.plan.sweep_bins import over_bins
from ccs_hw.scan.results.listing import Listing, ListingConfig
from ccs_hw.scan.results.novelty import Novelty
from ccs_hw.scan.results.sweep_listing import SweepListing
from ccs_hw.scan.results.sweep_statistics import SweepStatistics
from ccs_hw.scan.results.sweep_watch_listing import SweepWatchListing
from ccs_hw.scan.results.targets import Targets
from ccs_hw.scan.results.verdicts import Verdicts
from ccs_hw.scan.schedule.dispatcher import Dispatcher

POLICY_NAME = "file"
"""What a result gives as its policy, since the file fixed the order of the looks."""
MIN_SPAN_HZ, MIN_BINS = 250e3, 8
"""One FM station fills a narrower span, and any signal may fill fewer bins."""
MAX_STEP_WARNINGS = 3
MAX_PERIOD_RATIO = 1.5
"""Sweeps up to this many times as long as a baseline's cannot double a share by that alone."""


class SweepAssembly(Assembly):
    def __init__(self, config: ScanConfig, sources: SourceConfig) -> None:
        assert sources.survey
        self._survey = survey = sources.survey
        super().__init__(config, sources)
        self.policy_name, recent = POLICY_NAME, None
        self._is_watch = self.settings.watch and survey.is_open
        self._tracking = TrackerConfig(self.model.target_power - 1, config.is_list)
        if self._is_watch:
            peaks = SurveyGrouper(self.plan, self._tracking)
            recent = SweepActivity(len(self._bins), peaks, has_short_looks=survey.has_short_looks)
        self._detector = SweepDetector(self.detector_configs[0], survey, self._bins, recent)
        if len(survey.low_hz) < MIN_BINS or np.ptp(survey.high_hz) < MIN_SPAN_HZ:
            config.warn(
                f"{survey.name} is so narrow that one steady signal may fill it, and would pass "
                "for its floor; sweep a wider range to be sure"
            )

    def make_plan(self) -> Plan:
        plan, self._bins = over_bins(self._survey, self.config.channels, self.config.warn)
        return plan

    def detector_config(self, model: Model, scale: Scale | None) -> DetectorConfig:
        """Sweeps use only the test's hypotheses, so its slow fixed-size part is not designed."""
        find, parts = self.settings.find, len(self._bins)
        test = SequentialTest.design(
            model, self.question, parts, find=find, exact=True, fixed=False
        )
        return DetectorConfig(self.plan, test, find, scale)

    def level_thresholds(self) -> None:
        """The normaliser applies them, on the file's own scale."""

    def match_baseline(self, old: Result) -> baseline.Baseline:
        config, name = self.config, self.config.baseline_name
        if old.truth is not None:
            raise InputError(f"{name} is the result of a simulation, not of this air")
        shares = [replace(one, occupancy=one.sweep_share or one.occupancy) for one in old.channels]
        matched = baseline.match(name, replace(old, channels=shares), config.channels, config.warn)
        if not matched.share.any() or self._shares_compare(old):
            return matched
        config.warn(
            f"each level of {self._survey.name} covers a longer time, so its shares of sweeps "
            f"do not compare with those of {name}; only levels are compared"
        )
        return dataclasses.replace(matched, share=np.zeros_like(matched.share))

    def policy(self) -> Policy:
        return POLICIES["sweep"](self.search, np.random.default_rng(0))

    def dispatcher(self) -> Dispatcher:
        return super().dispatcher().already_tuned(receiver=0, window=0)

    @cached_property
    def normaliser(self) -> SweepNormaliser:
        survey, settings = self._survey, self.settings
        thresholds = sweep_thresholds(survey, self.plan, settings.threshold, settings.dbm_offset_db)
        return SweepNormaliser(survey, self.model, self._bins, thresholds, settings.error)

    @cached_property
    def bank(self) -> DetectorBank:
        settings, primary = self.settings, self._detector
        if not self.baseline or settings.find != "busy":
            return DetectorBank(primary, primary)
        rise, chance = power_ratio(settings.rise_db), settings.error / len(self.config.channels)
        return DetectorBank(primary, SweepNoveltyDetector(primary, self.baseline, rise, chance))

    @cached_property
    def look_log(self) -> SweepStatistics:
        offset_db = 0.0 if self._survey.in_dbm else self.settings.dbm_offset_db
        return SweepStatistics(self._detector, offset_db)

    def listing(self, verdicts: Verdicts, targets: Targets) -> Listing:
        novelty = None
        if targets.new is not None:
            rise, old = power_ratio(self.settings.rise_db), self.baseline
            novelty = Novelty(self._detector, targets.new, old, rise, fleeting=self._is_watch)
        config = ListingConfig(tracking=self._tracking, novelty=novelty, lists=True)
        kind = SweepWatchListing if self._is_watch else SweepListing
        return kind(verdicts, config, self.look_log)

    def start_event(self, log: EventLog) -> StartEvent:
        survey, event = self._survey, super().start_event(log)
        duration_s = None if survey.is_open else survey.period_s * survey.count
        kind = "watch" if self._is_watch else self.question.kind
        return replace(
            event,
            question=replace(
                event.question, kind=kind, threshold=0.0, busy_level_db=None, listen_s=duration_s
            ),
            sources=[],
            duration_s=duration_s,
            sweeps=survey.count,
            short_looks=survey.has_short_looks,
            untimed=not survey.is_timed,
            recorded_at=survey.time,
        )

    def result(self, **fields: Any) -> Result:
        for hz, height_db in sorted(self.normaliser.steps.items())[:MAX_STEP_WARNINGS]:
            self.config.warn(
                f"the level steps by {height_db:+.0f} dB at {format_hz(hz, 1e3)}, just where two "
                "rows meet; that is taken for the instrument's floor, and no signal"
            )
        # One sweep shows a narrow signal only if that stands clear of the noise's fluctuation.
        clear_db = snr_db(power_ratio(self.normaliser.busy_db)) or 0
        return replace(
            super().result(**fields),
            error_bound=None,
            looks=self.look_log.sweeps,
            channels=list(self.look_log.channels(fields["channels"])),
            min_snr_db=max(clear_db, self.settings.min_snr_db),
        )

    def _shares_compare(self, old: Result) -> bool:
        """A mean over a longer time shows the same bursts in a greater share of the sweeps."""
        survey = self._survey
        if survey.has_short_looks or not survey.are_sweeps:
            return survey.are_sweeps
        if old.policy != POLICY_NAME or any(c.sweep_share and c.occupancy for c in old.channels):
            return False
        old_period_s = max((one.heard_s or 0) / max(one.looks, 1) for one in old.channels)
        return survey.period_s <= MAX_PERIOD_RATIO * old_period_s
