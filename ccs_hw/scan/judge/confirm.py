"""Holds each find back until another tuning has heard it too.

A mixer also hears three and five times its LO. Such a ghost moves when the LO does, and a signal
does not. But a burst may simply have ended, so a ghost must also be back whenever the first tuning
is, and gone whenever it is not, more often than any burst would be by chance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import Ask, Floats, Mask
from ccs_drivers.units import format_hz
from ccs_hw.core.change import cusum
from ccs_hw.scan.floor.reading import GHOST, Reading
from ccs_hw.scan.judge.base import Judge
from ccs_hw.scan.judge.detector import BUSY
from ccs_hw.scan.judge.jury import Judged, Jury
from ccs_hw.scan.schedule.vantage import Vantage


@dataclass
class Trial:
    held: Judged
    suspects: Mask
    unheard: Mask
    """The suspects that this round has yet to hear from elsewhere."""
    llr: Floats
    level: Floats
    """These two are from elsewhere."""
    resume_hz: float | None
    rounds: int = 0
    looks: int = 0


class ConfirmingJury(Jury):
    def __init__(
        self, plain: Judge, aim: Judge, vantage: Vantage, error: float, listen_s: float, warn: Warn
    ) -> None:
        super().__init__(plain, aim)
        self._vantage = vantage
        # A signal that is on half the time keeps step with one round with chance 1/4.
        self._rounds = min(max(math.ceil(-math.log(error, 4)), 2), 10)
        self._listen_s = listen_s
        self._warn = warn
        self._trusted = np.zeros(len(plain.state), bool)
        self._trials: dict[int, Trial] = {}
        self._ghosts: dict[tuple[int, float], Mask] = {}

    def ask(self, window: int, receiver: int) -> Ask:
        if trial := self._trials.get(window):
            count = np.where(trial.suspects, 1.2 * self.plain.detector.most, 0.0)
            return Ask(count, self._listen_s, self._listen_s > 0)
        return super().ask(window, receiver)

    def holds(self, window: int, receiver: int) -> bool:
        return window in self._trials or super().holds(window, receiver)

    def score(self, window: int) -> tuple[float, float] | None:
        return (self.aim.threshold, 0.0) if window in self._trials else super().score(window)

    def add(self, readings: Sequence[Reading]) -> Sequence[Judged]:
        tried = [reading for reading in readings if reading.window in self._trials]
        others = [reading for reading in readings if reading.window not in self._trials]
        told = [
            judged
            for reading in tried
            if not reading.revises
            for judged in self._hear(self._trials[reading.window], reading)
        ]
        for reading in others:
            self._blank_ghosts(reading)
        return told + [one for judged in super().add(others) for one in self._hold(judged)]

    def _hold(self, judged: Judged) -> Sequence[Judged]:
        reading, window = judged.reading, judged.reading.window
        if window in self._trials:  # since an earlier reading of this batch
            return ()
        parts = self.plain.plan.parts(window)
        busy = self.plain.state[parts] == BUSY
        self._trusted[parts] &= busy
        if (
            not busy.any()
            or not (suspects := self._suspects(reading, busy & ~self._trusted[parts])).any()
        ):
            return (judged,)
        resume_hz = (
            self._vantage.tuning(window)[0].center_hz if self._vantage.is_away(window) else None
        )
        llr, level = np.zeros((2, len(busy)))
        self._trials[window] = trial = Trial(
            judged, suspects, suspects.copy(), llr, level, resume_hz
        )
        self._go_on(window, trial)
        return ()

    def _suspects(self, reading: Reading, finds: Mask) -> Mask:
        """Those of the new finds that must be heard from elsewhere."""
        return finds

    def _elsewhere(self, home: Reading, parts: Mask, attempt: int) -> float:
        return self._vantage.elsewhere(home.window, parts, home.tuning.center_hz, attempt)

    def _is_there(self, reading: Reading) -> tuple[Mask, Floats]:
        detector = self.plain.detector
        evidence = detector.model.llr(reading.energy, reading.count)
        _, peak = cusum(np.zeros(evidence.shape[1]), evidence)
        llr = evidence.sum(axis=0)
        return (llr > 0) | (peak >= detector.burst_bound(len(evidence))), llr

    def _hear(self, trial: Trial, reading: Reading) -> Sequence[Judged]:
        window, home = reading.window, trial.held.reading.tuning
        (there, llr), count = self._is_there(reading), reading.count.sum(axis=0)
        heard = trial.suspects & (count > 0)
        trial.looks += 1
        if reading.tuning.center_hz == home.center_hz:
            trial.suspects &= there & ~trial.unheard
            trial.unheard, trial.rounds = trial.suspects.copy(), trial.rounds + 1
        else:
            trial.llr += llr * heard
            np.divide(reading.energy.sum(axis=0), count, out=trial.level, where=heard)
            # What cannot be heard from elsewhere cannot be shown a ghost.
            trial.suspects &= ~(heard & there) & (trial.looks < 6 * self._rounds)
            trial.unheard &= trial.suspects & ~heard
        if trial.suspects.any() and trial.rounds < self._rounds:
            self._go_on(window, trial)
            return ()
        return (self._close(window, trial),)

    def _go_on(self, window: int, trial: Trial) -> None:
        center_hz = trial.held.reading.tuning.center_hz
        if trial.unheard.any():
            center_hz = self._elsewhere(trial.held.reading, trial.unheard, trial.rounds % 2)
        self._vantage.go(window, center_hz, "to tell a find from the radio's own ghost")

    def _close(self, window: int, trial: Trial) -> Judged:
        del self._trials[window]
        self._vantage.come_back(window)
        if trial.resume_hz is not None:
            self._vantage.go(window, trial.resume_hz, "back from confirming a find")
        plan, ghosts, (reading, on) = self.plain.plan, trial.suspects, trial.held
        parts = plan.parts(window)
        if ghosts.any():
            for judge in self.judges:
                judge.acquit(window, ghosts, trial.llr, trial.level)
            key = window, reading.tuning.center_hz
            self._ghosts[key] = ghosts | self._ghosts.get(key, False)
            self._warn(
                f"what showed from {format_hz(plan.low_hz[parts][ghosts].min())} to "
                f"{format_hz(plan.high_hz[parts][ghosts].max())} moved with the tuning, so it is "
                "the radio's own ghost and is dropped; a band filter would keep it out"
            )
            on = None if on is None or not (on & ~ghosts).any() else on & ~ghosts
        self._trusted[parts] = self.plain.state[parts] == BUSY
        return Judged(reading, on)

    def _blank_ghosts(self, reading: Reading) -> None:
        """While a ghost lasts, its tuning says nothing of the parts that it lies on."""
        if (ghosts := self._ghosts.get((reading.window, reading.tuning.center_hz))) is not None:
            ghosts &= self._is_there(reading)[1] > -self.plain.detector.surety
            for array in (reading.energy, reading.sure, reading.count):
                array[:, ghosts] = 0
            doubt = np.zeros(len(ghosts), np.int8) if reading.doubt is None else reading.doubt
            reading.doubt = np.where(ghosts, np.int8(GHOST), doubt)
