"""Decides which of some finds are the radio's own, by hearing them from two tunings in turn.

A burst may simply have ended. So a ghost must be gone whenever the tuning is far away, and back
whenever the first tuning is, more often than any burst would be by chance.
"""

import math
from collections.abc import Callable
from enum import Enum

import numpy as np

from ccs_drivers.receiver import LookSize
from ccs_dsp.arrays import Floats, Mask
from ccs_hw.scan.detect.displacement import CLEAR, VISIBLE, levels, presence
from ccs_hw.scan.detect.sequential_test import SequentialTest
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.reading import Reading

ROUNDS = 2, 10
"""The least and the most that a ghost must keep in step for, whatever the chance of error."""
VISITS_A_ROUND = 6
"""What has not been heard from elsewhere within so many tunings cannot be shown to be a ghost."""
FAINTER = 0.5
"""A part whose level falls to this share has lost most of what lay on it."""

Elsewhere = Callable[[Mask, int], float]
"""Gives a far centre that hears some of these parts. Each attempt gets another."""


class Cause(Enum):
    """Why one look from close by could not clear some finds."""

    MOVED = "something moved, or went where it could not be followed"
    NO_EDGE = "they are one signal that fills the tuning, and real if any stretch of it stays put"
    ALIAS = "an alias stays put until the centre has passed it"


class Dwell:
    """Listens from one centre until some parts have all shown, or for a given time."""

    def __init__(self, parts: Mask, test: SequentialTest, seconds: float) -> None:
        self.missing = parts.copy()
        """The parts in which no signal has shown yet."""
        self.heard = np.zeros_like(parts)
        self.is_over = False
        self._test, self._left_s, self._has_begun = test, seconds, False

    def ask(self, count: Floats) -> LookSize:
        """The first look is short, which is enough for a steady signal."""
        return LookSize(count, self._left_s * self._has_begun, self._left_s > 0)

    def hear(self, reading: Reading) -> Floats:
        """Returns each part's evidence of a signal."""
        evidence = presence(reading.energy, reading.count, self._test)
        heard, tuning = reading.count.any(axis=0), reading.tuning
        if reading.detail:  # a guard that is out of hearing reads as quiet
            offsets_hz = np.abs(tuning.heard_hz - tuning.center_hz).max(axis=0)
            heard &= offsets_hz < VISIBLE * reading.detail.spectra.rate_hz
        self.heard |= heard
        self.missing &= evidence <= 0
        self._left_s, self._has_begun = self._left_s - reading.heard_s, True
        self.is_over = self._left_s <= 0 or not (self.missing & self.heard).any()
        return evidence


class RetuneTest:
    def __init__(
        self,
        first: Reading,
        suspects: Mask,
        cause: Cause,
        elsewhere: Elsewhere,
        test: SequentialTest,
        error: float,
        listen_s: float,
    ) -> None:
        self.first = first
        self._tried, self.suspects = suspects.copy(), suspects.copy()
        self.real = np.zeros_like(suspects)
        """The parts that stayed put."""
        self.fainter = np.zeros_like(suspects)
        """The parts that showed from elsewhere, but far more weakly."""
        self.rounds = 0
        self.center_hz = self.far_hz = elsewhere(suspects, 0)
        """Where to listen next, and the latest far centre."""
        self._cause, self._elsewhere = cause, elsewhere
        self._test, self._listen_s = test, listen_s
        # A signal that is on half the time keeps in step for one round with chance 1/4.
        self._most_rounds = min(max(math.ceil(-math.log(error, 4)), ROUNDS[0]), ROUNDS[1])
        self._visits = 0
        self._unheard = suspects.copy()
        """The suspects that this round has yet to hear from elsewhere."""
        self._showed = np.zeros((2, len(suspects)), bool)
        """Rounds take two far centres in turn. These are the suspects that each has shown."""
        self._visit = Dwell(suspects, test, listen_s)

    @property
    def is_over(self) -> bool:
        return not self.suspects.any() or self.rounds == self._most_rounds

    def spurious(self) -> Mask:
        """Once it is over. A ghost's fainter edge is included, though not every look shows it."""
        level, is_known = levels(self.first), self.first.has(doubts.SPURIOUS)
        padded = np.pad(np.where(is_known, np.inf, level * self.suspects), 1)
        is_edge = level < np.maximum(padded[:-2], padded[2:])
        spurious: Mask = self.suspects | (self._tried & is_edge & ~self._showed.any(axis=0))
        return spurious

    def ask(self) -> LookSize:
        return self._visit.ask(np.where(self.suspects, self._test.most, 0.0))

    def hear(self, reading: Reading) -> None:
        if reading.tuning.center_hz != self.center_hz:
            return
        evidence, first_hz = self._visit.hear(reading), self.first.tuning.center_hz
        if not self._visit.is_over:
            return
        self._visits += 1
        if self.center_hz == first_hz:
            self._hear_back(reading)
        else:
            self._hear_far(reading, evidence)
        self.center_hz = first_hz
        if self._unheard.any() and not self.is_over:
            self.center_hz = self.far_hz = self._elsewhere(self._unheard, self.rounds % 2)
        self._visit = Dwell(self.suspects, self._test, self._listen_s)

    def _shows(self, reading: Reading) -> Mask:
        """A find near --min-snr may fail the test by chance, and yet be plainly over the noise."""
        model, before = self._test.model, levels(self.first)
        is_weak = (model.normal_power < before) & (FAINTER * before < model.target_power)
        least = max(model.normal_power, (1 + model.crossing_power) / 2)
        shows: Mask = ~self._visit.missing | (is_weak & (levels(reading) > least))
        return shows

    def _hear_back(self, reading: Reading) -> None:
        self.suspects &= self._shows(reading) & ~self._unheard
        self._unheard, self.rounds = self.suspects.copy(), self.rounds + 1

    def _hear_far(self, reading: Reading, evidence: Floats) -> None:
        visit, before, now = self._visit, levels(self.first), levels(reading)
        stayed = self.suspects & self._shows(reading)
        self.fainter |= stayed & (now < FAINTER * before)
        self._showed[self.rounds % 2] |= stayed
        if self._cause is Cause.MOVED:
            # Another ghost may have come to lie there, but hardly at that level or at both centres.
            stayed &= (~self.fainter & (FAINTER * now < before)) | self._showed.all(axis=0)
        elif self._cause is Cause.NO_EDGE and self._visits == 1 and stayed.any():
            has_gone = self.suspects & ~stayed & visit.heard & (evidence < -CLEAR)
            stayed = stayed if (has_gone | self.fainter).any() else self.suspects.copy()
        self.real |= stayed
        self.suspects &= ~stayed & (self._visits < VISITS_A_ROUND * self._most_rounds)
        self._unheard &= self.suspects & ~visit.heard
