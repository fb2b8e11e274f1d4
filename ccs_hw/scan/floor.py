"""The noise floor: from a window's own quiet bins, checked against the floors around it.

A signal that fills a window leaves it no quiet bin, and looks like a high floor. But a receiver's
floor changes slowly with frequency, so one that is far above its neighbours' is a signal, and the
neighbour's floor stands in for it.
"""

import math

import numpy as np
from msgspec import Struct

from ccs_drivers.receiver import Floats, Spectrum
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import power_ratio
from ccs_hw.core.evidence import Model

SLOPE_DB_PER_HZ = 15e-9
MOST_DB = 7.0
"""How fast, and how far, a floor may change between two steps of the gain table. A signal of
10 dB stands 10.4 dB over the floor, and so is never taken for it."""
RELEASE = 0.7
"""A filled window must fall to this share of its allowance, in dB, to be a floor again."""
DRIFT_WEIGHT = 0.1
"""The share of a change in a watched floor that each look takes up."""

NEAR_HZ, FAR_HZ = 80e6, 250e6
QUIET_HZ = (408e6, 611e6, 1227.6e6, 1413.5e6, 1575.4e6, 2695e6, 3342e6, 4300e6, 4995e6)
"""Radio astronomy, satellite navigation and altimeters: little there is above the noise."""


class Level(Struct, frozen=True):
    power: float
    count: float
    """The independent samples behind it; infinite for one that was not estimated here."""


EXACT = Level(1.0, math.inf)


def quiet_level(spectrum: Spectrum, model: Model) -> Level:
    """The mean of the lowest cluster of segments.

    It starts near the bottom and takes in whatever is within noise and uncertainty of the mean so
    far. So it is unbiased on noise, ends mid-ripple, and needs only a small part to be quiet.
    """
    heard = spectrum.count > 0.5 * spectrum.count.max()
    energy, count = spectrum.energy[heard], spectrum.count[heard]
    levels = energy / count
    order = levels.argsort()
    levels, energy, count = levels[order], energy[order].cumsum(), count[order].cumsum()
    reach = _reach(count[-1] / len(count), model)
    means = energy / count
    first = len(levels) // 25
    closed = np.flatnonzero(levels[first + 1 :] > reach * means[first:-1])
    last = first + int(closed[0]) if len(closed) else len(levels) - 1
    return Level(float(means[last]), float(count[last]))


def _reach(count: float, model: Model) -> float:
    """How many times the floor a quiet segment of this many samples may be."""
    spread = 1 / math.sqrt(count)
    rippled = min(model.normal_power * (1 + 1.5 * spread), model.crossing_power)
    return max(rippled, 1 + 2.5 * spread + 2 * spread**2)


class UsuallyQuiet:
    """For a watch: leaves out the segments that have been above the floor of late.

    Weak signals would otherwise be in the floor of one look and not of the next, and every
    channel near the threshold would flap with them.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._sums: dict[object, Spectrum] = {}

    def part_of(self, place: object, spectrum: Spectrum) -> Spectrum:
        center_hz, energy, count = spectrum.center_hz, spectrum.energy, spectrum.count
        if old := self._sums.get(place):
            kept = 1 - DRIFT_WEIGHT
            energy, count = energy + kept * old.energy, count + kept * old.count
        self._sums[place] = sums = Spectrum(center_hz, energy, count)
        limit = quiet_level(sums, self._model).power * _reach(count.max(), self._model)
        quiet = (energy <= limit * count) & (spectrum.count > 0)
        if not quiet.any():
            return spectrum
        return Spectrum(center_hz, spectrum.energy[quiet], spectrum.count[quiet])


class Floors:
    """The quiet levels of one receiver, at one gain, between two steps of its gain table."""

    def __init__(self, model: Model, *, live: bool, drifts: bool) -> None:
        self._model = model
        self._live = live
        self._drifts = drifts
        self._base_db = 20 * math.log10(model.normal_power) + 1
        self._index: dict[object, int] = {}
        self._centers_hz: Floats = np.zeros(0)
        self._levels: Floats = np.zeros(0)
        self._drift = 1.0
        self._places: list[object] = []
        self._filled: set[object] = set()
        self.undercut: list[object] = []
        """Places whose own level was their floor, until a lower one was heard. Judge them again."""

    def floor(self, place: object, spectrum: Spectrum, calibrated: float | None) -> Level:
        """The floor for a spectrum heard at `place`, which may be any key."""
        own = quiet_level(spectrum, self._model)
        level = own.power / self._drift
        if calibrated:
            usual, stand_in, allowance = calibrated, calibrated, self._model.crossing_power
        else:
            usual, stand_in, allowance = self._compare(place, spectrum.center_hz, level)
        if level > stand_in * allowance ** (RELEASE if place in self._filled else 1):
            self._filled.add(place)
            return Level(stand_in * self._drift, math.inf)
        self._filled.discard(place)
        if self._drifts:
            # Most of a change is put down to the receiver as a whole, and a little to this place.
            self._drift *= (level / usual) ** DRIFT_WEIGHT
            if not calibrated:
                self._levels[self._index[place]] *= (level / usual) ** (DRIFT_WEIGHT / 20)
        return own

    def _compare(self, place: object, center_hz: float, level: float) -> tuple[float, float, float]:
        """This place's usual level, the level that bounds it most tightly, and by what factor."""
        allowed = self._allowance(center_hz)
        if place not in self._index:
            if not self._drifts:
                above = np.flatnonzero(self._levels > level * allowed).tolist()
                self.undercut += [p for i in above if (p := self._places[i]) not in self._filled]
            self._index[place] = len(self._places)
            self._places.append(place)
            self._centers_hz = np.append(self._centers_hz, center_hz)
            self._levels, allowed = np.append(self._levels, level), np.append(allowed, 0)
        index = self._index[place]
        allowed[index] = power_ratio(self._base_db) if self._drifts else math.inf
        if level < 0.8 * self._levels[index]:  # what filled it has gone
            self._levels[index] = level
        lowest = int((self._levels * allowed).argmin())
        return self._levels.item(index), self._levels.item(lowest), allowed.item(lowest)

    def _allowance(self, center_hz: float) -> Floats:
        """How many times each known level a floor at this centre may be."""
        distance_hz = np.abs(self._centers_hz - center_hz)
        rise_db = np.minimum(SLOPE_DB_PER_HZ * distance_hz, max(0, MOST_DB - self._base_db))
        allowed = 10 ** ((self._base_db + rise_db) / 10)
        if not self._live:  # slices of one recording differ only in time, and so by its AGC
            allowed[distance_hz == 0] = math.inf
        return allowed


def grounding_centers(low_hz: float, high_hz: float, info: ReceiverInfo) -> list[float]:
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
