"""A search of a sweep file. It has no receiver to send anywhere, and shares a scan's findings."""

import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from ccs_drivers.errors import InputError
from ccs_drivers.units import Level, format_hz, power_ratio
from ccs_hw.core.question import Tally
from ccs_hw.events import types
from ccs_hw.events.result import Result
from ccs_hw.scan.assemble.common import question_of
from ccs_hw.scan.assemble.config import ScanConfig
from ccs_hw.scan.assemble.sources import busy_model
from ccs_hw.scan.detect import baseline
from ccs_hw.scan.detect.bank import DetectorBank
from ccs_hw.scan.detect.detector import DetectorConfig
from ccs_hw.scan.detect.sequential_test import SequentialTest
from ccs_hw.scan.detect.sweep_activity import SweepActivity
from ccs_hw.scan.detect.sweeps import SweepDetector, SweepNoveltyDetector
from ccs_hw.scan.emitters.catalogue import snr_db
from ccs_hw.scan.emitters.stitching import Stitcher
from ccs_hw.scan.emitters.tracker import TrackerConfig
from ccs_hw.scan.log import EventLog, describe_windows
from ccs_hw.scan.noise.reading import SHORT
from ccs_hw.scan.noise.sweep_normaliser import SweepNormaliser, SweepWatchNormaliser, Thresholds
from ccs_hw.scan.plan.sweep_bins import over_bins
from ccs_hw.scan.results.collector import ResultCollector, Targets
from ccs_hw.scan.results.listing import ListingConfig
from ccs_hw.scan.results.novelty import Novelty
from ccs_hw.scan.results.sweep_listing import SweepListing
from ccs_hw.scan.results.sweep_statistics import SweepStatistics
from ccs_hw.scan.results.sweep_watch_listing import SweepWatchListing
from ccs_hw.scan.results.verdicts import Verdicts
from ccs_hw.survey import Survey

POLICY = "file"
"""What a result names as its policy: the order of the looks was the file's."""
FILLED_HZ, FEWEST_BINS = 250e3, 8
"""One FM station fills a span so narrow, and any signal may fill so few bins."""
MOST_STEPS = 3
SAME_PERIOD = 1.5
"""Sweeps up to so many times as long as a baseline's cannot double a share by that alone."""


class SurveyScan:
    def __init__(self, config: ScanConfig, survey: Survey) -> None:
        self._config, self._survey = config, survey
        settings = config.settings
        self._question = question = question_of(settings, len(config.channels))
        self._plan, bins = plan, _ = over_bins(survey, config.channels, config.warn)
        model = busy_model(settings, exact=False)
        how = SequentialTest.design(
            model, question, len(bins), find=settings.find, exact=True, fixed=False
        )
        detector_config = DetectorConfig(plan, how, settings.find)
        is_watch = settings.watch and survey.is_open
        self._recent = recent = (
            SweepActivity(len(bins), has_short_looks=survey.has_short_looks) if is_watch else None
        )
        kind = SweepWatchNormaliser if is_watch else SweepNormaliser
        self._reader = kind(survey, detector_config, bins, self._thresholds(), settings.error)
        self._bins, self._detectors = bins, [SweepDetector(detector_config, recent)]
        verdicts = Verdicts(self._detectors[0])
        targets, novelty = Targets(verdicts, None, None), None
        if config.baseline:
            targets, novelty = self._against(config.baseline, detector_config, verdicts)
        self._bank = DetectorBank(verdicts.detector, targets.aim.detector)
        offset_db = 0.0 if survey.in_dbm else settings.dbm_offset_db
        self._statistics = SweepStatistics(self._detectors[0], survey, offset_db)
        tracking = TrackerConfig(model.target_power - 1, config.is_list)
        listing_config = ListingConfig(
            tracking=tracking, stitcher=Stitcher(plan, apart=config.is_list), novelty=novelty
        )
        listing = (
            SweepWatchListing(verdicts, listing_config, self._statistics, recent)
            if recent
            else SweepListing(verdicts, listing_config, self._statistics)
        )
        self._collector = ResultCollector(
            verdicts, targets, listing, Tally(question), None, per_signal=False
        )
        if len(survey.low_hz) < FEWEST_BINS or np.ptp(survey.high_hz) < FILLED_HZ:
            config.warn(
                f"{survey.name} is so narrow that one steady signal may fill it, and would pass "
                "for its floor; sweep a wider range to be sure"
            )

    def run(self, log: EventLog, should_stop: Callable[[], bool]) -> Result:
        collector, reader, started = self._collector, self._reader, time.perf_counter()
        if log.sinks:
            log.emit(self._opening(log))
        try:
            for sweeps in self._survey.read():
                for reading in reader.read(sweeps):
                    collector.count_look(0)
                    self._statistics.update(reading, log)
                    if self._recent:
                        self._recent.update(reading)
                    for detection in self._bank.add([reading]):
                        collector.update([detection], reader.end_s, log)
                if should_stop() and not self._survey.is_open:  # a pipe ends by itself
                    break
            else:
                if left_out := self._survey.left_out:
                    for detector in self._detectors:
                        detector.doubt(left_out()[self._bins])
                self._bank.run_out(0)
                collector.conclude(0, reader.end_s, log)
        finally:  # however it ends, the journal and the subscribers get the result
            self._statistics.show(log)
            collector.close(reader.end_s, log)
            result = self._closing(time.perf_counter() - started)
            log.emit(types.StopEvent(**log.stamp(), result=result))
        return result

    def _against(
        self, result: Result, detector_config: DetectorConfig, verdicts: Verdicts
    ) -> tuple[Targets, Novelty]:
        config, settings, aim = self._config, self._config.settings, verdicts
        if result.truth is not None:
            raise InputError(
                f"{config.baseline_name} is the result of a simulation, not of this air"
            )
        channels = [
            replace(one, occupancy=one.sweep_share or one.occupancy) for one in result.channels
        ]
        old = baseline.match(
            config.baseline_name, replace(result, channels=channels), config.channels, config.warn
        )
        if old.share.any() and not self._shares_compare(result):
            config.warn(
                f"each level of {self._survey.name} covers a longer time, so its shares of sweeps "
                f"do not compare with those of {config.baseline_name}; only levels are compared"
            )
            old = dataclasses.replace(old, share=np.zeros_like(old.share))
        if settings.find == "busy":
            chance = settings.error / len(config.channels)
            self._detectors.append(
                SweepNoveltyDetector(detector_config, self._recent, old, settings.rise_db, chance)
            )
            aim = Verdicts(self._detectors[-1])
        targets = Targets(aim, old.may_be_target(settings.find), old.known)
        assert targets.new is not None
        return targets, Novelty(
            verdicts.detector,
            targets.new,
            old,
            power_ratio(settings.rise_db),
            fleeting=bool(self._recent),
        )

    def _shares_compare(self, old: Result) -> bool:
        """A mean over a longer time shows the same bursts in a greater share of the sweeps."""
        survey = self._survey
        if survey.has_short_looks or not survey.are_sweeps:
            return survey.are_sweeps
        if old.policy != POLICY or any(one.sweep_share and one.occupancy for one in old.channels):
            return False
        old_period_s = max((one.heard_s or 0) / max(one.looks, 1) for one in old.channels)
        return survey.period_s <= SAME_PERIOD * old_period_s

    def _thresholds(self) -> Thresholds:
        """A channel's own takes the place of the common one."""
        common, channels = self._config.settings.threshold, self._plan.channels
        over_db, db = np.full((2, len(channels)), -math.inf)
        if common:
            db[:] = self._on_scale(common)
        for index, one in enumerate(channels):
            if one.threshold_db is not None and one.threshold_unit == "dB":
                over_db[index] = 10 * math.log10(1 + power_ratio(one.threshold_db))
                db[index] = -math.inf
            elif one.threshold_db is not None and one.threshold_unit != "dB":
                db[index] = self._on_scale(Level(one.threshold_db, one.threshold_unit))
        parts = self._plan.channel_of[self._plan.parts(0)]
        return Thresholds(over_db[parts], db[parts])

    def _on_scale(self, level: Level) -> float:
        """A file that is not in dBm has a scale of its own, which dBFS stands for."""
        name, offset_db = self._survey.name, self._config.settings.dbm_offset_db
        if (level.unit == "dBm") == self._survey.in_dbm:
            return level.db
        if self._survey.in_dbm:
            raise InputError(f"{name} is in dBm, so give the threshold of {level} in dBm too")
        if offset_db is None:
            raise InputError(
                f"{name} is not in dBm, so a threshold of {level} needs --dbm-offset; or give it "
                "in dBFS, for the file's own numbers"
            )
        return level.db - offset_db

    def _opening(self, log: EventLog) -> types.StartEvent:
        config, survey, settings = self._config, self._survey, self._config.settings
        duration_s = None if survey.is_open else survey.period_s * survey.count
        return types.StartEvent(
            **log.stamp(),
            backend="replay",
            policy=POLICY,
            question=types.Question(
                kind="watch" if self._recent else self._question.kind,
                count=self._question.count,
                find=settings.find,
                error=settings.error,
                threshold=0.0,
                min_snr_db=settings.min_snr_db,
                listen_s=duration_s,
                baseline=config.baseline_name if config.baseline else None,
            ),
            channels=list(self._plan.channels),
            windows=describe_windows(self._plan),
            receivers=[survey.name],
            recording=survey.name,
            duration_s=duration_s,
            sweeps=survey.count,
            short_looks=survey.has_short_looks,
            untimed=not survey.is_timed,
            recorded_at=survey.time,
        )

    def _closing(self, seconds: float) -> Result:
        collector, statistics, config = self._collector, self._statistics, self._config
        for hz, height_db in sorted(self._reader.steps.items())[:MOST_STEPS]:
            config.warn(
                f"the level steps by {height_db:+.0f} dB at {format_hz(hz, 1e3)}, just where two "
                "rows meet; that is taken for the instrument's floor, and no signal"
            )
        # One sweep shows a narrow signal only if that stands clear of the scatter.
        clear_db = snr_db(power_ratio(self._reader.busy_db)) or 0
        return Result(
            status=collector.tally.answer() or "undecided",
            policy=POLICY,
            find=config.settings.find,
            found=collector.tally.found(),
            error_bound=None,
            looks=statistics.sweeps,
            retunes=0,
            seconds=round(seconds, 6),
            truth=None,
            channels=list(statistics.channels(collector.results(collector.verdicts.all, SHORT))),
            warnings=list(config.warnings),
            min_snr_db=max(clear_db, config.settings.min_snr_db),
            **collector.listing.fields(),
        )
