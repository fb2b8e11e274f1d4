"""Builds a session from settings, channels and receivers."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import format_hz
from ccs_hw.channel import Channel
from ccs_hw.core.evidence import Model
from ccs_hw.core.policies import POLICIES, PolicyFactory
from ccs_hw.core.question import Question, Tally
from ccs_hw.core.search import Policy, Search
from ccs_hw.events import types
from ccs_hw.scan.detector import Detector, least_favourable
from ccs_hw.scan.dispatcher import Dispatcher
from ccs_hw.scan.exact import ExactJudge
from ccs_hw.scan.grounding import Grounding
from ccs_hw.scan.judge import Brief, Judge
from ccs_hw.scan.ledger import Ledger
from ccs_hw.scan.patrol import Patrol
from ccs_hw.scan.plan import Plan, make_plan
from ccs_hw.scan.session import Session
from ccs_hw.scan.watcher import Watcher
from ccs_hw.settings import Settings

RETUNE_COST = 5.0
"""The paper's price of a retune, in steps. On radios it starts at one look, and is measured."""


def busy_model(settings: Settings, *, exact: bool) -> Model:
    """Idle against busy, in units of an idle channel's power."""
    if not exact:
        return least_favourable(settings.min_snr_db, settings.noise_uncertainty_db)
    ratio = (settings.sigma_g / settings.sigma_f) ** 2
    if abs(ratio - 1) < 1e-3:
        raise InputError(
            f"--sigma-f {settings.sigma_f:g} and --sigma-g {settings.sigma_g:g} are too close: "
            "no scan could tell busy from idle"
        )
    return Model(1.0, ratio)


def find_policy(name: str) -> PolicyFactory:
    if name not in POLICIES:
        raise InputError(f"--policy: {name!r} is not one of {', '.join(POLICIES)}")
    return POLICIES[name]


def assemble(
    settings: Settings,
    channels: Sequence[Channel],
    receivers: Sequence[ReceiverInfo],
    own_policy: PolicyFactory | None,
    warn: Warn,
) -> Session:
    question = _question(settings, len(channels))
    exact, fixed = not receivers[0].span_hz, settings.policy == "sweep" and not own_policy
    model = busy_model(settings, exact=exact)
    plan = make_plan(channels, receivers)
    _check_reach(plan, receivers, settings.watch, warn)
    parts = len(plan.channel_of)
    detector = Detector.design(model, question, parts, find=settings.find, exact=exact, fixed=fixed)
    grounding = Grounding(plan, receivers, model, drifts=settings.watch)
    brief = Brief(plan, receivers, detector, grounding, settings.find, settings.listen_s, warn)
    priors = plan.log_priors()[: plan.starts[-1]]
    search = Search(
        model if settings.find == "busy" else Model(model.target_power, model.normal_power),
        np.maximum.reduceat(priors, plan.starts[:-1]).tolist() if plan.windows else [],
        len(receivers),
        question.count,
        detector.threshold,
        retune_cost=1 / len(receivers) if receivers[0].live else RETUNE_COST,
        own_evidence=True,
    )
    judge: Judge
    policy: Policy
    if settings.watch:
        if own_policy:
            raise InputError("a watch keeps its own schedule, and takes no policy")
        judge = watcher = Watcher(brief, false_change_s=settings.false_change_s)
        policy = patrol = Patrol(search, watcher, settings.revisit_s, lingers=not fixed)
        threshold, revisit_s = watcher.threshold, patrol.revisit_s
    else:
        judge = ExactJudge(brief) if exact else Ledger(brief, skims=bool(question.count))
        threshold, revisit_s = detector.threshold, None
        factory = own_policy or find_policy(settings.policy)
        try:
            policy = factory(search, np.random.default_rng([settings.seed or 0, 1]))
        except ValueError as refusal:
            raise InputError(str(refusal)) from refusal
    return Session(
        types.Question(
            kind="watch" if settings.watch else question.kind,
            count=question.count,
            find=settings.find,
            error=settings.error,
            threshold=threshold,
            revisit_s=revisit_s,
        ),
        judge,
        Dispatcher(search, policy, judge),
        Tally(question),
        policy=getattr(own_policy, "__name__", "custom") if own_policy else settings.policy,
        # A sweep names the strongest channels, so it must hear them all first.
        stops_early=not settings.watch and not (fixed and question.kind == "targets"),
    )


def _question(settings: Settings, channels: int) -> Question:
    kind: Literal["targets", "auto", "first"]
    kind = "targets" if settings.targets else "first" if settings.first else "auto"
    count = settings.targets or settings.first
    if count and count > channels:
        raise InputError(f"--{kind} {count} is more than the {channels} channel(s) to scan")
    return Question(kind, count, settings.error, channels)


def _check_reach(plan: Plan, receivers: Sequence[ReceiverInfo], watch: bool, warn: Warn) -> None:
    beyond = [plan.channels[index] for index in np.unique(plan.channel_of[plan.starts[-1] :])]
    if not beyond:
        return
    ranges = sorted({reach_hz for info in receivers for reach_hz in info.reach_hz})
    reach = ", ".join(f"{format_hz(low)} to {format_hz(high)}" for low, high in ranges[:4])
    live = receivers[0].live
    what = f"the receivers' range ({reach})" if live else f"the recording's usable span ({reach})"
    if not plan.windows and (watch or not live):
        raise InputError(f"every channel lies outside {what}; check --band")
    warn(
        f"{len(beyond)} channel(s), from {format_hz(beyond[0].center_hz)} to "
        f"{format_hz(beyond[-1].center_hz)}, lie outside {what} and stay unknown"
    )
