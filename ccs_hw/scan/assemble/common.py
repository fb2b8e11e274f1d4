"""What a one-off scan and a watch share."""

import functools
import math
from typing import Any, Literal

import numpy as np

from ccs_drivers.errors import InputError
from ccs_drivers.meter import block_seconds
from ccs_drivers.receiver import BLOCK_S
from ccs_drivers.units import power_ratio
from ccs_hw.core.evidence import Model
from ccs_hw.core.question import Question, Tally
from ccs_hw.core.search import Policy, Search
from ccs_hw.events import types
from ccs_hw.events.result import Result
from ccs_hw.scan.assemble.config import ScanConfig
from ccs_hw.scan.assemble.sources import SourceConfig, busy_model
from ccs_hw.scan.detect import baseline
from ccs_hw.scan.detect.aliases import Aliases
from ccs_hw.scan.detect.bank import DetectorBank
from ccs_hw.scan.detect.confirm import Confirmation, ConfirmingBank
from ccs_hw.scan.detect.detector import Detector, DetectorConfig
from ccs_hw.scan.detect.sequential_test import SequentialTest
from ccs_hw.scan.detect.thresholds import LevelScale, thresholds
from ccs_hw.scan.log import EventLog, describe_windows
from ccs_hw.scan.noise.normaliser import IqNormaliser
from ccs_hw.scan.noise.reading import ExactNormaliser, Normaliser, Reading
from ccs_hw.scan.plan.rims import with_rims
from ccs_hw.scan.record.finds import FindRecorder, Write
from ccs_hw.scan.results.collector import ResultCollector, Targets
from ccs_hw.scan.results.listing import Listing
from ccs_hw.scan.results.verdicts import Verdicts
from ccs_hw.scan.schedule.dispatcher import Dispatcher
from ccs_hw.scan.schedule.first_pass import SweepingDispatcher
from ccs_hw.scan.schedule.noise_reference import NoiseReferences, TunedReferences
from ccs_hw.scan.schedule.timings import MeasuredTimings, Timings
from ccs_hw.scan.schedule.tunings import WindowTunings
from ccs_hw.scan.session import Session, SessionConfig, Stages
from ccs_hw.settings import Settings

RETUNE_COST = 5.0
"""The paper's price of a retune, in steps. On radios it starts at one look, and is measured."""


class Assembly:
    stops_early = False

    def __init__(self, config: ScanConfig, sources: SourceConfig) -> None:
        self.config, self.sources, self.settings = config, sources, config.settings
        settings, receivers = config.settings, sources.receivers
        self.question = question_of(settings, len(config.channels))
        self.is_sweep = settings.policy == "sweep" and not config.policy
        self.model = model = busy_model(settings, exact=sources.exact)
        plan = sources.plan(config.channels, config.warn, needs_all=settings.watch)
        if sources.recording and not (settings.bands or config.is_list or config.baseline):
            plan = with_rims(plan, receivers[0])
        self.plan = plan
        self.tunings = WindowTunings(plan, receivers, moves=sources.live, regains=settings.watch)
        self.level_scale = LevelScale(receivers, settings.dbm_offset_db)
        level_scale = None if sources.exact else self.level_scale
        least = thresholds(plan, settings.threshold, level_scale, model, config.warn)
        self.detector_configs = [DetectorConfig(plan, self._test(model), settings.find, least)]
        self.baseline = self._baseline()
        aim = self.detector_configs[-1].test
        starts = plan.starts[:-1]
        self.priors = (
            np.maximum.reduceat(plan.log_priors[: plan.starts[-1]], starts).tolist()
            if starts
            else []
        )
        price_s = settings.retune_cost_s
        self.search = Search(
            aim.model
            if settings.find == "busy"
            else Model(aim.model.target_power, aim.model.normal_power),
            self.priors,
            len(receivers),
            self.question.count,
            aim.threshold,
            retune_cost=(1 / len(receivers) if sources.live else RETUNE_COST) + price_s / BLOCK_S,
            own_evidence=True,
        )
        self.timings = MeasuredTimings(self.search, price_s) if sources.live else Timings()
        self.tally = Tally(self.question)

    def detector(self, detector_config: DetectorConfig) -> Detector:
        raise NotImplementedError

    def policy(self, aim: Detector) -> Policy:
        raise NotImplementedError

    def listing(self, verdicts: Verdicts, targets: Targets) -> Listing:
        raise NotImplementedError

    def recorder(self, write: Write) -> FindRecorder:
        raise NotImplementedError

    def confirmation(self) -> dict[str, Any]:
        """This kind of scan's fields of `Confirmation`."""
        raise NotImplementedError

    def heard(self, reading: Reading, turned: bool) -> None:
        """After each look."""

    def asked(self) -> dict[str, Any]:
        """This kind of scan's fields of the question."""
        raise NotImplementedError

    def closed(self, found: list[int]) -> dict[str, Any]:
        """This kind of scan's fields of the result. It gives its last warnings too."""
        raise NotImplementedError

    def session(self) -> Session:
        sources, settings, plan = self.sources, self.settings, self.plan
        self.bank = bank = self._bank()
        references = (
            TunedReferences(self.model, plan, sources.receivers)
            if sources.live
            else NoiseReferences(self.model)
        )
        policy = self.policy(bank.aim)
        parts = plan, self.search, policy, self.tunings, bank, references
        dispatcher = Dispatcher(*parts)
        if any(i.sweep_block for i in sources.receivers) and not (
            settings.watch or self.config.policy
        ):
            priced = settings.retune_cost_s > 0
            dispatcher = SweepingDispatcher(*parts).sweep_first(sources.receivers, priced=priced)
        stages = Stages(
            plan=plan,
            receivers=sources.receivers,
            dispatcher=dispatcher,
            tunings=self.tunings,
            timings=self.timings,
            reader=self._reader(references),
            bank=bank,
            collector=self._collector(bank),
            recorder=self.config.recorder,
        )
        session_config = SessionConfig(
            opening=functools.partial(self._opening, bank.aim.threshold),
            closing=self._closing,
            heard=self.heard,
            clock=(lambda wall_s, _: wall_s) if sources.live else (lambda _, own_s: own_s),
            stops_early=self.stops_early,
            ends_together=len(sources.receivers[0].reach_hz) == 1,
            clip_advice="; lower --gain, or add an attenuator" if sources.live else "",
            warn=self.config.warn,
        )
        return Session(stages, session_config)

    @functools.cached_property
    def block_s(self) -> float:
        if self.sources.exact or not self.plan.windows:
            return BLOCK_S
        return block_seconds(self.sources.receivers[0].sample_rate_hz, self.narrowest_hz)

    @functools.cached_property
    def narrowest_hz(self) -> float:
        return float((self.plan.high_hz - self.plan.low_hz)[: self.plan.starts[-1] or None].min())

    @property
    def is_apart(self) -> bool:
        return self.config.is_list or self.sources.exact

    def _bank(self) -> DetectorBank:
        settings, receivers = self.settings, self.sources.receivers
        detectors = [self.detector(detector_config) for detector_config in self.detector_configs]
        harmonics = [bool(settings.confirm or info.harmonics) for info in receivers]
        has_spurious = any(harmonics) or any(info.alias_db is not None for info in receivers)
        if not (self.sources.live and has_spurious and settings.may_confirm):
            return DetectorBank(detectors[0], detectors[-1])
        how = Confirmation(
            harmonics=harmonics,
            error=settings.error,
            listen_s=settings.radio_listen_s,
            **self.confirmation(),
        )
        aliases = Aliases(detectors[0], self.tunings, receivers, watch=settings.watch)
        return ConfirmingBank(
            detectors[0], detectors[-1], self.tunings, aliases, how, self.config.warn
        )

    def _test(self, model: Model) -> SequentialTest:
        how: dict[str, Any] = {"find": self.settings.find, "exact": self.sources.exact}
        parts = len(self.plan.channel_of)
        return SequentialTest.design(model, self.question, parts, fixed=self.is_sweep, **how)

    def _baseline(self) -> baseline.Baseline | None:
        config, settings, exact = self.config, self.settings, self.sources.exact
        if not (old := config.baseline):
            return None
        name = config.baseline_name
        min_snr_db = None if exact else settings.min_snr_db
        baseline.check_settings(name, old, self.sources.receivers, min_snr_db, config.warn)
        matched = baseline.match(name, old, config.channels, config.warn)
        if not exact:  # the paper's model has one strength of signal, which cannot rise
            model, scale = matched.hypotheses(
                self.detector_configs[0], settings.rise_db, self.level_scale
            )
            self.detector_configs.append(
                DetectorConfig(self.plan, self._test(model), settings.find, scale)
            )
        return matched

    def _reader(self, references: NoiseReferences) -> Normaliser:
        if self.sources.exact:
            return ExactNormaliser()
        return IqNormaliser(
            self.model,
            power_ratio(self.settings.min_snr_db),
            references,
            self.config.warn,
            fixed_gain=self.sources.recording is None and self.sources.stream_s is None,
        )

    def _collector(self, bank: DetectorBank) -> ResultCollector:
        verdicts = Verdicts(bank.plain)
        aim = verdicts if bank.aim is bank.plain else Verdicts(bank.aim)
        targets = Targets(aim, None, None)
        if old := self.baseline:
            eligible = old.may_be_target(self.settings.find)
            if self.sources.exact and self.settings.find == "busy":
                eligible = eligible & ~old.was_busy
            targets = Targets(aim, eligible, old.known)
        listing = self.listing(verdicts, targets)
        recorder = self.recorder(self.config.record) if self.config.record else None
        return ResultCollector(
            verdicts, targets, listing, self.tally, recorder, per_signal=self.settings.per_signal
        )

    def _policy_name(self) -> str:
        own = self.config.policy
        return getattr(own, "__name__", "custom") if own else self.settings.policy

    def _opening(self, threshold: float, log: EventLog) -> types.StartEvent:
        sources, settings = self.sources, self.settings
        return types.StartEvent(
            **log.stamp(),
            backend=sources.backend,
            policy=self._policy_name(),
            question=types.Question(
                count=self.question.count,
                find=settings.find,
                error=settings.error,
                threshold=threshold,
                min_snr_db=None if sources.exact else settings.min_snr_db,
                busy_level_db=round(10 * math.log10(self.model.crossing_power), 2),
                baseline=self.baseline.name if self.baseline else None,
                **self.asked(),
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

    def _closing(self, **known: Any) -> Result:
        own = self.closed(known["found"])
        return Result(
            policy=self._policy_name(),
            find=self.settings.find,
            error_bound=self.settings.error,
            warnings=list(self.config.warnings),
            min_snr_db=None if self.sources.exact else self.settings.min_snr_db,
            gain_db=self.sources.receivers[0].gain_db,
            simulated=self.sources.simulated,
            **known,
            **own,
        )


def question_of(settings: Settings, channels: int) -> Question:
    kind: Literal["targets", "auto", "first"]
    kind = "targets" if settings.targets else "first" if settings.first else "auto"
    count = settings.targets or settings.first
    if count and count > channels:
        raise InputError(f"--{kind} {count} is more than the {channels} channel(s) to scan")
    return Question(kind, count, settings.error, channels)
