"""A scan that gives each channel one verdict."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ccs_drivers.errors import InputError
from ccs_hw.core.search import Policy
from ccs_hw.scan.assemble.common import Assembly
from ccs_hw.scan.assemble.config import ScanConfig, find_policy
from ccs_hw.scan.assemble.listing import once_listing
from ccs_hw.scan.assemble.sources import SourceConfig
from ccs_hw.scan.detect.detector import Detector, DetectorConfig
from ccs_hw.scan.detect.exact import ExactDetector
from ccs_hw.scan.detect.look_size import LookSizer
from ccs_hw.scan.detect.sprt import SprtDetector
from ccs_hw.scan.record.finds import FindRecorder, Write
from ccs_hw.scan.results.collector import Targets
from ccs_hw.scan.results.listing import Listing
from ccs_hw.scan.results.verdicts import Verdicts

TRIES = 3


class Once(Assembly):
    def __init__(self, config: ScanConfig, sources: SourceConfig) -> None:
        super().__init__(config, sources)
        self.listening = sources.listening(self.settings, self.plan, config.warn)
        # A sweep names the strongest channels, so it must hear them all first.
        hears_all = self.is_sweep and self.question.kind == "targets"
        self.stops_early = not hears_all and not self.listening.hears_out

    def detector(self, detector_config: DetectorConfig) -> Detector:
        if self.sources.exact:
            return ExactDetector(detector_config, self.settings.listen_s or 0.0)
        skims = bool(self.question.count) and self.settings.find == "busy"
        return SprtDetector(
            detector_config,
            self.sources.receivers,
            self.tunings,
            LookSizer(detector_config.test, skims=skims, round_trips=self.sources.live),
            replace(self.listening),
            self.config.warn,
            tries=TRIES if self.sources.live else math.inf,
        )

    def policy(self, aim: Detector) -> Policy:
        factory = self.config.policy or find_policy(self.settings.policy)
        try:
            return factory(self.search, np.random.default_rng([self.settings.seed or 0, 1]))
        except ValueError as refusal:
            raise InputError(str(refusal)) from refusal

    def listing(self, verdicts: Verdicts, targets: Targets) -> Listing:
        return once_listing(self, verdicts, targets, listens=self.listening.seconds > 0)

    def recorder(self, write: Write) -> FindRecorder:
        # A burst is in the look that finds it, or begins in the one before.
        seeks_bursts = self.listening.seconds and self.settings.find == "busy"
        at_once = self.question.kind == "auto" and not self.settings.per_signal
        when: Literal["now", "end"] = "now" if at_once else "end"
        return FindRecorder(
            write, self.config.warn, looks=2 if seeks_bursts else 1 << 20, when=when
        )

    def confirmation(self) -> dict[str, Any]:
        return {"enough": self.question.count} if self.settings.find == "busy" else {}

    def asked(self) -> dict[str, Any]:
        return {"kind": self.question.kind, "listen_s": float(self.listening.seconds)}

    def closed(self, found: list[int]) -> dict[str, Any]:
        if self.question.kind == "targets" and len(self.tally.targets) > len(found):
            self.config.warn(
                f"at least {len(self.tally.targets)} channels are {self.settings.find}, more than "
                f"--targets {self.question.count}; the best are named, and --targets auto finds "
                "them all"
            )
        if self.sources.exact or not self.listening.seconds:
            return {}
        count = self.detector_configs[0].test.burst_count(self.listening.seconds / self.block_s)
        return {
            "shortest_burst_s": float(f"{max(count / (0.9 * self.narrowest_hz), self.block_s):.2g}")
        }
