"""Plans reference looks, in which a radio measures its noise at quiet frequencies off the band."""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccs_drivers.receiver import LookSize, Tuning
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import power_ratio
from ccs_hw.core.evidence import Model
from ccs_hw.scan.plan.plan import Plan

AGREEMENT_DB = 3.0  # two references this close are both quiet, and no third is needed
BESIDE_HZ = 80e6  # a reference this far from the band is past the widest cellular band
REMOTE_HZ = 250e6  # and one this far is past the neighbouring bands too
SHAPE_SAMPLES, MIN_REFERENCE_SAMPLES = 1000, 3000
"""Let r be the rise that makes a part busy. A look of 1000 / r² samples has n = 62 / r² in a 16th
of the span, whose level is then known to 1/√n = r / 8. That shows any shape that could matter."""
QUIET_HZ = (408e6, 611e6, 1227.6e6, 1413.5e6, 1575.4e6, 2695e6, 3342e6, 4300e6, 4995e6)
"""Radio astronomy, satellite navigation and altimeters: little there is above the noise."""


class GainState(NamedTuple):
    """All that sets a receiver's gain. Noise levels are comparable only within one state."""

    receiver: int
    band: int  # of its gain table
    attenuation_db: float


class NoiseReferences:
    """For receivers that share one recording or cannot leave the band, and take no references."""

    def __init__(self, model: Model) -> None:
        count = SHAPE_SAMPLES / (model.crossing_power - 1) ** 2
        self.look_size = LookSize(max(count, MIN_REFERENCE_SAMPLES))  # the size of a reference look

    def gain_state(self, receiver: int, tuning: Tuning) -> GainState:
        return GainState(0, 0, tuning.attenuation_db)

    def next_tuning(self, receiver: int, tuning: Tuning) -> Tuning | None:
        """The reference that this receiver must measure before it uses this tuning, if any."""
        return None

    def ensure_reference(self, state: GainState, tuning: Tuning, calibrated: float | None) -> bool:
        """If a look lacks the calibration that was expected, plans reference looks in its place.

        It then returns False, and that look must be dropped.
        """
        return True

    def report(self, state: GainState, floor: float) -> bool:
        """Records a reference's floor, infinite if it showed none. True if it was the last."""
        return True

    def loss(self, state: GainState) -> float:
        """How many times stronger a signal must be than at full gain, for the same SNR."""
        return 1.0


class TunedReferences(NoiseReferences):
    def __init__(self, model: Model, plan: Plan, receivers: Sequence[ReceiverInfo]) -> None:
        super().__init__(model)
        self._plan, self._receivers = plan, receivers
        self._pending_hz: dict[GainState, list[float]] = {}
        self._floors: dict[GainState, list[float]] = {}

    def gain_state(self, receiver: int, tuning: Tuning) -> GainState:
        band = bisect.bisect_left(self._receivers[receiver].gain_edges_hz, tuning.center_hz)
        return GainState(receiver, band, tuning.attenuation_db)

    def next_tuning(self, receiver: int, tuning: Tuning) -> Tuning | None:
        info, state = self._receivers[receiver], self.gain_state(receiver, tuning)
        if state not in self._pending_hz and (tuning.attenuation_db or not info.calibrated):
            self._begin(state, tuning)
        if not (pending_hz := self._pending_hz.get(state)):
            return None
        edges_hz = pending_hz[0] + np.array([[-0.5], [0.5]]) * info.span_hz
        return Tuning(pending_hz[0], edges_hz[0], edges_hz[1], tuning.attenuation_db)

    def ensure_reference(self, state: GainState, tuning: Tuning, calibrated: float | None) -> bool:
        if state in self._pending_hz:
            return True
        if calibrated:
            self._floors[state] = [calibrated]
        else:
            self._begin(state, tuning)
        return bool(calibrated)

    def report(self, state: GainState, floor: float) -> bool:
        pending_hz, floors = self._pending_hz[state], self._floors[state]
        pending_hz.pop(0)
        floors.append(floor)
        if len(floors) > 1 and max(floors) < min(floors) * power_ratio(AGREEMENT_DB):
            pending_hz.clear()
        return not pending_hz

    def loss(self, state: GainState) -> float:
        # The converter's own noise does not come down with the gain.
        if not state.attenuation_db:
            return 1.0
        states, ratio = (state, state._replace(attenuation_db=0)), power_ratio(state.attenuation_db)
        lowered, full = (min(self._floors.get(one) or [np.inf]) for one in states)
        return min(max(lowered * ratio / full, 1.0), ratio) if full < np.inf else ratio

    def _begin(self, state: GainState, tuning: Tuning) -> None:
        info = self._receivers[state.receiver]
        centers_hz = [
            hz
            for hz, able in zip(self._plan.centers_hz, self._plan.reached_by, strict=True)
            if state.receiver in able and bisect.bisect_left(info.gain_edges_hz, hz) == state.band
        ] or [tuning.center_hz]
        self._pending_hz[state] = reference_centers(min(centers_hz), max(centers_hz), info)
        self._floors[state] = []


def reference_centers(low_hz: float, high_hz: float, info: ReceiverInfo) -> list[float]:
    """One quiet frequency far from a range, then one on each side, all in its gain table's band."""
    reach = next((r for r in info.reach_hz if r[0] <= low_hz <= r[1]), (low_hz, high_hz))
    bottom_hz = max([reach[0], *(e + 1e6 for e in info.gain_edges_hz if e < low_hz)])
    top_hz = min([reach[1], *(e - 1e6 for e in info.gain_edges_hz if e >= low_hz)])

    def distance_hz(center_hz: float) -> float:
        return max(low_hz - center_hz, center_hz - high_hz)

    quiet = [center_hz for center_hz in QUIET_HZ if bottom_hz <= center_hz <= top_hz]
    quiet.sort(key=lambda hz: (distance_hz(hz) < REMOTE_HZ, abs(distance_hz(hz) - REMOTE_HZ)))
    beside = (max(low_hz - BESIDE_HZ, bottom_hz), min(high_hz + BESIDE_HZ, top_hz))
    return quiet[:1] + [hz for hz in beside if distance_hz(hz) > info.span_hz / 2]
