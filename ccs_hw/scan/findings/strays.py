"""Strong signals that lie past the usable span, where no channel hears them."""

import numpy as np

from ccs_drivers.receiver import Floats
from ccs_hw.scan.floor.reading import Detail
from ccs_hw.scan.plan.plan import Plan

MOST = 3
STRONG = 30.0
"""A signal beyond the span is named from this many times the floor."""
APART = 1 / 20
"""Of the rate. Those that are nearer than this are one."""


class Strays:
    def __init__(self, plan: Plan) -> None:
        self._low_hz, self._high_hz = (hz[: plan.starts[-1]] for hz in (plan.low_hz, plan.high_hz))
        self._heard: list[tuple[float, float]] = []

    def take(self, detail: Detail) -> None:
        spectra, floors = detail.spectra, detail.floors
        power, size = spectra.power, len(spectra.keep)
        rim, near = round(size * (1 - spectra.flat_hz / spectra.rate_hz) / 2), max(16, size // 32)
        for first in (0, size - rim) if rim else ():
            tops = power[:, first : first + rim].max(axis=1) / floors
            if tops[block := int(tops.argmax())] < STRONG * spectra.frames * detail.shape[first]:
                continue
            at = first + int(power[block, first : first + rim].argmax())
            levels = power[block] / (detail.shape * floors[block] * spectra.frames)
            levels = np.roll(levels, near - at)[: 2 * near]
            level = float(levels[near - 1 : near + 2].mean())
            # Not the skirt of a signal inside, and not the image of one on the other side.
            if level > STRONG and levels.argmax() == near and power[block, at] > power[block, -at]:
                hz = spectra.center_hz + (at / size - 0.5) * spectra.rate_hz
                self._add(hz, level, APART * spectra.rate_hz)

    def _add(self, hz: float, level: float, apart_hz: float) -> None:
        if ((self._low_hz <= hz) & (hz <= self._high_hz)).any():
            return  # another capture holds it
        near = [(hz, level), *(one for one in self._heard if abs(one[0] - hz) < apart_hz)]
        others = [one for one in self._heard if one not in near]
        heard = [*others, max(near, key=lambda one: one[1])]
        self._heard = sorted(heard, key=lambda one: -one[1])[:MOST]

    def strongest(self, levels: Floats) -> list[tuple[float, float]]:
        """Each one's frequency and level, but for the ends of signals that the parts have heard."""

        def stands_out(hz: float, level: float) -> bool:
            nearest = int(np.abs(self._low_hz + self._high_hz - 2 * hz).argmin())
            return not levels[nearest] > level / 8

        return sorted(one for one in self._heard if stands_out(*one))
