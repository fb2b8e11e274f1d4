"""Chooses the stages that the kinds of scan share, and joins all the stages into a `Session`."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ccs_drivers.errors import InputError
from ccs_drivers.meter import block_seconds
from ccs_drivers.receiver import BLOCK_S
from ccs_drivers.units import power_ratio
from ccs_hw.core.evidence import Model
from ccs_hw.core.question import StoppingRule, Tally
from ccs_hw.core.search import Policy, Search
from ccs_hw.events import types
from ccs_hw.events.result import Result
from ccs_hw.scan.assemble.config import ScanConfig
from ccs_hw.scan.assemble.sources import SourceConfig, busy_model
from ccs_hw.scan.detect import baseline
from ccs_hw.scan.detect.aliases import Aliases
from ccs_hw.scan.detect.bank import DetectorBank
from ccs_hw.scan.detect.confirm import ConfirmConfig, ConfirmingBank
from ccs_hw.scan.detect.detector import Detector, DetectorConfig
from ccs_hw.scan.detect.sequential_test import SequentialTest
from ccs_hw.scan.detect.thresholds import LevelScale, Scale, thresholds
from ccs_hw.scan.log import EventLog, describe_windows
from ccs_hw.scan.noise.normaliser import IqNormaliser
from ccs_hw.scan.noise.radio_estimator import RadioEstimator
from ccs_hw.scan.noise.reading import ExactNormaliser, Normaliser, Reading
from ccs_hw.scan.noise.recording_estimator import RecordingEstimator
from ccs_hw.scan.noise.references import NoiseReferences, TunedReferences
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.scan.plan.roll_off import with_roll_off
from ccs_hw.scan.record.finds import FindRecorder
from ccs_hw.scan.results.collector import ResultCollector
from ccs_hw.scan.results.listing import Listing
from ccs_hw.scan.results.look_log import EachLookLog, LookLog
from ccs_hw.scan.results.targets import Targets
from ccs_hw.scan.results.verdicts import Verdicts
from ccs_hw.scan.schedule.dispatcher import Dispatcher
from ccs_hw.scan.schedule.gain import GainControl
from ccs_hw.scan.schedule.timings import MeasuredTimings, Timings
from ccs_hw.scan.schedule.tunings import WindowTunings
from ccs_hw.scan.session import Session, SessionConfig, Stages
from ccs_hw.settings import Settings

SIMULATED_RETUNE_COST = 5.0
"""The paper's cost of a retune, in steps. On radios it starts at one look, and is then measured."""


class Assembly(ABC):
    """`OnceAssembly`, `WatchAssembly` and `SweepAssembly` override what differs for their kind."""

    stops_early = False

    def __init__(self, config: ScanConfig, sources: SourceConfig) -> None:
        self.config, self.sources, self.settings = config, sources, config.settings
        settings, receivers = config.settings, sources.receivers
        self.policy_name = (
            getattr(config.policy, "__name__", "custom") if config.policy else settings.policy
        )
        self.is_fixed_sweep = settings.policy == "sweep" and not config.policy
        self.question = _question(settings, len(config.channels))
        self.tally = Tally(self.question)
        self.model = busy_model(settings, exact=sources.exact)
        self.plan = plan = self.make_plan()
        gain = GainControl(receivers, recovers=settings.watch)
        self.tunings = WindowTunings(plan, receivers, gain, moves=sources.live)
        self.references = NoiseReferences(self.model)
        if sources.live:
            self.references = TunedReferences(self.model, plan, receivers)
        self.level_scale = LevelScale(receivers, settings.dbm_offset_db)
        self.detector_configs = [self.detector_config(self.model, self.level_thresholds())]
        """The first gives the verdicts. A second names what is new since a baseline."""
        self.baseline = self.match_baseline(config.baseline) if config.baseline else None
        self.search = self._search(self.detector_configs[-1].test)
        price_s = settings.retune_cost_s
        self.timings = MeasuredTimings(self.search, price_s) if sources.live else Timings()

    def session(self) -> Session:
        sources = self.sources
        stages = Stages(
            plan=self.plan,
            receivers=sources.receivers,
            dispatcher=self.dispatcher(),
            tunings=self.tunings,
            timings=self.timings,
            normaliser=self.normaliser,
            bank=self.bank,
            look_log=self.look_log,
            collector=self._collector(),
            recorder=self.config.recorder,
        )
        config = SessionConfig(
            start_event=self.start_event,
            result=self.result,
            after_look=self.after_look,
            leaves_at_once=self.leaves_at_once,
            clock=(lambda wall_s, _: wall_s) if sources.live else (lambda _, own_s: own_s),
            stops_early=self.stops_early,
            ends_together=len(sources.receivers[0].reach_hz) == 1,
            clip_advice="; lower --gain, or add an attenuator" if sources.live else "",
            warn=self.config.warn,
        )
        return Session(stages, config)

    def make_plan(self) -> Plan:
        config, sources, settings = self.config, self.sources, self.settings
        plan = sources.plan(config.channels, config.warn, needs_all=settings.watch)
        if sources.recording and not (settings.bands or config.is_list or config.baseline):
            return with_roll_off(plan, sources.receivers[0])
        return plan

    def detector_config(self, model: Model, scale: Scale | None) -> DetectorConfig:
        find, parts = self.settings.find, len(self.plan.channel_of)
        exact, fixed = self.sources.exact, self.is_fixed_sweep
        test = SequentialTest.design(
            model, self.question, parts, find=find, exact=exact, fixed=fixed
        )
        return DetectorConfig(self.plan, test, find, scale)

    def level_thresholds(self) -> Scale | None:
        scale = None if self.sources.exact else self.level_scale
        return thresholds(self.plan, self.settings.threshold, scale, self.model, self.config.warn)

    def match_baseline(self, old: Result) -> baseline.Baseline:
        """Pairs the old channels with these, and adds the detector that compares them."""
        config, settings, exact = self.config, self.settings, self.sources.exact
        name, min_snr_db = config.baseline_name, None if exact else settings.min_snr_db
        baseline.check_settings(name, old, self.sources.receivers, min_snr_db, config.warn)
        matched = baseline.match(name, old, config.channels, config.warn)
        if not exact:  # the paper's model has one strength of signal, which cannot rise
            test = matched.hypotheses(self.detector_configs[0], settings.rise_db, self.level_scale)
            self.detector_configs.append(self.detector_config(*test))
        return matched

    @abstractmethod
    def policy(self) -> Policy: ...

    def dispatcher(self) -> Dispatcher:
        policy = self.policy()
        return Dispatcher(self.plan, self.search, policy, self.tunings, self.bank, self.references)

    @cached_property
    def normaliser(self) -> Normaliser:
        sources, model, warn = self.sources, self.model, self.config.warn
        if sources.exact:
            return ExactNormaliser()
        is_radio = sources.recording is None and sources.stream_s is None
        estimator = (RadioEstimator if is_radio else RecordingEstimator)(
            model, self.references, warn
        )
        min_snr = power_ratio(self.settings.min_snr_db)
        return IqNormaliser(model, min_snr, estimator, self.references, warn)

    @cached_property
    @abstractmethod
    def bank(self) -> DetectorBank: ...

    def bank_of(self, primary: Detector, target: Detector, **confirmation: Any) -> DetectorBank:
        """On radios that have spurious responses, it checks each find from another tuning."""
        settings, receivers = self.settings, self.sources.receivers
        harmonics = [bool(settings.confirm or info.harmonics) for info in receivers]
        has_spurious = any(harmonics) or any(info.alias_db is not None for info in receivers)
        if not (self.sources.live and has_spurious and settings.may_confirm):
            return DetectorBank(primary, target)
        how = ConfirmConfig(
            harmonics=harmonics, error=settings.error, listen_s=settings.radio_listen_s,
            **confirmation,
        )  # fmt: skip
        aliases = Aliases(primary, self.tunings, receivers, watch=settings.watch)
        return ConfirmingBank(primary, target, self.tunings, aliases, how, self.config.warn)

    @cached_property
    def look_log(self) -> LookLog:
        return EachLookLog(self.bank)

    @abstractmethod
    def listing(self, verdicts: Verdicts, targets: Targets) -> Listing: ...

    def find_recorder(self) -> FindRecorder | None:
        return None

    def after_look(self, reading: Reading) -> None:
        return

    def leaves_at_once(self, receiver: int, now_s: float) -> bool:
        return False

    def start_event(self, log: EventLog) -> types.StartEvent:
        sources, settings = self.sources, self.settings
        return types.StartEvent(
            **log.stamp(),
            backend=sources.backend,
            policy=self.policy_name,
            question=types.Question(
                kind=self.question.kind,
                count=self.question.count,
                find=settings.find,
                error=settings.error,
                threshold=self.bank.target.threshold,
                min_snr_db=None if sources.exact else settings.min_snr_db,
                busy_level_db=round(10 * math.log10(self.model.crossing_power), 2),
                baseline=self.baseline.name if self.baseline else None,
            ),
            channels=list(self.plan.channels),
            windows=describe_windows(self.plan),
            receivers=[info.name for info in sources.receivers],
            sources=[
                types.Source(
                    sample_rate_hz=info.sample_rate_hz,
                    gain_db=info.gain_db,
                    full_scale=info.full_scale or 1.0,
                    dbm_offset_db=settings.dbm_offset_db,
                )
                for info in sources.receivers
                if not sources.exact
            ],
            simulated=sources.simulated,
            recording=sources.recording,
            duration_s=sources.duration_s,
        )

    def result(self, **fields: Any) -> Result:
        """A subclass gives its last warnings before it calls this, so that they are included."""
        return Result(
            policy=self.policy_name,
            find=self.settings.find,
            error_bound=self.settings.error,
            warnings=list(self.config.warnings),
            min_snr_db=None if self.sources.exact else self.settings.min_snr_db,
            gain_db=self.sources.receivers[0].gain_db,
            simulated=self.sources.simulated,
            **fields,
        )

    @cached_property
    def block_s(self) -> float:
        if self.sources.exact or not self.plan.windows:
            return BLOCK_S
        return block_seconds(self.sources.receivers[0].sample_rate_hz, self.narrowest_hz)

    @cached_property
    def narrowest_hz(self) -> float:
        return float(self.plan.widths_hz[: self.plan.starts[-1] or None].min())

    def _search(self, test: SequentialTest) -> Search:
        """What the policy sees. Each window starts with the highest log prior among its parts."""
        plan, model, receivers = self.plan, test.model, len(self.sources.receivers)
        if self.settings.find == "idle":
            model = Model(model.target_power, model.normal_power)
        priors = np.maximum.reduceat(plan.log_priors[: plan.starts[-1]], plan.starts[:-1]).tolist()
        cost = 1 / receivers if self.sources.live else SIMULATED_RETUNE_COST
        cost += self.settings.retune_cost_s / BLOCK_S
        count, lead = self.question.count, test.threshold
        return Search(model, priors, receivers, count, lead, retune_cost=cost, own_evidence=True)

    def _collector(self) -> ResultCollector:
        bank, settings = self.bank, self.settings
        verdicts = Verdicts(bank.primary)
        target = verdicts if bank.target is bank.primary else Verdicts(bank.target)
        targets = Targets(target)
        if old := self.baseline:
            eligible = old.may_be_target(settings.find)
            if self.sources.exact and settings.find == "busy":
                eligible = eligible & ~old.was_busy
            targets = Targets(target, eligible, old.known)
        listing, recorder = self.listing(verdicts, targets), self.find_recorder()
        return ResultCollector(
            verdicts, targets, listing, self.tally, recorder, per_signal=settings.per_signal
        )


def _question(settings: Settings, channels: int) -> StoppingRule:
    kind: Literal["targets", "auto", "first"]
    kind = "targets" if settings.targets else "first" if settings.first else "auto"
    count = settings.targets or settings.first
    if count and count > channels:
        raise InputError(f"--{kind} {count} is more than the {channels} channel(s) to scan")
    return StoppingRule(kind, count, settings.error, channels)
