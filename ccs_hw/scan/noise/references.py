"""Sends each radio to measure its floor where the air is quiet, before it judges anything."""

import bisect
from collections.abc import Sequence

import numpy as np

from ccs_drivers.receiver import LookSize, Tuning
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import power_ratio
from ccs_hw.core.evidence import Model
from ccs_hw.scan.plan.plan import Plan

AGREEMENT_DB = 3.0
"""Two detours whose floors are this near are both quiet, and no third is needed."""
NEAR_HZ, FAR_HZ = 80e6, 250e6
"""How far from a band it listens: past the widest cellular band, and past its neighbours too."""
SHAPE_SAMPLES, LEAST_SAMPLES = 1000, 3000
"""Over the square of what matters, the first gives a 16th of the span to an eighth of it."""
QUIET_HZ = (408e6, 611e6, 1227.6e6, 1413.5e6, 1575.4e6, 2695e6, 3342e6, 4300e6, 4995e6)
"""Radio astronomy, satellite navigation and altimeters: little there is above the noise."""


Chain = tuple[int, int, float]
"""Levels compare only within one: a receiver, a stretch of its gain table, and an attenuation."""


class NoiseReferences:
    """For receivers that share one recording, or cannot leave the band: one chain, no detours."""

    def __init__(self, model: Model) -> None:
        self.ask = LookSize(max(SHAPE_SAMPLES / (model.crossing_power - 1) ** 2, LEAST_SAMPLES))
        """A detour's look: long enough to show a shape that could sway a verdict."""

    def chain(self, receiver: int, tuning: Tuning) -> Chain:
        return 0, 0, tuning.attenuation_db

    def next_tuning(self, receiver: int, tuning: Tuning) -> Tuning | None:
        """Where this receiver must measure its floor before it takes this tuning, if anywhere."""
        return None

    def has_reference(self, receiver: int, tuning: Tuning, calibrated: float | None) -> bool:
        """False if a look lacks the calibration that was counted on. Detours then follow."""
        return True

    def report(self, chain: Chain, floor: float) -> bool:
        """Takes the floor of a detour, infinite if it showed none. True if that was the last."""
        return True

    def loss(self, chain: Chain) -> float:
        """How many times as strong a signal must be here as at full gain, for the same SNR."""
        return 1.0


class TunedReferences(NoiseReferences):
    def __init__(self, model: Model, plan: Plan, receivers: Sequence[ReceiverInfo]) -> None:
        super().__init__(model)
        self._plan = plan
        self._receivers = receivers
        self._pending: dict[Chain, list[float]] = {}
        self._heard: dict[Chain, list[float]] = {}

    def chain(self, receiver: int, tuning: Tuning) -> Chain:
        stretch = bisect.bisect_left(self._receivers[receiver].gain_edges_hz, tuning.center_hz)
        return receiver, stretch, tuning.attenuation_db

    def next_tuning(self, receiver: int, tuning: Tuning) -> Tuning | None:
        info, chain = self._receivers[receiver], self.chain(receiver, tuning)
        if chain not in self._pending:
            if info.calibrated and not tuning.attenuation_db:
                return None
            self._begin(chain, tuning)
        if not self._pending[chain]:
            return None
        center_hz = self._pending[chain][0]
        edges_hz = center_hz + np.array([[-0.5], [0.5]]) * info.span_hz
        return Tuning(center_hz, edges_hz[0], edges_hz[1], tuning.attenuation_db)

    def has_reference(self, receiver: int, tuning: Tuning, calibrated: float | None) -> bool:
        if (chain := self.chain(receiver, tuning)) in self._pending:
            return True
        if calibrated:
            self._heard[chain] = [calibrated]
            return True
        self._begin(chain, tuning)
        return False

    def report(self, chain: Chain, floor: float) -> bool:
        pending, heard = self._pending[chain], self._heard[chain]
        pending.pop(0)
        heard.append(floor)
        if len(heard) > 1 and max(heard) < min(heard) * power_ratio(AGREEMENT_DB):
            pending.clear()
        return not pending

    def loss(self, chain: Chain) -> float:
        # The converter's own noise does not come down with the gain.
        if not (attenuation_db := chain[2]):
            return 1.0
        lowered, full = (min(self._heard.get(c) or [np.inf]) for c in (chain, (*chain[:2], 0)))
        most = power_ratio(attenuation_db)
        return min(max(lowered * most / full, 1.0), most) if full < np.inf else most

    def _begin(self, chain: Chain, tuning: Tuning) -> None:
        receiver, stretch, _ = chain
        info = self._receivers[receiver]
        centers_hz = [
            center_hz
            for center_hz, able in zip(self._plan.centers_hz, self._plan.heard_by, strict=True)
            if receiver in able and bisect.bisect_left(info.gain_edges_hz, center_hz) == stretch
        ] or [tuning.center_hz]
        self._pending[chain] = reference_centers(min(centers_hz), max(centers_hz), info)
        self._heard[chain] = []


def reference_centers(low_hz: float, high_hz: float, info: ReceiverInfo) -> list[float]:
    """Where to measure the floor of a range, in case all of it is signal: far off, then beside it.

    All lie between the same two steps of the gain table as the range does.
    """
    reach = next((r for r in info.reach_hz if r[0] <= low_hz <= r[1]), (low_hz, high_hz))
    bottom_hz = max([reach[0], *(e + 1e6 for e in info.gain_edges_hz if e < low_hz)])
    top_hz = min([reach[1], *(e - 1e6 for e in info.gain_edges_hz if e >= low_hz)])

    def distance_hz(center_hz: float) -> float:
        return max(low_hz - center_hz, center_hz - high_hz)

    quiet = [center_hz for center_hz in QUIET_HZ if bottom_hz <= center_hz <= top_hz]
    far = sorted(quiet, key=lambda c: (distance_hz(c) < FAR_HZ, abs(distance_hz(c) - FAR_HZ)))[:1]
    beside = (max(low_hz - NEAR_HZ, bottom_hz), min(high_hz + NEAR_HZ, top_hz))
    return far + [center_hz for center_hz in beside if distance_hz(center_hz) > info.span_hz / 2]
