"""Says which finds could be aliases, and from which centre to hear them again.

A radio with only an analogue filter folds a signal that lies one sample rate away into its span,
`alias_db` down at most. A centre beyond the find is further from that source, and loses it.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import power_ratio
from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_hw.scan.detect.detector import Detector
from ccs_hw.scan.detect.sequential_test import BUSY, OPEN
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.schedule.tuning_requests import TuningView

LOUDEST_DBFS = 36.0
"""Of a source. A scan can turn its gain down no further, and the radio's mixer gives way too."""
PAST = (0.9, 0.8)
"""How far from its centre a second tuning has the find, of the room that there is."""


class Aliases:
    def __init__(
        self,
        detector: Detector,
        tunings: TuningView,
        receivers: Sequence[ReceiverInfo],
        *,
        watch: bool,
    ) -> None:
        """In a `watch`, what was heard of a source before says nothing of it now."""
        self._detector, self._tunings, self._receivers, self._watch = (
            detector,
            tunings,
            receivers,
            watch,
        )
        self._plan = detector.plan

    @cached_property
    def _rising(self) -> tuple[Indexes, Floats]:
        """The parts in order of frequency, and their low edges."""
        order = np.argsort(self._plan.low_hz, kind="stable")
        return order, self._plan.low_hz[order]

    def has_any(self, reading: Reading) -> bool:
        return self._receivers[reading.receiver].alias_db is not None

    def bears_on(self, first: Reading, readings: Sequence[Reading]) -> bool:
        """Whether any of these readings has heard what folds into the first."""
        info = self._receivers[first.receiver]
        aparts_hz = (abs(first.tuning.center_hz - one.tuning.center_hz) for one in readings)
        return any(abs(hz - info.sample_rate_hz) < info.span_hz for hz in aparts_hz)

    def suspects(self, reading: Reading, finds: Mask) -> Mask:
        """Those of the finds that could be aliases."""
        info, parts = self._receivers[reading.receiver], self._plan.parts(reading.window)
        if info.alias_db is None or not finds.any():
            return np.zeros_like(finds)
        level = reading.energy.max(axis=0) / np.maximum(reading.count.max(axis=0), 1e-9)
        over = (
            np.maximum(level - 1, 0) * self._plan.widths_hz[parts]
        )  # the floor, in that bandwidth
        power = over / info.sample_rate_hz * reading.floor
        loudest_db = LOUDEST_DBFS + info.alias_db - reading.tuning.attenuation_db
        too_loud = power > (info.full_scale or np.inf) ** 2 * power_ratio(loudest_db)
        suspects: Mask = finds & ~too_loud
        if not self._watch:
            # Half of the filter's loss is left for the floors of the two to differ by.
            suspects &= ~self._lacks_source(reading, over * power_ratio(-info.alias_db / 2))
        return suspects

    def elsewhere(self, home: Reading, parts: Mask, attempt: int) -> float:
        """Past the part that is nearest the centre, so all on its side are heard from beyond."""
        info, tuning = self._receivers[home.receiver], home.tuning
        usual_hz = self._tunings.elsewhere(home.window, parts, tuning.center_hz, attempt)
        if info.alias_db is None:
            return usual_hz
        offsets_hz = (tuning.low_hz + tuning.high_hz)[parts] / 2 - tuning.center_hz
        at = np.abs(offsets_hz).argmin()
        margin_hz = (info.span_hz - (tuning.high_hz - tuning.low_hz)[parts][at]) / 2
        shift_hz = offsets_hz[at] + np.copysign(PAST[attempt] * margin_hz, offsets_hz[at])
        center_hz = round(tuning.center_hz + float(shift_hz))
        reached = all(
            any(low <= center_hz <= high for low, high in self._receivers[receiver].reach_hz)
            for receiver in self._plan.heard_by[home.window]
        )
        is_far = abs(shift_hz) > info.span_hz / 4
        return center_hz if reached and is_far else usual_hz

    def _lacks_source(self, reading: Reading, least: Floats) -> Mask:
        """Whether the scan has heard all that folds onto each part, and found it under `least`."""
        plan, detector, lacks = self._plan, self._detector, np.zeros(len(least), bool)
        parts, rate_hz = (
            plan.parts(reading.window),
            self._receivers[reading.receiver].sample_rate_hz,
        )
        rising, lows_hz = self._rising
        for at in np.flatnonzero(detector.state[parts] == BUSY):
            low_hz, high_hz = plan.low_hz[parts][at], plan.high_hz[parts][at]
            shift_hz = np.copysign(rate_hz, 2 * reading.tuning.center_hz - low_hz - high_hz)
            low_hz, high_hz = low_hz + shift_hz + 1, high_hz + shift_hz - 1
            first, last = np.searchsorted(lows_hz, (low_hz, high_hz), "right")
            there = rising[max(first - 1, 0) : last]
            # Each begins where the last ends, from below the one edge to above the other.
            ends_hz = np.append(low_hz, plan.high_hz[there] + 1)
            covered = (np.append(plan.low_hz[there], high_hz) <= ends_hz).all()
            quiet = (detector.level[there] - 1) * self._plan.widths_hz[there] < least[at]
            lacks[at] = covered and (quiet & (detector.state[there] != OPEN)).all()
        return lacks
