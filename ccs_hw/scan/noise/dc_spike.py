"""Separates a receiver's DC spike from a carrier on the centre, by comparing its tunings."""

import math
from collections import OrderedDict
from statistics import median_high

from ccs_drivers.receiver import Spectra

MAX_VARYING_SHARE = 0.025  # of a spike's power may vary within a look
MAX_SPIKE_RATIO = 4.0  # from tuning to tuning, a spike stays within this factor of its median
COMPARED_TUNINGS = 9  # that median is over the latest tunings


class SpikeHistory:
    def __init__(self) -> None:
        self._by_center: OrderedDict[float, tuple[float, float]] = OrderedDict()

    def is_unusual(self, spectra: Spectra, min_power: float) -> bool:
        """Records a look's spike. True if it is above `min_power` and far above the usual one."""
        self._by_center.pop(spectra.center_hz, None)
        whole, varying = spectra.spikes
        # With nothing to compare it with, any spike that is nearly constant is the receiver's.
        others = self._by_center.values() or [(math.inf, MAX_VARYING_SHARE * whole.power)]
        is_unusual = False
        for kind, (power, is_peak) in enumerate(spectra.spikes):
            if is_peak and power > min_power:
                is_unusual |= power > MAX_SPIKE_RATIO * median_high([one[kind] for one in others])
        self._by_center[spectra.center_hz] = whole.power, varying.power
        if len(self._by_center) > COMPARED_TUNINGS:
            self._by_center.popitem(last=False)
        return is_unusual
