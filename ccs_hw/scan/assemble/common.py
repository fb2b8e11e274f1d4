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
from ccs_hw.scan.assemble.air import Air, busy_model
from ccs_hw.scan.assemble.order import Order
from ccs_hw.scan.findings.findings import Findings, Targets
from ccs_hw.scan.findings.listing import Listing
from ccs_hw.scan.findings.recorder import Recorder, Write
from ccs_hw.scan.findings.verdicts import Verdicts
from ccs_hw.scan.floor.reader import IqReader
from ccs_hw.scan.floor.reading import ExactReader, Reader, Reading
from ccs_hw.scan.judge import baseline
from ccs_hw.scan.judge.aliases import Aliases
from ccs_hw.scan.judge.base import Brief, Judge
from ccs_hw.scan.judge.confirm import Confirmation, ConfirmingJury
from ccs_hw.scan.judge.detector import Detector
from ccs_hw.scan.judge.jury import Jury
from ccs_hw.scan.judge.levels import Gauge, thresholds
from ccs_hw.scan.log import EventLog, describe_windows
from ccs_hw.scan.plan.rims import with_rims
from ccs_hw.scan.schedule.dispatcher import Dispatcher
from ccs_hw.scan.schedule.first_pass import SweepingDispatcher
from ccs_hw.scan.schedule.grounding import Detours, Grounding
from ccs_hw.scan.schedule.pace import MeasuredPace, Pace
from ccs_hw.scan.schedule.vantage import Vantage
from ccs_hw.scan.session import Rooms, Session, Terms
from ccs_hw.settings import Settings

RETUNE_COST = 5.0
"""The paper's price of a retune, in steps. On radios it starts at one look, and is measured."""


class Assembly:
    stops_early = False

    def __init__(self, order: Order, air: Air) -> None:
        self.order, self.air, self.settings = order, air, order.settings
        settings, receivers = order.settings, air.receivers
        self.question = question_of(settings, len(order.channels))
        self.is_sweep = settings.policy == "sweep" and not order.policy
        self.model = model = busy_model(settings, exact=air.exact)
        plan = air.plan(order.channels, order.warn, needs_all=settings.watch)
        if air.recording and not (settings.bands or order.is_list or order.baseline):
            plan = with_rims(plan, receivers[0])
        self.plan = plan
        self.vantage = Vantage(plan, receivers, moves=air.live, regains=settings.watch)
        self.gauge = Gauge(receivers, settings.dbm_offset_db)
        gauge = None if air.exact else self.gauge
        least = thresholds(plan, settings.threshold, gauge, model, order.warn)
        self.briefs = [Brief(plan, self._detector(model), settings.find, least)]
        self.baseline = self._baseline()
        aim = self.briefs[-1].detector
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
            retune_cost=(1 / len(receivers) if air.live else RETUNE_COST) + price_s / BLOCK_S,
            own_evidence=True,
        )
        self.pace = MeasuredPace(self.search, price_s) if air.live else Pace()
        self.tally = Tally(self.question)

    def judge(self, brief: Brief) -> Judge:
        raise NotImplementedError

    def policy(self, aim: Judge) -> Policy:
        raise NotImplementedError

    def listing(self, verdicts: Verdicts, targets: Targets) -> Listing:
        raise NotImplementedError

    def recorder(self, write: Write) -> Recorder:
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
        air, settings, plan = self.air, self.settings, self.plan
        self.jury = jury = self._jury()
        grounding = Detours(self.model, plan, air.receivers) if air.live else Grounding(self.model)
        policy = self.policy(jury.aim)
        parts = plan, self.search, policy, self.vantage, jury, grounding
        dispatcher = Dispatcher(*parts)
        if any(i.sweep_block for i in air.receivers) and not (settings.watch or self.order.policy):
            priced = settings.retune_cost_s > 0
            dispatcher = SweepingDispatcher(*parts).sweep_first(air.receivers, priced=priced)
        rooms = Rooms(
            plan=plan,
            receivers=air.receivers,
            dispatcher=dispatcher,
            vantage=self.vantage,
            pace=self.pace,
            reader=self._reader(grounding),
            jury=jury,
            findings=self._findings(jury),
            keeper=self.order.keeper,
        )
        terms = Terms(
            opening=functools.partial(self._opening, jury.aim.threshold),
            closing=self._closing,
            heard=self.heard,
            clock=(lambda wall_s, _: wall_s) if air.live else (lambda _, own_s: own_s),
            stops_early=self.stops_early,
            ends_together=len(air.receivers[0].reach_hz) == 1,
            clip_advice="; lower --gain, or add an attenuator" if air.live else "",
            warn=self.order.warn,
        )
        return Session(rooms, terms)

    @functools.cached_property
    def block_s(self) -> float:
        if self.air.exact or not self.plan.windows:
            return BLOCK_S
        return block_seconds(self.air.receivers[0].sample_rate_hz, self.narrowest_hz)

    @functools.cached_property
    def narrowest_hz(self) -> float:
        return float((self.plan.high_hz - self.plan.low_hz)[: self.plan.starts[-1] or None].min())

    @property
    def is_apart(self) -> bool:
        return self.order.is_list or self.air.exact

    def _jury(self) -> Jury:
        settings, receivers = self.settings, self.air.receivers
        judges = [self.judge(brief) for brief in self.briefs]
        harmonics = [bool(settings.confirm or info.harmonics) for info in receivers]
        has_ghosts = any(harmonics) or any(info.alias_db is not None for info in receivers)
        if not (self.air.live and has_ghosts and settings.may_confirm):
            return Jury(judges[0], judges[-1])
        how = Confirmation(
            harmonics=harmonics,
            error=settings.error,
            listen_s=settings.radio_listen_s,
            **self.confirmation(),
        )
        aliases = Aliases(judges[0], self.vantage, receivers, watch=settings.watch)
        return ConfirmingJury(judges[0], judges[-1], self.vantage, aliases, how, self.order.warn)

    def _detector(self, model: Model) -> Detector:
        how: dict[str, Any] = {"find": self.settings.find, "exact": self.air.exact}
        parts = len(self.plan.channel_of)
        return Detector.design(model, self.question, parts, fixed=self.is_sweep, **how)

    def _baseline(self) -> baseline.Baseline | None:
        order, settings, exact = self.order, self.settings, self.air.exact
        if not (old := order.baseline):
            return None
        name = order.baseline_name
        min_snr_db = None if exact else settings.min_snr_db
        baseline.check_settings(name, old, self.air.receivers, min_snr_db, order.warn)
        matched = baseline.match(name, old, order.channels, order.warn)
        if not exact:  # the paper's model has one strength of signal, which cannot rise
            model, scale = matched.test(self.briefs[0], settings.rise_db, self.gauge)
            self.briefs.append(Brief(self.plan, self._detector(model), settings.find, scale))
        return matched

    def _reader(self, grounding: Grounding) -> Reader:
        if self.air.exact:
            return ExactReader()
        return IqReader(
            self.model,
            power_ratio(self.settings.min_snr_db),
            grounding,
            self.order.warn,
            fixed_gain=self.air.recording is None and self.air.stream_s is None,
        )

    def _findings(self, jury: Jury) -> Findings:
        verdicts = Verdicts(jury.plain)
        aim = verdicts if jury.aim is jury.plain else Verdicts(jury.aim)
        targets = Targets(aim, None, None)
        if old := self.baseline:
            eligible = old.may_be_target(self.settings.find)
            if self.air.exact and self.settings.find == "busy":
                eligible = eligible & ~old.was_busy
            targets = Targets(aim, eligible, old.known)
        listing = self.listing(verdicts, targets)
        recorder = self.recorder(self.order.record) if self.order.record else None
        return Findings(
            verdicts, targets, listing, self.tally, recorder, per_signal=self.settings.per_signal
        )

    def _policy_name(self) -> str:
        own = self.order.policy
        return getattr(own, "__name__", "custom") if own else self.settings.policy

    def _opening(self, threshold: float, log: EventLog) -> types.StartEvent:
        air, settings = self.air, self.settings
        return types.StartEvent(
            **log.stamp(),
            backend=air.backend,
            policy=self._policy_name(),
            question=types.Question(
                count=self.question.count,
                find=settings.find,
                error=settings.error,
                threshold=threshold,
                min_snr_db=None if air.exact else settings.min_snr_db,
                busy_level_db=round(10 * math.log10(self.model.crossing_power), 2),
                baseline=self.baseline.name if self.baseline else None,
                **self.asked(),
            ),
            channels=list(self.plan.channels),
            windows=describe_windows(self.plan),
            receivers=[info.name for info in air.receivers],
            sources=[
                types.Source(
                    sample_rate_hz=info.sample_rate_hz,
                    gain_db=info.gain_db,
                    full_scale=info.full_scale or 1.0,
                    dbm_offset_db=settings.dbm_offset_db,
                )
                for info in air.receivers
                if not air.exact
            ],
            simulated=air.simulated,
            recording=air.recording,
            duration_s=air.duration_s,
        )

    def _closing(self, **known: Any) -> Result:
        own = self.closed(known["found"])
        return Result(
            policy=self._policy_name(),
            find=self.settings.find,
            error_bound=self.settings.error,
            warnings=list(self.order.warnings),
            min_snr_db=None if self.air.exact else self.settings.min_snr_db,
            gain_db=self.air.receivers[0].gain_db,
            simulated=self.air.simulated,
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
