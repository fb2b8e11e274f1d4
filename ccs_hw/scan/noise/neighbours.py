"""Checks a window's floor against the floors around it.

A signal that fills a window leaves it no quiet bin, and looks like a high floor. But a receiver's
floor changes slowly with frequency, so one that is far above its neighbours' is a signal, and the
neighbour's floor stands in for it. Levels are kept in dB.
"""

import math
from collections.abc import Hashable

import numpy as np

from ccs_drivers.units import power_ratio
from ccs_dsp.arrays import Floats
from ccs_dsp.cfar import NoiseLevel
from ccs_dsp.confidence import SURE_SIGMAS
from ccs_hw.core.evidence import Model

SLOPE_DB_PER_HZ = 15e-9
MOST_DB = 7.0
"""How fast, and how far, a floor may change between two steps of the gain table. A signal of
10 dB stands 10.4 dB over the floor, and so is never taken for it."""
RIPPLE_DB = 1.0
"""How far two floors side by side may differ, beyond the uncertainty of each."""
RELEASE = 0.7
"""A filled window is a floor again only under this share of its allowance, or it would flap."""
DRIFT_WEIGHT, PLACE_WEIGHT = 0.1, 0.005
"""The shares of a change that each look puts down to the receiver as a whole, and to its place."""
CROWDED = 1 / 3
"""Where less of a window is quiet, that part too may hold a weak signal. Its floor is then taken
towards its neighbours', as far as its uncertainty allows."""


class Floors:
    """The quiet levels of one receiver, at one gain, between two steps of its gain table."""

    def __init__(self, model: Model, *, fixed_gain: bool) -> None:
        """Without a `fixed_gain`, what was heard at one centre says nothing of later times."""
        self.rounding = 0.0
        """A level up to this is the converter's own, whatever its neighbours are."""
        self.undercut: list[Hashable] = []
        """Places whose own level was their floor, until a lower one was heard. Judge them again."""
        self._fixed_gain = fixed_gain
        self._uncertainty_db, self._crossing_db = _db(model.normal_power), _db(model.crossing_power)
        self._base_db = 2 * self._uncertainty_db + RIPPLE_DB
        self._index: dict[Hashable, int] = {}
        self._places: list[Hashable] = []
        self._known: Floats = np.zeros((2, 8))
        """Each place's centre and level."""
        self._drift_db = 0.0
        self._filled: set[Hashable] = set()

    def floor(
        self, place: Hashable, center_hz: float, own: NoiseLevel, calibrated: float | None
    ) -> NoiseLevel:
        """The floor at `place`, which may be any key, given the level of its own quiet parts."""
        level = _db(own.power) - self._drift_db
        if calibrated:
            usual, stand_in, allowance = _db(calibrated), _db(calibrated), self._crossing_db
        else:
            usual, stand_in, allowance = self._compare(place, center_hz, level, own.count)
        most = stand_in + allowance * (RELEASE if place in self._filled else 1)
        if level > most and own.power > self.rounding:
            self._filled.add(place)
            return NoiseLevel(power_ratio(stand_in + self._drift_db), math.inf)
        self._filled.discard(place)
        if self._fixed_gain:
            self._drift_db += DRIFT_WEIGHT * (level - usual)
            if not calibrated:
                self._known[1, self._index[place]] += PLACE_WEIGHT * (level - usual)
        if own.share < CROWDED and stand_in < level and allowance < math.inf:
            lower_db = min(level - stand_in, self._uncertainty_db)
            return NoiseLevel(own.power / power_ratio(lower_db), own.count)
        return own

    def usual(self, center_hz: float) -> float:
        """The floor that its neighbours give a look which cannot show its own."""
        if not self._places:
            return math.inf
        levels = self._known[1, : len(self._places)]
        return power_ratio(levels[(levels + self._allowance(center_hz)).argmin()] + self._drift_db)

    def _compare(
        self, place: Hashable, center_hz: float, level: float, count: float
    ) -> tuple[float, float, float]:
        """This place's usual level, the level that bounds it most tightly, and by how much."""
        index = self._index.setdefault(place, len(self._places))
        if is_new := index == len(self._places):
            self._places.append(place)
            if index == self._known.shape[1]:
                self._known = np.tile(self._known, 2)
            self._known[:, index] = center_hz, level
        levels, allowed = self._known[1, : len(self._places)], self._allowance(center_hz)
        if is_new:
            above = (levels - allowed > level).nonzero()[0].tolist()
            self.undercut += [p for i in above if (p := self._places[i]) not in self._filled]
        elif level < levels[index] - RIPPLE_DB - _db(math.e) * SURE_SIGMAS / math.sqrt(count):
            levels[index] = level  # what filled it has gone
        lowest = int((levels + allowed).argmin())
        return levels.item(index), levels.item(lowest), allowed.item(lowest)

    def _allowance(self, center_hz: float) -> Floats:
        """How far over each known level a floor at this centre may be."""
        distance_hz = np.abs(self._known[0, : len(self._places)] - center_hz)
        allowed = np.fmin(
            SLOPE_DB_PER_HZ * distance_hz + self._base_db, max(MOST_DB, self._base_db)
        )
        if not self._fixed_gain:
            allowed[distance_hz == 0] = math.inf
        return allowed


def _db(power: float) -> float:
    return 10 * math.log10(power)
