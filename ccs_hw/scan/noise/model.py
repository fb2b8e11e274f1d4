"""The noise model, which is the floor's shape over frequency, and its fit to reference looks.

Offsets, widths and sub-bands are as in `ccs_dsp.floor.coarse_spectrum`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ccs_drivers.receiver import Spectra
from ccs_drivers.units import power_ratio
from ccs_dsp.arrays import Bins, Mask, decibels
from ccs_dsp.floor.coarse_spectrum import CoarseSpectrum, bin_offsets, coarse_spectrum
from ccs_dsp.floor.edges import EDGE_SIGMAS
from ccs_dsp.floor.gain import CONSTANT_GAIN, GainTrack
from ccs_dsp.floor.passband import notch_edge
from ccs_dsp.floor.shape import FloorShape, fit_shape
from ccs_hw.core.evidence import Model
from ccs_hw.scan.noise.references import AGREEMENT_DB

NO_FILTER = (-1.0, 1.0)  # a passband that holds every offset
CFAR_SUBBANDS, MIN_SUBBAND_BINS = 32, 8
"""The CFAR estimate cuts the span into at least 32 groups of bins, none wider than a channel, so
that some fall between signals. Each has enough bins that its level is not too noisy to rank."""
MIN_CURVE_BINS = 256  # two for each sub-band


class Curves(NamedTuple):
    """A noise model by FFT bin, relative to its level. None stands for "nowhere"."""

    fit: Bins
    weights: Bins  # 1 / `fit` where the floor was visible, and 0 elsewhere
    passed: slice  # holds all the `weights`; its length is a power of two
    high: Bins | None = None  # an upper bound, where it exceeds `fit`
    uncertain: Bins | None = None  # 1 where the floor may be a signal
    filtered: Bins | None = None  # 1 in a stopband or a notch


@dataclass
class NoiseModel:
    spectrum: CoarseSpectrum | None = None
    shape: FloorShape | None = None  # without these two, the floor is flat
    level: float = 1.0
    notch: float = 0.0  # the offset of its edge
    passband: tuple[float, float] = NO_FILTER
    may_be_signal: bool = False
    count: float = math.inf  # the independent samples behind `level`, if it comes from excerpts
    spike: float = 0.0  # the usual power at DC
    gain: GainTrack = CONSTANT_GAIN
    total: float = math.inf
    """Behind a filter: a bound on the noise in the whole sample rate, relative to `level`."""
    center: float = 0.0
    decimation: int = 1
    """The offsets above are from `center`, as shares of a rate that is this many times lower."""
    _curves: dict[int, Curves] = field(default_factory=dict)

    def curves(self, size: int) -> Curves:
        if size not in self._curves:
            self._curves[size] = self._by_bin(size)
        return self._curves[size]

    def _by_bin(self, bins: int) -> Curves:
        spectrum, shape = self.spectrum, self.shape
        if not (spectrum and shape):
            return Curves(flat := np.ones(bins, np.float32), flat, slice(bins))
        # The curves are drawn on `size` bins of the fitted rate, and then resampled.
        size = max(bins // self.decimation, MIN_CURVE_BINS)
        places = ((bin_offsets(bins) - self.center) * self.decimation + 0.5) * size
        nearest = np.rint(places).astype(np.intp).clip(0, size - 1)
        fit, high = (
            (10 ** (spectrum.by_bin(db, size)[nearest] / 10) / self.level).astype(np.float32)
            for db in (shape.fit, shape.high)
        )
        # Reference looks show a radio's true skirt. In excerpts, a signal could pass for it.
        uncertain = (spectrum.by_bin(shape.uncertain, size)[nearest] > 0) & (self.count < math.inf)
        offsets = bin_offsets(size)[nearest]
        cut = (np.abs(offsets) < self.notch) | (offsets != offsets.clip(*self.passband))
        marks = (m.astype("f4") if m.any() else None for m in (self.may_be_signal | uncertain, cut))
        weights = (spectrum.bins(shape.visible, size)[nearest] / fit).astype(np.float32)
        return Curves(
            fit, weights, _enclosing(weights > 0), high if (high > fit).any() else None, *marks
        )


def _enclosing(marks: Mask) -> slice:
    """The shortest range that holds all the marks, and whose length is a power of two."""
    first, last = int(marks.argmax()), len(marks) - 1 - int(marks[::-1].argmax())
    length = max(1 << (last - first).bit_length(), MIN_SUBBAND_BINS)
    first = min(first, len(marks) - length)
    return slice(first, first + length)


def from_references(looks: Sequence[Spectra], model: Model) -> NoiseModel:
    """Fits a radio's noise, which is the spectrum that all its reference looks have in common."""
    limit = min(one.rough_floor for one in looks) * power_ratio(AGREEMENT_DB)
    looks = [one for one in looks if one.rough_floor < limit]  # the others are full of signal
    count = sum(one.samples_per_bin * one.frames * len(one.power) for one in looks)
    dc_bins = max(int((one.bin_weights[one.bins // 2 :] > 0).argmax()) for one in looks)
    powers = (one.power.mean(axis=0) / (one.rough_floor * one.frames) for one in looks)
    each = [coarse_spectrum(power, count, dc_bins) for power in powers]
    levels = np.array([one.levels for one in each])
    agree = levels < levels.min(axis=0) + EDGE_SIGMAS * math.sqrt(2 * len(each)) * each[0].errors
    common = each[0]._replace(levels=decibels(np.mean(10 ** (levels / 10), axis=0, where=agree)))
    usable = looks[0].flat_hz / looks[0].rate_hz / 2
    notch = notch_edge(common.within(-usable, usable))
    spectrum = common.within(-usable, usable, notch)
    ripple_db, busy_db = float(decibels(model.normal_power)), float(decibels(model.crossing_power))
    shape = fit_shape(spectrum, ripple_db, busy_db)
    return NoiseModel(spectrum, shape, power_ratio(float(np.median(shape.fit))), notch)
