"""A scan that gives each channel one verdict."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ccs_drivers.errors import InputError
from ccs_hw.core.search import Policy
from ccs_hw.scan.assemble.air import Air
from ccs_hw.scan.assemble.common import Assembly
from ccs_hw.scan.assemble.listing import once_listing
from ccs_hw.scan.assemble.order import Order, find_policy
from ccs_hw.scan.findings.findings import Targets
from ccs_hw.scan.findings.listing import Listing
from ccs_hw.scan.findings.recorder import Recorder, Write
from ccs_hw.scan.findings.verdicts import Verdicts
from ccs_hw.scan.judge.base import Brief, Judge
from ccs_hw.scan.judge.exact import ExactJudge
from ccs_hw.scan.judge.ledger import Ledger
from ccs_hw.scan.judge.sizer import Sizer

TRIES = 3


class Once(Assembly):
    def __init__(self, order: Order, air: Air) -> None:
        super().__init__(order, air)
        self.listening = air.listening(self.settings, self.plan, order.warn)
        # A sweep names the strongest channels, so it must hear them all first.
        hears_all = self.is_sweep and self.question.kind == "targets"
        self.stops_early = not hears_all and not self.listening.hears_out

    def judge(self, brief: Brief) -> Judge:
        if self.air.exact:
            return ExactJudge(brief, self.settings.listen_s)
        skims = bool(self.question.count) and self.settings.find == "busy"
        return Ledger(
            brief,
            self.air.receivers,
            self.vantage,
            Sizer(brief.detector, skims=skims, round_trips=self.air.live),
            replace(self.listening),
            self.order.warn,
            tries=TRIES if self.air.live else math.inf,
        )

    def policy(self, aim: Judge) -> Policy:
        factory = self.order.policy or find_policy(self.settings.policy)
        try:
            return factory(self.search, np.random.default_rng([self.settings.seed or 0, 1]))
        except ValueError as refusal:
            raise InputError(str(refusal)) from refusal

    def listing(self, verdicts: Verdicts, targets: Targets) -> Listing:
        return once_listing(self, verdicts, targets, listens=self.listening.seconds > 0)

    def recorder(self, write: Write) -> Recorder:
        # A burst is in the look that finds it, or begins in the one before.
        seeks_bursts = self.listening.seconds and self.settings.find == "busy"
        at_once = self.question.kind == "auto" and not self.settings.per_signal
        when: Literal["now", "end"] = "now" if at_once else "end"
        return Recorder(write, self.order.warn, looks=2 if seeks_bursts else 1 << 20, when=when)

    def confirmation(self) -> dict[str, Any]:
        return {"enough": self.question.count} if self.settings.find == "busy" else {}

    def asked(self) -> dict[str, Any]:
        return {"kind": self.question.kind, "listen_s": float(self.listening.seconds)}

    def closed(self, found: list[int]) -> dict[str, Any]:
        if self.question.kind == "targets" and len(self.tally.targets) > len(found):
            self.order.warn(
                f"at least {len(self.tally.targets)} channels are {self.settings.find}, more than "
                f"--targets {self.question.count}; the best are named, and --targets auto finds "
                "them all"
            )
        if self.air.exact or not self.listening.seconds:
            return {}
        count = self.briefs[0].detector.burst_count(self.listening.seconds / self.block_s)
        return {
            "shortest_burst_s": float(f"{max(count / (0.9 * self.narrowest_hz), self.block_s):.2g}")
        }
