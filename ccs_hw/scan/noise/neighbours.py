"""Checks the noise level at one tuning against the levels at other tunings.

A signal that fills a window leaves no quiet bin, and looks like a high floor. A receiver's floor
changes slowly with frequency, so a level far above a neighbour's is a signal, and that neighbour's
level is used as the floor instead.
"""

import math
from collections.abc import Hashable
from itertools import compress

import numpy as np
from msgspec import Struct

from ccs_drivers.units import power_ratio
from ccs_dsp.arrays import Mask
from ccs_dsp.confidence import SURE_SIGMAS
from ccs_dsp.morphology import cone_bounds
from ccs_hw.core.evidence import Model

SLOPE_DB_PER_HZ, MAX_RISE_DB = 15e-9, 7.0
"""How fast and how far a floor may change within one band of the gain table. A signal of 10 dB SNR
stands 10.4 dB above the floor, and so is never taken for it."""
ADJACENT_DB = 1.0  # two adjacent floors may differ by this, beyond the uncertainty of each
HYSTERESIS = 0.7  # a filled window is floor again only under this share of its allowance
DRIFT_WEIGHT, TUNING_WEIGHT = 0.1, 0.005
"""Each look attributes these shares of a change to the receiver's drift, and to its tuning."""
MIN_QUIET_SPAN = 1 / 3  # if less of a window is quiet, even that part may hold a weak signal


class NoiseLevel(Struct, frozen=True):
    power: float
    count: float = math.inf  # the independent samples behind it, if it is this look's estimate
    quiet_share: float = 1.0  # of the span


class NeighbourLevels:
    """The noise levels, in dB, of all the tunings that share one `GainState`."""

    def __init__(self, model: Model, *, fixed_gain: bool) -> None:
        """Without a `fixed_gain`, a level says nothing about later times at the same centre."""
        self.rounding = 0.0  # a power up to this is the converter's rounding, and never a signal
        self.undercut: list[Hashable] = []  # tunings whose floor a lower level shows to be signal
        self._fixed_gain, self._drift_db = fixed_gain, 0.0
        self._uncertainty_db, self._busy_db = _db(model.normal_power), _db(model.crossing_power)
        base = 2 * self._uncertainty_db + ADJACENT_DB
        self._cone = base, SLOPE_DB_PER_HZ, max(MAX_RISE_DB, base)  # the allowance, by distance
        self._index: dict[Hashable, int] = {}
        self._table = np.zeros((2, 8))  # grows by doubling; the next two are views of it
        self._centers_hz, self._levels = self._table[:, :0]
        self._filled: set[Hashable] = set()

    def check(
        self, key: Hashable, center_hz: float, measured: NoiseLevel, calibrated: float | None = None
    ) -> NoiseLevel:
        """Records the level measured at the tuning `key`, and returns the floor to use there."""
        level = _db(measured.power) - self._drift_db
        if calibrated:
            usual, reference, allowance = _db(calibrated), _db(calibrated), self._busy_db
        else:
            usual, reference, allowance = self._compare(key, center_hz, level, measured.count)
        limit = reference + allowance * (HYSTERESIS if key in self._filled else 1)
        if level > limit and measured.power > self.rounding:
            self._filled.add(key)
            return NoiseLevel(power_ratio(reference + self._drift_db))
        self._filled.discard(key)
        if self._fixed_gain:
            self._drift_db += DRIFT_WEIGHT * (level - usual)
            if not calibrated:
                self._levels[self._index[key]] += TUNING_WEIGHT * (level - usual)
        if measured.quiet_share < MIN_QUIET_SPAN and reference < level and allowance < math.inf:
            lower_db = min(level - reference, self._uncertainty_db)
            return NoiseLevel(measured.power / power_ratio(lower_db), measured.count)
        return measured

    def expected(self, center_hz: float) -> float:
        """The floor that the neighbours imply, for a look that cannot show its own."""
        if not self._index:
            return math.inf
        return power_ratio(self._bounds(center_hz)[0] + self._drift_db)

    def _compare(
        self, key: Hashable, center_hz: float, level: float, count: float
    ) -> tuple[float, float, float]:
        """This tuning's usual level, the level that bounds it most tightly, and the allowance."""
        index = self._index.setdefault(key, len(self._index))
        if is_new := index == len(self._levels):
            if index == self._table.shape[1]:
                self._table = np.tile(self._table, 2)
            known = self._table[:, : index + 1]
            known[:, index] = center_hz, level
            self._centers_hz, self._levels = known[0], known[1]
        levels = self._levels
        if level < levels.item(index) - ADJACENT_DB - _db(math.e) * SURE_SIGMAS / math.sqrt(count):
            levels[index] = level  # the signal that filled the window has gone
        reference, allowance, highest = self._bounds(center_hz)
        if is_new and highest > level:
            base, slope, limit = self._cone
            allowed = np.fmin(slope * np.abs(self._centers_hz - center_hz) + base, limit)
            too_high = (levels - allowed > level) & self._is_comparable(center_hz)
            self.undercut += [k for k in compress(self._index, too_high) if k not in self._filled]
        return levels.item(index), reference, allowance

    def _bounds(self, center_hz: float) -> tuple[float, float, float]:
        """The known level that bounds a floor at this centre most tightly; how far above it that
        may be; and the level under which it would show another to be too high.
        """
        centers_hz, levels = self._centers_hz, self._levels
        if not self._fixed_gain:
            kept = self._is_comparable(center_hz)
            centers_hz, levels = centers_hz[kept], levels[kept]
        if not len(levels):
            return self._levels.item(0), math.inf, -math.inf
        tightest, allowance, highest = cone_bounds(centers_hz, levels, center_hz, *self._cone)
        return levels.item(tightest), allowance, highest

    def _is_comparable(self, center_hz: float) -> Mask:
        return np.asarray((self._centers_hz != center_hz) | self._fixed_gain)


def _db(power: float) -> float:
    return 10 * math.log10(power)
