"""Decides which channels are targets: those with the verdict that is sought, and new if asked."""

import numpy as np

from ccs_dsp.arrays import Indexes, Mask
from ccs_hw.scan.detect.sequential_test import BUSY, IDLE, OPEN
from ccs_hw.scan.results.verdicts import Verdicts


class Targets:
    def __init__(
        self, verdicts: Verdicts, eligible: Mask | None = None, known: Mask | None = None
    ) -> None:
        """With a baseline, only its `known` channels are compared, and the `eligible` can count."""
        self.verdicts, self._eligible, self._known = verdicts, eligible, known
        self.sought = BUSY if verdicts.detector.sign > 0 else IDLE
        self.new = None if known is None else np.zeros(len(known), bool)
        """By channel, with a baseline: whether it is a target now."""

    def states(self, channels: Indexes) -> tuple[Mask, Mask]:
        """Whether each channel is a target, and whether it has a verdict that makes it none."""
        reported = self.verdicts.reported[channels]
        is_target = reported == self.sought
        if self._eligible is not None and self.new is not None:
            is_target &= self._eligible[channels]
            self.new[channels] = is_target
        return is_target, (reported != OPEN) & ~is_target

    def novelty(self, channels: Indexes) -> list[bool | None]:
        """The same for the channels that are compared with a baseline, and None for the rest."""
        if self._known is None:
            return [None] * len(channels)
        is_target, is_normal = self.states(channels)
        is_compared = self._known[channels] & (is_target | is_normal)
        pairs = zip(is_target.tolist(), is_compared.tolist(), strict=True)
        return [one if compared else None for one, compared in pairs]
