"""Hears from another tuning each find that could be an alias.

A radio with only an analogue filter folds a signal that lies one sample rate away into its span,
`alias_db` down at most. A centre beyond the find is further from that source, and loses it.
"""

from collections.abc import Sequence

import numpy as np

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import Floats, Mask
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import power_ratio
from ccs_hw.scan.floor.reading import Reading
from ccs_hw.scan.judge.base import Judge
from ccs_hw.scan.judge.confirm import ConfirmingJury, Trial
from ccs_hw.scan.judge.detector import BUSY, OPEN
from ccs_hw.scan.judge.jury import Judged
from ccs_hw.scan.schedule.vantage import Vantage

LOUDEST_DBFS = 36.0
"""Of a source. A scan can turn its gain down no further, and the radio's mixer gives way too."""
PAST = (0.9, 0.8)
"""How far from its centre a second tuning has the find, of the room that there is."""


class AliasJury(ConfirmingJury):
    def __init__(
        self,
        plain: Judge,
        aim: Judge,
        vantage: Vantage,
        error: float,
        listen_s: float,
        warn: Warn,
        receivers: Sequence[ReceiverInfo],
        *,
        watch: bool,
    ) -> None:
        """In a `watch`, what was heard of a source before says nothing of it now."""
        super().__init__(plain, aim, vantage, error, listen_s, warn)
        self._receivers, self._watch = receivers, watch
        plan = plain.plan
        self._rising = np.argsort(plan.low_hz, kind="stable")
        self._lows_hz = plan.low_hz[self._rising]
        self._widths_hz = plan.high_hz - plan.low_hz
        self._real = np.zeros(len(plan.low_hz), bool)
        """Heard from two tunings once. A watch does not break each transmission to try it again."""

    def add(self, readings: Sequence[Reading]) -> Sequence[Judged]:
        """A window that is heard later may clear a find before any retune is spent on it."""
        judged = [*super().add(readings)]
        for window, trial in [] if self._watch else list(self._trials.items()):
            home = trial.held.reading
            info = self._receivers[home.receiver]
            aparts_hz = (abs(home.tuning.center_hz - one.tuning.center_hz) for one in readings)
            if not trial.looks and any(
                abs(hz - info.sample_rate_hz) < info.span_hz for hz in aparts_hz
            ):
                trial.suspects &= self._suspects(home, trial.suspects)
                trial.unheard &= trial.suspects
                if not trial.suspects.any():
                    judged.append(self._close(window, trial))
        return judged

    def _suspects(self, reading: Reading, finds: Mask) -> Mask:
        info, parts = self._receivers[reading.receiver], self.plain.plan.parts(reading.window)
        if info.alias_db is None or not finds.any():
            return np.zeros_like(finds)
        level = reading.energy.max(axis=0) / np.maximum(reading.count.max(axis=0), 1e-9)
        over = np.maximum(level - 1, 0) * self._widths_hz[parts]  # the floor, in that bandwidth
        power = over / info.sample_rate_hz * reading.floor
        loudest_db = LOUDEST_DBFS + info.alias_db - reading.tuning.attenuation_db
        too_loud = power > (info.full_scale or np.inf) ** 2 * power_ratio(loudest_db)
        suspects: Mask = finds & ~too_loud & ~self._real[parts]
        if not self._watch:
            # Half of the filter's loss is left for the floors of the two to differ by.
            suspects &= ~self._lacks_source(reading, over * power_ratio(-info.alias_db / 2))
        return suspects

    def _elsewhere(self, home: Reading, parts: Mask, attempt: int) -> float:
        """Past the part that is nearest the centre, so all on its side are heard from beyond."""
        info, tuning = self._receivers[home.receiver], home.tuning
        offsets_hz = (tuning.low_hz + tuning.high_hz)[parts] / 2 - tuning.center_hz
        at = np.abs(offsets_hz).argmin()
        room_hz = (info.span_hz - (tuning.high_hz - tuning.low_hz)[parts][at]) / 2
        shift_hz = offsets_hz[at] + np.copysign(PAST[attempt] * room_hz, offsets_hz[at])
        center_hz = round(tuning.center_hz + float(shift_hz))
        reached = all(
            any(low <= center_hz <= high for low, high in self._receivers[receiver].reach_hz)
            for receiver in self.plain.plan.heard_by[home.window]
        )
        is_far = abs(shift_hz) > info.span_hz / 4
        return center_hz if reached and is_far else super()._elsewhere(home, parts, attempt)

    def _lacks_source(self, reading: Reading, least: Floats) -> Mask:
        """Whether the scan has heard all that folds onto each part, and found it under `least`."""
        plan, judge, lacks = self.plain.plan, self.plain, np.zeros(len(least), bool)
        parts, rate_hz = (
            plan.parts(reading.window),
            self._receivers[reading.receiver].sample_rate_hz,
        )
        for at in np.flatnonzero(judge.state[parts] == BUSY):
            low_hz, high_hz = plan.low_hz[parts][at], plan.high_hz[parts][at]
            shift_hz = np.copysign(rate_hz, 2 * reading.tuning.center_hz - low_hz - high_hz)
            low_hz, high_hz = low_hz + shift_hz + 1, high_hz + shift_hz - 1
            first, last = np.searchsorted(self._lows_hz, (low_hz, high_hz), "right")
            there = self._rising[max(first - 1, 0) : last]
            # Each begins where the last ends, from below the one edge to above the other.
            ends_hz = np.append(low_hz, plan.high_hz[there] + 1)
            covered = (np.append(plan.low_hz[there], high_hz) <= ends_hz).all()
            quiet = (judge.level[there] - 1) * self._widths_hz[there] < least[at]
            lacks[at] = covered and (quiet & (judge.state[there] != OPEN)).all()
        return lacks

    def _close(self, window: int, trial: Trial) -> Judged:
        parts = self.plain.plan.parts(window)
        self._real[parts] |= trial.llr > 0
        return super()._close(window, trial)
