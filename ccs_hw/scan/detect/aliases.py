"""Decides which finds could be aliases, and from which centre to measure them again.

A radio with only an analogue filter folds a *source* that lies one sample rate away into its span,
at a relative level of `alias_db` or less. A centre beyond the find loses that source.
"""

from collections.abc import Sequence

import numpy as np

from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import power_ratio
from ccs_dsp.arrays import Floats, Mask
from ccs_hw.scan.detect.detector import Detector
from ccs_hw.scan.detect.sequential_test import BUSY, OPEN
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.schedule.tuning_requests import TuningView

MAX_SOURCE_DBFS = 36.0
"""A scan can turn its gain down no further than this, and the radio's mixer saturates too."""
OVERSHOOTS = (0.9, 0.8)
"""How far past a find each far centre lies, as a share of the limit that the span sets."""


class Aliases:
    def __init__(
        self, detector: Detector, tunings: TuningView, infos: Sequence[ReceiverInfo], watch: bool
    ) -> None:
        """In a `watch`, an earlier measurement of a source says nothing of it now."""
        self._detector, self._tunings, self._receivers = detector, tunings, infos
        self._plan, self._watch = detector.plan, watch
        self._by_frequency = np.argsort(self._plan.low_hz, kind="stable")
        self._sorted_lows_hz = self._plan.low_hz[self._by_frequency]

    def are_possible(self, reading: Reading) -> bool:
        return self._receivers[reading.receiver].alias_db is not None

    def covers_source(self, first: Reading, readings: Sequence[Reading]) -> bool:
        """Whether any of these readings has measured frequencies that fold into the first."""
        info = self._receivers[first.receiver]
        distances_hz = (abs(first.tuning.center_hz - one.tuning.center_hz) for one in readings)
        return any(abs(hz - info.sample_rate_hz) < info.span_hz for hz in distances_hz)

    def suspects(self, reading: Reading, finds: Mask) -> Mask:
        """Those of the finds that could be aliases."""
        info, parts = self._receivers[reading.receiver], self._plan.parts(reading.window)
        if info.alias_db is None or not finds.any():
            return np.zeros_like(finds)
        level = reading.energy.max(axis=0) / np.maximum(reading.count.max(axis=0), 1e-9)
        # A signal's power is given as the bandwidth in which the floor has as much.
        power_hz = np.maximum(level - 1, 0) * self._plan.widths_hz[parts]
        max_alias_db = MAX_SOURCE_DBFS + info.alias_db - reading.tuning.attenuation_db
        max_power = (info.full_scale or np.inf) ** 2 * power_ratio(max_alias_db)
        suspects: Mask = finds & ~(power_hz / info.sample_rate_hz * reading.floor > max_power)
        if not self._watch:
            # Half of the filter's loss is left for the floors of the two to differ by.
            suspects &= ~self._lacks_source(reading, power_hz * power_ratio(-info.alias_db / 2))
        return suspects

    def far_center(self, first: Reading, parts: Mask, attempt: int) -> float:
        """A centre for a retune test. Against aliases it lies past the part nearest the centre."""
        info, tuning = self._receivers[first.receiver], first.tuning
        usual_hz = self._tunings.elsewhere(first.window, parts, tuning.center_hz, attempt)
        if info.alias_db is None:
            return usual_hz
        offsets_hz = (tuning.low_hz + tuning.high_hz)[parts] / 2 - tuning.center_hz
        offset_hz = offsets_hz[nearest := np.abs(offsets_hz).argmin()]
        margin_hz = (info.span_hz - (tuning.high_hz - tuning.low_hz)[parts][nearest]) / 2
        shift_hz = offset_hz + np.copysign(OVERSHOOTS[attempt] * margin_hz, offset_hz)
        center_hz = round(tuning.center_hz + float(shift_hz))
        reaches_hz = (self._receivers[one].reach_hz for one in self._plan.reached_by[first.window])
        reached = all(any(low <= center_hz <= high for low, high in one) for one in reaches_hz)
        return center_hz if reached and abs(shift_hz) > info.span_hz / 4 else usual_hz

    def _lacks_source(self, reading: Reading, min_power_hz: Floats) -> Mask:
        """By part: whether the scan has measured all that folds onto it, and found it too weak."""
        plan, detector, lacks = self._plan, self._detector, np.zeros(len(min_power_hz), bool)
        parts, info = plan.parts(reading.window), self._receivers[reading.receiver]
        for part in np.flatnonzero(detector.state[parts] == BUSY):
            low_hz, high_hz = plan.low_hz[parts][part], plan.high_hz[parts][part]
            side = 2 * reading.tuning.center_hz - low_hz - high_hz
            shift_hz = np.copysign(info.sample_rate_hz, side)
            low_hz, high_hz = low_hz + shift_hz + 1, high_hz + shift_hz - 1
            first, last = np.searchsorted(self._sorted_lows_hz, (low_hz, high_hz), "right")
            source = self._by_frequency[max(first - 1, 0) : last]
            # They cover the range if each begins where the last ends, from one edge to the other.
            ends_hz = np.append(low_hz, plan.high_hz[source] + 1)
            covered = (np.append(plan.low_hz[source], high_hz) <= ends_hz).all()
            weak = (detector.level[source] - 1) * plan.widths_hz[source] < min_power_hz[part]
            lacks[part] = covered and (weak & (detector.state[source] != OPEN)).all()
        return lacks
