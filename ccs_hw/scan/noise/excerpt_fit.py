"""Fits a noise model from excerpts of a source's own samples, with no reference tuning.

Signals must then be separated from the floor in other ways: minimum statistics finds their pauses,
the top-hat transform their edges, and tests of Gaussianity those that fill the span. Offsets,
widths and sub-bands are as in `ccs_dsp.floor.coarse_spectrum`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccs_drivers.receiver import Spectra
from ccs_drivers.source import IqBlock
from ccs_drivers.units import power_ratio
from ccs_dsp.arrays import Floats, Mask, decibels, runs
from ccs_dsp.floor.coarse_spectrum import CoarseSpectrum, bin_offsets, coarse_spectrum
from ccs_dsp.floor.edges import PEAK_SUBBANDS, above_edges, is_level
from ccs_dsp.floor.gain import track_gain
from ccs_dsp.floor.narrow_passband import DECIMATED_FRAME, find_narrow_passband
from ccs_dsp.floor.passband import CARRIER_WIDTH, MIN_PASSBAND, ROLL_OFF, notch_edge, plateaus
from ccs_dsp.floor.shape import MAX_SHELF_DB, FloorShape, fit_shape
from ccs_dsp.gaussianity import NonGaussianity, find_non_gaussianity
from ccs_dsp.minimum_statistics import SHORT_FRAME, QuietFrames, find_quiet_frames
from ccs_dsp.quantisation import MAX_ROUNDING_POWER
from ccs_hw.core.evidence import Model
from ccs_hw.scan.noise.model import NO_FILTER, NoiseModel

MAX_FIT_BINS = 4096  # a floor has no finer detail
MIN_VISIBLE_SUBBANDS = 5  # a floor that is visible in fewer may be a signal
MIN_SHARE_BESIDE = 1 / 12  # beside a proven signal, the floor must be visible in this share
MAX_FLANK_SHARE = 1 / 4  # a signal's two flanks take up to this share, and may pass for a floor
MIN_CURVED_WIDTH = 0.3  # a floor that is not flat must be visible in this share of the rate
SPIKE_QUANTILE = 1 / 8  # of the power at DC is the spike alone; bursts may fill the rest


def fit_excerpts(excerpts: Sequence[IqBlock], like: Spectra, model: Model) -> NoiseModel:
    """A narrow passband is decimated first, since the fit resolves only 1/128 of a sample rate."""
    samples, starts_s = [e.samples for e in excerpts], [e.start_s or 0.0 for e in excerpts]
    rise = model.target_power
    if narrow := find_narrow_passband(samples):
        kept = [at for at, one in enumerate(narrow.excerpts) if len(one) >= SHORT_FRAME]
        frames = find_quiet_frames(
            [narrow.excerpts[at] for at in kept], [starts_s[at] for at in kept],
            like.rate_hz / narrow.factor, DECIMATED_FRAME, rise,
        )  # fmt: skip
        fitted = ExcerptFit(frames, model, ROLL_OFF).noise_model(narrow.edges)
        fitted = replace(
            fitted, center=narrow.center, decimation=narrow.factor, spike=math.inf,
            total=fitted.total / narrow.factor + narrow.stopband / fitted.level,
            may_be_signal=True,  # a steady Gaussian signal would look the same
        )  # fmt: skip
    else:
        size = min(like.bins, MAX_FIT_BINS)
        frames = find_quiet_frames(samples, starts_s, like.rate_hz, size, rise)
        fitted = ExcerptFit(frames, model, like.flat_hz / like.rate_hz / 2).noise_model()
    if fitted.passband != NO_FILTER:
        # The recorder was tuned to a signal, so only what is constant at 0 Hz counts as a spike.
        offsets = [abs(one.mean()) ** 2 for one in samples]
        fitted.spike = min(fitted.spike, float(np.median(offsets)))
    return fitted


class ExcerptFit:
    def __init__(self, frames: QuietFrames, model: Model, usable: float) -> None:
        """The floor is measured at offsets of up to `usable`."""
        self._frames, self._model, self._usable = frames, model, usable
        self._ripple_db = float(decibels(model.normal_power))
        self._busy_db = float(decibels(model.crossing_power))
        self._rounding_db = float(decibels(MAX_ROUNDING_POWER * self._frames.step**2))
        self._may_be_signal = False
        self._max_db = math.inf, math.inf  # limits on `fit` and `high` under a wide signal

    def noise_model(self, passband: tuple[float, float] | None = None) -> NoiseModel:
        frames, taper, model = self._frames, self._frames.taper, self._model
        power = np.maximum(frames.long_power, frames.step**2 / 6)
        count = frames.long_count / taper.bins_per_sample
        whole = coarse_spectrum(power, count, taper.dc_bins + 1)
        low, high = passband = passband or self._passband(whole)
        span = self._usable + PEAK_SUBBANDS * whole.resolution  # both sides of a peak at the end
        spectrum = whole.within(max(-span, low), min(span, high))
        # A recorder with a passband was tuned to a signal, which may have a narrow null of its own.
        notch = notch_edge(spectrum) if passband == NO_FILTER else notch_edge(spectrum, 0.0)
        if notch:  # it is no notch if its two sides are a signal
            outer = spectrum.within(*NO_FILTER, notch)
            is_signal = self._test(outer, self._fit(outer).high)
            spectrum, notch = (spectrum, 0.0) if is_signal else (outer, notch)
        # A signal at the end of the span may have its only clear edge in the roll-off.
        wider = whole.within(max(-ROLL_OFF, low), min(ROLL_OFF, high), notch)
        signal = np.isin(spectrum.offsets, wider.offsets[above_edges(wider, self._busy_db)])
        shape = self._shape(spectrum, signal)
        self._may_be_signal |= self._is_barely_visible(spectrum, shape, passband)
        max_fit, max_high = self._max_db
        if np.median(shape.fit) > max_fit:  # a mere bound on the floor proves nothing idle
            fit, upper = shape.fit.clip(max=max_fit), shape.high.clip(max=max_high)
            shape = shape._replace(fit=fit, high=upper)
            self._may_be_signal = True
        shape = shape._replace(visible=shape.visible & (np.abs(spectrum.offsets) < self._usable))
        dc = slice(SHORT_FRAME // 2 - taper.dc_bins, SHORT_FRAME // 2 + taper.dc_bins + 1)
        at_dc = np.einsum("mk->m", frames.spectrogram[:, dc])[frames.is_uncompressed]
        level = power_ratio(float(np.median(shape.fit)))
        noise, offsets = (
            10 ** (spectrum.by_bin(shape.high, taper.size) / 10),
            bin_offsets(taper.size),
        )
        np.minimum(noise, power, out=noise, where=offsets != offsets.clip(*passband))
        return NoiseModel(
            spectrum,
            shape,
            level=level,
            total=math.inf if passband == NO_FILTER else float(noise.mean()) / level,
            notch=notch,
            passband=passband,
            may_be_signal=self._may_be_signal,
            count=max(float(shape.visible @ spectrum.widths) * taper.size * count, 1.0),
            spike=float(np.quantile(at_dc, SPIKE_QUANTILE)) / SHORT_FRAME,
            gain=track_gain(frames, passband, model.crossing_power, model.target_power),
        )

    def _passband(self, whole: CoarseSpectrum) -> tuple[float, float]:
        """The edges of the narrowest plateau that may be a recorder's filter."""
        for plateau in plateaus(whole, self._busy_db):
            is_passband = plateau.is_passband(self._rounding_db)
            is_deep = plateau.is_centred and plateau.is_deep(self._rounding_db)
            if is_passband is None or (is_passband and not is_deep):
                top_db = np.median(whole.within(*plateau.edges).levels)
                # The test of a narrow signal needs its flanks.
                low, high = min(plateau.low, -MIN_PASSBAND), max(plateau.high, MIN_PASSBAND)
                tested = whole.within(low, high)
                finding = self._test(tested, np.full_like(tested.levels, top_db))
                if finding and finding.is_signal:
                    if is_deep:  # a signal fills the passband
                        noise_db = float(top_db + decibels(finding.noise_share))
                        self._may_be_signal, self._max_db = True, (noise_db, noise_db)
                        return plateau.edges
                    is_passband = False
            if is_passband is not False:
                self._may_be_signal = not is_passband
                return plateau.edges
            if len(plateau.falls) == 2 and plateau.is_wide and plateau.is_level:
                # It is a signal, with too little of the usable span beside it to show the floor.
                self._max_db = min(self._max_db, (plateau.beyond_db, plateau.max_floor_db))
        return NO_FILTER

    def _shape(self, spectrum: CoarseSpectrum, signal: Mask) -> FloorShape:
        """Fits the floor, then again without any hump or plateau that proves not to be Gaussian."""
        shape, known = self._fit(spectrum, signal), signal.copy()
        for hump in runs((shape.high > shape.fit) & ~shape.uncertain):
            if (shape.high - shape.fit)[hump].max() > self._busy_db:
                finding = self._test(spectrum.only(hump), shape.high[hump])
                if finding and finding.is_signal:
                    known[hump] |= self._bound(spectrum.only(hump), shape.high[hump], finding)[1]
        if (known > signal).any():
            shape = self._fit(spectrum, known)
        is_above_rounding = np.median(shape.fit) > self._rounding_db
        if is_above_rounding and (finding := self._test(spectrum, shape.fit)):
            noise_db, busy = self._bound(spectrum, shape.fit, finding)
            rest = self._fit(spectrum, known | busy, flat=True)
            # The rest is the floor only if it lies under that bound, and is more than a flank.
            is_under = rest.fit.max() < noise_db - self._ripple_db
            if is_under and (rest.visible & is_level(spectrum)).mean() >= MIN_SHARE_BESIDE:
                return rest
            self._may_be_signal = True
            if self._frames.is_steady:  # otherwise bursts would be lost in the signal that is found
                self._max_db = min(self._max_db[0], noise_db), min(self._max_db[1], noise_db)
        return shape

    def _is_barely_visible(
        self, spectrum: CoarseSpectrum, shape: FloorShape, passband: tuple[float, float]
    ) -> bool:
        """Whether the floor rests on a few sub-bands, which may be signals themselves."""
        visible, sure_db = shape.visible, shape.fit[~shape.uncertain]
        is_shallow = np.median(spectrum.levels - shape.fit) < MAX_SHELF_DB
        is_flank = is_shallow and visible.mean() < MAX_FLANK_SHARE
        # A few suffice for a flat floor, unless they are the edges of a passband full of signal.
        width = visible @ spectrum.widths
        is_curved = len(sure_db) and np.ptp(sure_db) > decibels(self._model.target_power)
        is_crowded = passband != NO_FILTER and width < spectrum.widths.sum() / 2
        is_guess = width < MIN_CURVED_WIDTH and (is_curved or is_crowded)
        return bool(is_flank or is_guess or visible.sum() < MIN_VISIBLE_SUBBANDS)

    def _fit(
        self, spectrum: CoarseSpectrum, signal: Mask | None = None, *, flat: bool = False
    ) -> FloorShape:
        return fit_shape(spectrum, self._ripple_db, self._busy_db, signal, flat=flat)

    def _test(self, spectrum: CoarseSpectrum, floor_db: Floats) -> NonGaussianity | None:
        """Tests the Gaussianity of all the sub-bands that would not be busy over this floor."""
        size = self._frames.taper.size
        floor = 10 ** (spectrum.by_bin(floor_db, size) / 10)
        quiet = spectrum.bins(spectrum.levels < floor_db + self._busy_db, size)
        return find_non_gaussianity(self._frames, floor, quiet, self._model.target_power)

    def _bound(
        self, spectrum: CoarseSpectrum, floor_db: Floats, finding: NonGaussianity
    ) -> tuple[float, Mask]:
        """An upper bound on the noise under a signal, and its sub-bands that are busy over that."""
        apart = np.abs(spectrum.offsets - finding.center)
        inside = apart <= max(finding.half_width / 2 + CARRIER_WIDTH, apart.min())
        noise_db = float(np.median(floor_db[inside]) + decibels(finding.noise_share))
        busy = np.zeros(len(apart), bool)
        for run in runs(spectrum.levels > noise_db + self._busy_db):
            busy[run] = inside[run].any()
        return noise_db, busy
