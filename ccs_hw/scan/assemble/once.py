"""The stages of a one-off scan, which gives each channel one verdict."""

import math
import sys
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
from msgspec.structs import replace

from ccs_drivers.errors import InputError
from ccs_hw.core.search import Policy
from ccs_hw.events.result import Result
from ccs_hw.events.types import StartEvent
from ccs_hw.scan.assemble.common import Assembly
from ccs_hw.scan.assemble.config import ScanConfig, find_policy
from ccs_hw.scan.assemble.listing import listing_config
from ccs_hw.scan.assemble.sources import SourceConfig
from ccs_hw.scan.detect.bank import DetectorBank
from ccs_hw.scan.detect.detector import Detector, DetectorConfig
from ccs_hw.scan.detect.exact import ExactDetector
from ccs_hw.scan.detect.look_size import LookSizer
from ccs_hw.scan.detect.sprt import SprtDetector
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.record.finds import FindRecorder
from ccs_hw.scan.results.listing import Listing
from ccs_hw.scan.results.targets import Targets
from ccs_hw.scan.results.verdicts import Verdicts
from ccs_hw.scan.schedule.dispatcher import Dispatcher
from ccs_hw.scan.schedule.first_pass import SweepingDispatcher

MAX_USELESS_LOOKS = 3
"""A radio gives a window up after this many looks in a row that measure none of its open parts."""


class OnceAssembly(Assembly):
    def __init__(self, config: ScanConfig, sources: SourceConfig) -> None:
        super().__init__(config, sources)
        self.listening = sources.listening(self.settings, self.plan, config.warn)
        # A sweep names the strongest channels, so it must hear them all first.
        hears_all = self.is_fixed_sweep and self.question.kind == "targets"
        self.stops_early = not hears_all and not self.listening.continues_when_busy

    @cached_property
    def bank(self) -> DetectorBank:
        detectors = [*map(self._detector, self.detector_configs)]
        enough = self.question.count if self.settings.find == "busy" else None
        return self.bank_of(detectors[0], detectors[-1], enough=enough)

    def _detector(self, detector_config: DetectorConfig) -> Detector:
        if self.sources.exact:
            return ExactDetector(detector_config, self.settings.listen_s or 0.0)
        skims = bool(self.question.count) and self.settings.find == "busy"
        return SprtDetector(
            detector_config,
            self.sources.receivers,
            self.tunings,
            LookSizer(detector_config.test, skims=skims, round_trips=self.sources.live),
            deepcopy(self.listening),
            self.config.warn,
            tries=MAX_USELESS_LOOKS if self.sources.live else math.inf,
        )

    def policy(self) -> Policy:
        factory = self.config.policy or find_policy(self.settings.policy)
        try:
            return factory(self.search, np.random.default_rng([self.settings.seed or 0, 1]))
        except ValueError as refusal:
            raise InputError(str(refusal)) from refusal

    def dispatcher(self) -> Dispatcher:
        receivers = self.sources.receivers
        if self.config.policy or not any(info.sweep_block for info in receivers):
            return super().dispatcher()
        return SweepingDispatcher(
            self.plan, self.search, self.policy(), self.tunings, self.bank, self.references
        ).sweep_first(receivers, priced=self.settings.retune_cost_s > 0)

    def listing(self, verdicts: Verdicts, targets: Targets) -> Listing:
        is_timed = self.listening.seconds > 0 and not (self.sources.live or self.sources.exact)
        return Listing(verdicts, listing_config(self, targets, is_timed=is_timed))

    def find_recorder(self) -> FindRecorder | None:
        if not (write := self.config.record):
            return None
        # A burst is in the look that finds it, or begins in the one before.
        seeks_bursts = self.listening.seconds and self.settings.find == "busy"
        at_once = self.question.kind == "auto" and not self.settings.per_signal
        looks = 2 if seeks_bursts else sys.maxsize
        return FindRecorder(write, self.config.warn, looks=looks, when="now" if at_once else "end")

    def start_event(self, log: EventLog) -> StartEvent:
        event, listen_s = super().start_event(log), float(self.listening.seconds)
        return replace(event, question=replace(event.question, listen_s=listen_s))

    def result(self, **fields: Any) -> Result:
        if self.question.kind == "targets" and len(self.tally.targets) > len(fields["found"]):
            self.config.warn(
                f"at least {len(self.tally.targets)} channels are {self.settings.find}, more than "
                f"--targets {self.question.count}; the best are named, and --targets auto finds "
                "them all"
            )
        if self.listening.seconds and not self.sources.exact:
            count = self.detector_configs[0].test.burst_count(self.listening.seconds / self.block_s)
            shortest_s = max(count / (0.9 * self.narrowest_hz), self.block_s)
            fields["shortest_burst_s"] = float(f"{shortest_s:.2g}")
        return super().result(**fields)
