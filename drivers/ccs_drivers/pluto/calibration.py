"""A board's noise floor, passband and spurs. Frequencies are by the board's own clock."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated

from msgspec import Meta

from ccs_drivers.source import CalibratedSpur, Reference
from ccs_drivers.units import power_ratio

MIN_IMAGE_NOISE_HZ = 1e3  # an image with less power than the noise in this bandwidth is ignored

Power = Annotated[float, Meta(ge=1e-12, le=1e12)]
Hertz = Annotated[float, Meta(ge=-1e12, le=1e12)]
Points = tuple[tuple[Hertz, Power], ...]


@dataclass(frozen=True)
class CalibratedRange:
    """A range of the LO within one gain table, so that the floor has no step in it."""

    floors: Annotated[Points, Meta(min_length=2)]
    """Pairs of LO frequency and noise floor."""
    shape: Annotated[tuple[Power, ...], Meta(min_length=1)]
    rf_spurs: Points
    """Pairs of frequency and power, as measured in the middle of the passband."""
    lo_spurs: Points
    """Pairs of offset from the LO and power relative to the floor."""

    def __post_init__(self) -> None:
        if any(a[0] >= b[0] for p in (self.floors, self.rf_spurs) for a, b in pairwise(p)):
            raise ValueError("frequencies must rise")

    @property
    def range_hz(self) -> tuple[float, float]:
        return self.floors[0][0], self.floors[-1][0]

    def floor(self, lo_hz: float) -> float:
        above = max(1, bisect_left(self.floors, (lo_hz,)))
        (low_hz, low), (high_hz, high) = self.floors[above - 1 : above + 1]
        return low + (high - low) * (lo_hz - low_hz) / (high_hz - low_hz)

    def without(self, low_hz: float, high_hz: float) -> "list[CalibratedRange]":
        """Returns the parts of this range that lie below and above an LO range."""
        first_hz, last_hz = self.range_hz
        parts = (first_hz, min(last_hz, low_hz)), (max(first_hz, high_hz), last_hz)
        return [self._between(*part) for part in parts if part[0] < part[1]]

    def _between(self, low_hz: float, high_hz: float) -> "CalibratedRange":
        inner = (point for point in self.floors if low_hz < point[0] < high_hz)
        first, last = ((hz, self.floor(hz)) for hz in (low_hz, high_hz))
        return replace(self, floors=(first, *inner, last))

    def reference(self, lo_hz: float, rate_hz: float, image: float) -> Reference:
        floor = self.floor(lo_hz)
        spurs = [CalibratedSpur(offset_hz, ratio * floor) for offset_hz, ratio in self.lo_spurs]
        first, last = (bisect_left(self.rf_spurs, (lo_hz + s * rate_hz / 2,)) for s in (-1, 1))
        for rf_hz, power in self.rf_spurs[first:last]:
            part = int(((rf_hz - lo_hz) / rate_hz + 0.5) * len(self.shape))
            gain = self.shape[min(part, len(self.shape) - 1)]
            spurs.append(CalibratedSpur(rf_hz - lo_hz, power * gain))
        images = [CalibratedSpur(-spur.offset_hz, spur.power * image) for spur in spurs]
        spurs += [spur for spur in images if spur.power > floor * MIN_IMAGE_NOISE_HZ / rate_hz]
        return Reference(floor, self.shape, tuple(spurs))


@dataclass(frozen=True)
class Calibration:
    serial: str
    gain_db: float
    sample_rate_hz: float
    bandwidth_hz: float
    measured: str  # an ISO 8601 time
    bands: tuple[CalibratedRange, ...]

    def bands_outside(self, other: "Calibration") -> tuple[CalibratedRange, ...]:
        """Returns the parts of this calibration's bands that `other` does not cover."""
        bands = self.bands
        for measured in other.bands:
            bands = tuple(part for band in bands for part in band.without(*measured.range_hz))
        return bands

    def reference(self, lo_hz: float, image_db: float) -> Reference | None:
        """Returns None outside the measured range. Images of strong spurs count as spurs."""
        for band in self.bands:
            if band.range_hz[0] <= lo_hz <= band.range_hz[1]:
                return band.reference(lo_hz, self.sample_rate_hz, power_ratio(image_db))
        return None
