"""The paper's model: one channel a window, and one Rayleigh sample a millisecond."""

import math
from collections.abc import Iterable

import numpy as np

from ccs_drivers.receiver import BLOCK_S, Look, LookSize, PendingLook, Tuning
from ccs_drivers.source import ReceiverInfo

_ONE = np.ones(1)


class SimulatedBand:
    """Holds which channels are busy, by centre. All its receivers draw from one generator."""

    def __init__(
        self,
        planted_hz: Iterable[float],
        *,
        planted_busy: bool,
        busy_power: float,
        churn_s: float,
        rng: np.random.Generator,
    ) -> None:
        """Powers are relative to an idle channel's. Planted channels flip about every `churn_s`."""
        self.rng = rng
        self.now_s = 0.0
        self._powers = (1.0, busy_power) if planted_busy else (busy_power, 1.0)
        self._churn_s = churn_s
        self._planted = {center_hz: (True, self._hold_s()) for center_hz in planted_hz}

    def _hold_s(self) -> float:
        return self._churn_s * self.rng.uniform(0.5, 1.5) if self._churn_s else math.inf

    def is_target(self, center_hz: float) -> bool:
        present, until_s = self._planted.get(center_hz, (False, math.inf))
        while until_s <= self.now_s:
            self._planted[center_hz] = present, until_s = not present, until_s + self._hold_s()
        return present

    def power(self, center_hz: float) -> float:
        return self._powers[self.is_target(center_hz)]


class SimulatedReceiver:
    def __init__(self, band: SimulatedBand, name: str) -> None:
        self.info = ReceiverInfo(
            name=name,
            sample_rate_hz=1 / BLOCK_S,
            span_hz=0.0,
            reach_hz=((-math.inf, math.inf),),
            live=False,
            simulated=True,
        )
        self._band = band
        self._center_hz = 0.0
        self._samples = 0

    def tune(self, tuning: Tuning) -> None:
        self._center_hz = tuning.center_hz

    def acquire(self, look_size: LookSize) -> PendingLook:
        """Draws one sample, as in the paper, unless a duration is requested."""
        band = self._band
        count = min(max(1, math.ceil(look_size.seconds / BLOCK_S - 1e-6)), 1000)
        energy = band.rng.exponential(band.power(self._center_hz), (count, 1))
        self._samples += count
        band.now_s = max(band.now_s, self._samples * BLOCK_S)
        look = Look(energy, _ONE, count * BLOCK_S, self._samples * BLOCK_S, floor=1.0)
        return lambda: look

    def reconnect(self) -> None:
        pass

    def close(self) -> None:
        pass
