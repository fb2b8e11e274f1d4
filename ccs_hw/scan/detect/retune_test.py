"""Separates spurious responses from real signals, by measuring them from two tunings in turn."""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ccs_drivers.receiver import LookSize
from ccs_dsp.arrays import Floats, Mask
from ccs_hw.scan.detect.aliases import Aliases
from ccs_hw.scan.detect.displacement import CLEAR_NATS, MAX_OFFSET, levels, presence
from ccs_hw.scan.detect.sequential_test import SequentialTest
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.reading import Reading

MIN_ROUNDS, MAX_ROUNDS = 2, 10
MAX_VISITS_A_ROUND = 6
"""A part that this many tunings do not measure from afar cannot be shown to be spurious."""
FAINTER = 0.5  # a part whose level falls to this share has lost most of what lay on it


class Cause(Enum):
    """Why one look from close by could not clear a find."""

    MOVED = "something moved, or went where it could not be followed"
    NO_EDGE = "it is one signal that fills the tuning, and is real if any stretch of it stays"
    ALIAS = "an alias does not move until the centre has passed it"


class PresenceCheck:
    """Listens from one centre until some parts have all shown a signal, or for a given time."""

    def __init__(self, parts: Mask, test: SequentialTest, seconds: float) -> None:
        self.missing = parts.copy()  # the parts in which no signal has shown yet
        self.measured, self.is_over = np.zeros_like(parts), False
        self._test, self._left_s, self._has_begun = test, seconds, False

    def look_size(self, count: Floats) -> LookSize:
        """The first look is short, which is enough for a steady signal."""
        return LookSize(count, self._left_s * self._has_begun, self._left_s > 0)

    def add(self, reading: Reading) -> Floats:
        """Returns each part's evidence of a signal."""
        evidence = presence(reading.energy, reading.count, self._test)
        measured, tuning = reading.count.any(axis=0), reading.tuning
        if reading.detail:  # a guard that lies outside the passband reads as quiet
            offsets_hz = np.abs(tuning.heard_hz - tuning.center_hz).max(axis=0)
            measured &= offsets_hz < MAX_OFFSET * reading.detail.spectra.rate_hz
        self.measured |= measured
        self.missing &= evidence <= 0
        self._left_s, self._has_begun = self._left_s - reading.heard_s, True
        self.is_over = self._left_s <= 0 or not (self.missing & self.measured).any()
        return evidence


@dataclass(eq=False)
class RetuneTest:
    """In each round, measures the suspects from a far centre, and then from the `first` one again.

    Hypotheses: a suspect is a real signal, which may be intermittent, or a spurious response.
    Statistic: the number of rounds in a row in which it was absent from afar, and then back.
    Law: a signal that is on at each visit with chance p, independently, does that in r rounds with
    chance (p(1 − p))^r ≤ 4^−r. So log₄(1/`error`) rounds are needed, within the limits above.
    Source: our own heuristic.
    """

    first: Reading
    tested: Mask
    cause: Cause
    aliases: Aliases
    test: SequentialTest
    error: float
    listen_s: float

    def __post_init__(self) -> None:
        self.tested, self.suspects = self.tested.copy(), self.tested.copy()
        self.real, self.fainter = np.zeros((2, len(self.tested)), bool)
        """The parts that did not move; and those that showed from afar, but much more weakly."""
        self.center_hz = self.far_hz = self.aliases.far_center(self.first, self.tested, 0)
        """The centre of the next look, and the latest far one."""
        self.rounds = self._visits = 0
        self._needed_rounds = min(max(math.ceil(-math.log(self.error, 4)), MIN_ROUNDS), MAX_ROUNDS)
        self._unmeasured = self.tested.copy()  # from afar, in this round
        self._showed = np.zeros((2, len(self.tested)), bool)  # from each of two far centres
        self._visit = PresenceCheck(self.tested, self.test, self.listen_s)

    @property
    def is_over(self) -> bool:
        return not self.suspects.any() or self.rounds == self._needed_rounds

    def spurious(self) -> Mask:
        """The result. It includes a response's fainter edge, which not every look shows."""
        level, is_known = levels(self.first), self.first.has(doubts.SPURIOUS)
        padded = np.pad(np.where(is_known, np.inf, level * self.suspects), 1)
        is_edge = level < np.maximum(padded[:-2], padded[2:])
        spurious: Mask = self.suspects | (self.tested & is_edge & ~self._showed.any(axis=0))
        return spurious

    def look_size(self) -> LookSize:
        return self._visit.look_size(np.where(self.suspects, self.test.max_count, 0.0))

    def add(self, reading: Reading) -> None:
        if reading.tuning.center_hz != self.center_hz:
            return
        evidence, first_hz = self._visit.add(reading), self.first.tuning.center_hz
        if not self._visit.is_over:
            return
        self._visits += 1
        if self.center_hz == first_hz:
            self.suspects &= self._shows(reading) & ~self._unmeasured
            self._unmeasured, self.rounds = self.suspects.copy(), self.rounds + 1
        else:
            self._add_far(reading, evidence)
        self.center_hz = first_hz
        if self._unmeasured.any() and not self.is_over:
            far_hz = self.aliases.far_center(self.first, self._unmeasured, self.rounds % 2)
            self.center_hz = self.far_hz = far_hz
        self._visit = PresenceCheck(self.suspects, self.test, self.listen_s)

    def _shows(self, reading: Reading) -> Mask:
        """The parts with a signal. One near --min-snr need only be clearly over the noise."""
        model, before = self.test.model, levels(self.first)
        is_weak = (model.normal_power < before) & (FAINTER * before < model.target_power)
        min_level = max(model.normal_power, (1 + model.crossing_power) / 2)
        shows: Mask = ~self._visit.missing | (is_weak & (levels(reading) > min_level))
        return shows

    def _add_far(self, reading: Reading, evidence: Floats) -> None:
        """Clears the suspects that still show from a far centre."""
        measured, before, now = self._visit.measured, levels(self.first), levels(reading)
        stayed = self.suspects & self._shows(reading)
        # The first look may have lain inside a burst, whose mean over a longer look is far lower.
        peaks = (reading.energy / np.maximum(reading.count, 1e-9)).max(axis=0)
        if self.first.heard_s < FAINTER * reading.heard_s:
            now = np.maximum(now, np.minimum(peaks, before))
        self.fainter |= stayed & (now < FAINTER * before)
        self._showed[self.rounds % 2] |= stayed
        if self.cause is Cause.MOVED:
            # Another response may have moved there, but hardly at that level or at both centres.
            stayed &= (~self.fainter & (FAINTER * now < before)) | self._showed.all(axis=0)
        elif self.cause is Cause.NO_EDGE and self._visits == 1 and stayed.any():
            has_gone = self.suspects & ~stayed & measured & (evidence < -CLEAR_NATS)
            stayed = stayed if (has_gone | self.fainter).any() else self.suspects.copy()
        self.real |= stayed
        self.suspects &= ~stayed & (self._visits < MAX_VISITS_A_ROUND * self._needed_rounds)
        self._unmeasured &= self.suspects & ~measured
