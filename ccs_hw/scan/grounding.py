"""Keeps each receiver's floors apart, and sends it to measure them before it judges anything."""

import bisect
from collections.abc import Sequence

import numpy as np

from ccs_drivers.meter import MIN_SEGMENTS
from ccs_drivers.receiver import Ask, Look, Tuning
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import power_ratio
from ccs_hw.core.evidence import Model
from ccs_hw.scan.floor import Floors, grounding_centers
from ccs_hw.scan.passband import Passband
from ccs_hw.scan.plan import Plan

AGREEMENT_DB = 3.0

Chain = tuple[int, int, float]
"""Levels compare only within one: a receiver, a stretch of its gain table, and an attenuation."""


class Grounding:
    def __init__(
        self, plan: Plan, receivers: Sequence[ReceiverInfo], model: Model, *, drifts: bool
    ) -> None:
        self._plan = plan
        self._receivers = receivers
        self._model = model
        self._drifts = drifts
        self._floors: dict[Chain, Floors] = {}
        self._pending: dict[Chain, list[float]] = {}
        self._heard: dict[Chain, list[float]] = {}
        self._passbands: dict[Chain, Passband] = {}
        self.ask = Ask(30 * MIN_SEGMENTS / (model.crossing_power - 1) ** 2)
        """A detour's look: long enough to show a roll-off that could sway a verdict."""

    def chain(self, receiver: int, tuning: Tuning) -> Chain:
        info = self._receivers[receiver]
        stretch = bisect.bisect_left(info.gain_edges_hz, tuning.center_hz)
        return receiver if info.live else 0, stretch, tuning.attenuation_db

    def floors(self, chain: Chain) -> Floors:
        if chain not in self._floors:
            live = self._receivers[chain[0]].live
            self._floors[chain] = Floors(self._model, live=live, drifts=self._drifts)
        return self._floors[chain]

    def detour(self, receiver: int, tuning: Tuning) -> Tuning | None:
        """Where this receiver must measure its floor before it takes this tuning, if anywhere."""
        info = self._receivers[receiver]
        if not info.live:
            return None
        chain = self.chain(receiver, tuning)
        if chain not in self._pending:
            if info.calibrated and not tuning.attenuation_db:
                return None
            self._begin(chain, tuning)
        if not self._pending[chain]:
            return None
        center_hz = self._pending[chain][0]
        edges_hz = center_hz + np.array([[-0.5], [0.5]]) * info.span_hz
        return Tuning(center_hz, edges_hz[0], edges_hz[1], tuning.attenuation_db)

    def is_grounded(self, receiver: int, tuning: Tuning, look: Look) -> bool:
        """False if a look lacks the calibration that was counted on. Detours then follow."""
        if look.floor or look.spoiled or not self._receivers[receiver].live:
            return True
        if (chain := self.chain(receiver, tuning)) in self._pending:
            return True
        self._begin(chain, tuning)
        return False

    def report(self, receiver: int, tuning: Tuning, look: Look) -> None:
        """Take the look of a detour."""
        chain = self.chain(receiver, tuning)
        pending, heard = self._pending[chain], self._heard[chain]
        pending.pop(0)
        if look.spectrum is None:
            return
        # A signal in the middle of one detour would deepen its roll-off, so the shallowest stands.
        fits = [Passband.fit(look.spectrum), *filter(None, [self._passbands.get(chain)])]
        self._passbands[chain] = min(fits, key=lambda passband: passband.depth)
        look = self.flatten(receiver, tuning, look)
        assert look.spectrum
        floor = self.floors(chain).floor(tuning.center_hz, look.spectrum, None)
        heard.append(floor.power if floor.count < np.inf else np.inf)
        if len(heard) > 1 and max(heard) < min(heard) * power_ratio(AGREEMENT_DB):
            pending.clear()

    def flatten(self, receiver: int, tuning: Tuning, look: Look) -> Look:
        """Take out the roll-off that the detours showed. A calibration has done so already."""
        passband = None if look.floor else self._passbands.get(self.chain(receiver, tuning))
        span_hz = self._receivers[receiver].span_hz
        return passband.flatten(look, tuning, span_hz) if passband else look

    def _begin(self, chain: Chain, tuning: Tuning) -> None:
        receiver, stretch, _ = chain
        info = self._receivers[receiver]
        centers_hz = [
            center_hz
            for center_hz, able in zip(self._plan.centers_hz, self._plan.heard_by, strict=True)
            if receiver in able and bisect.bisect_left(info.gain_edges_hz, center_hz) == stretch
        ] or [tuning.center_hz]
        self._pending[chain] = grounding_centers(min(centers_hz), max(centers_hz), info)
        self._heard[chain] = []
