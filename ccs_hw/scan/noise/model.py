"""All that is learnt of a floor before a verdict. The questions are asked here, in their order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ccs_drivers.receiver import Spectra
from ccs_drivers.source import IqBlock
from ccs_drivers.units import power_ratio
from ccs_dsp.arrays import Bins, Floats, Mask, decibels, runs
from ccs_dsp.floor.edges import EDGE, NARROWEST_PIECES, is_level, on_edges
from ccs_dsp.floor.gain import STEADY, GainTrack, follow_gain
from ccs_dsp.floor.passband import LINE, NARROWEST, RIM, notch, plateaus
from ccs_dsp.floor.profile import CoarseSpectrum, bin_offsets, profile_of
from ccs_dsp.floor.shape import DEPTH_DB, FloorShape, fit_shape
from ccs_dsp.gaussianity import NonGaussianity, why_not_noise
from ccs_dsp.minimum_statistics import MOMENT, QuietFrames, find_quiet_frames
from ccs_dsp.quantisation import ROUNDING
from ccs_hw.core.evidence import Model
from ccs_hw.scan.noise.artefacts import USUAL_SPIKE
from ccs_hw.scan.noise.references import AGREEMENT_DB

FINEST = 4096
"""Bins in a survey. A floor has no finer detail."""
PLATEAU, LEAST_SHOWN = 1 / 12, 5
"""A floor shows in so many pieces, and beside a proven signal in this share."""
FLANKS = 1 / 4
"""A signal's two flanks take up to this share of its width, and may pass for a floor."""
WELL_SHOWN = 0.3
"""A floor that is not flat has to show in this share of the rate."""
WHOLE = (-1.0, 1.0)


class Curves(NamedTuple):
    """A floor by bin, over its level."""

    fit: Bins
    high: Bins | None
    """The most that it may be, if that is more."""
    weights: Bins
    """1 / `fit` where the floor has shown, and 0 elsewhere."""
    unsure: Bins | None
    filtered: Bins | None
    """These two are 1 where nothing can be called idle."""


class Limit(NamedTuple):
    """On a floor that a wide signal covers: its likely level, and the most that it may be."""

    fit_db: float = math.inf
    high_db: float = math.inf


@dataclass
class NoiseModel:
    profile: CoarseSpectrum | None = None
    shape: FloorShape | None = None
    """With neither, it is flat."""
    level: float = 1.0
    notch: float = 0.0
    passband: tuple[float, float] = WHOLE
    """The offsets of their edges."""
    unsure: bool = False
    """What passes for floor may be a signal."""
    count: float = math.inf
    """The samples behind the level, if it is a survey's. Only a radio knows its skirt."""
    gain: GainTrack = STEADY
    spike: float | None = None
    """The usual power at DC, as a share of the rate's."""
    _curves: dict[int, Curves] = field(default_factory=dict)

    def curves(self, size: int) -> Curves:
        if size not in self._curves:
            self._curves[size] = self._by_bin(size)
        return self._curves[size]

    def _by_bin(self, size: int) -> Curves:
        if not (self.profile and self.shape):
            return Curves(flat := np.ones(size, np.float32), None, flat, None, None)
        profile, shape, offsets = self.profile, self.shape, bin_offsets(size)
        fit, high = (
            (10 ** (profile.by_bin(db, size) / 10) / self.level).astype(np.float32)
            for db in (shape.fit, shape.high)
        )
        doubt = (profile.by_bin(shape.unsure, size) > 0) & (self.count < math.inf)
        cut = (np.abs(offsets) < self.notch) | (offsets != offsets.clip(*self.passband))
        unsure, filtered = (
            marks.astype(np.float32) if marks.any() else None
            for marks in (self.unsure | doubt, cut)
        )
        weights = (profile.bins(shape.shown, size) / fit).astype(np.float32)
        return Curves(fit, high if (high > fit).any() else None, weights, unsure, filtered)


def from_references(heard: Sequence[Spectra], model: Model) -> NoiseModel:
    """A radio's. Its passband is known, and its noise is what all these tunings have in common."""
    most = min(one.quiet for one in heard) * power_ratio(AGREEMENT_DB)
    heard = [one for one in heard if one.quiet < most]  # the others are full of signal
    count = sum(one.worth * one.frames * len(one.power) for one in heard)
    first = max(int((one.keep[len(one.keep) // 2 :] > 0).argmax()) for one in heard)
    powers = (one.power.mean(axis=0) / (one.quiet * one.frames) for one in heard)
    each = [profile_of(power, count, first) for power in powers]
    levels = np.array([one.levels for one in each])
    agree = levels < levels.min(axis=0) + EDGE * math.sqrt(2 * len(each)) * each[0].errors
    profile = replace(each[0], levels=decibels(np.mean(10 ** (levels / 10), axis=0, where=agree)))
    usable = heard[0].flat_hz / heard[0].rate_hz / 2
    cut = notch(profile.within(-usable, usable))
    profile = profile.within(-usable, usable, cut)
    shape = fit_shape(profile, model)
    return NoiseModel(profile, shape, power_ratio(float(np.median(shape.fit))), cut)


def from_excerpts(excerpts: Sequence[IqBlock], like: Spectra, model: Model) -> NoiseModel:
    """That of a source which has only itself to go by."""
    quiet_frames = find_quiet_frames(
        excerpts, like.rate_hz, min(len(like.keep), FINEST), model.target_power
    )
    size, taper = quiet_frames.taper.size, quiet_frames.taper
    power = (np.abs(quiet_frames.spectra) ** 2).mean(axis=0)
    count = len(quiet_frames.spectra) / taper.bins_per_sample
    whole = profile_of(np.maximum(power, quiet_frames.step**2 / 6), count, taper.dc_bins + 1)
    rounding_db = float(decibels(ROUNDING * quiet_frames.step**2))

    passband, unsure, limit = _passband(quiet_frames, whole, rounding_db, model)
    usable = like.flat_hz / like.rate_hz / 2
    seen = usable + NARROWEST_PIECES * whole.piece  # both sides of a peak at the end of the span
    profile = whole.within(max(-seen, passband[0]), min(seen, passband[1]))
    if cut := notch(profile):  # unless what rises round it is a signal
        outer = profile.within(*WHOLE, cut)
        finding = _test(quiet_frames, outer, fit_shape(outer, model).high, model)
        profile, cut = (profile, 0.0) if finding else (outer, cut)
    # A signal at the end of the span may have its only plain edge in the rim.
    wider = whole.within(max(-RIM, passband[0]), min(RIM, passband[1]), cut)
    edged = wider.offsets[on_edges(wider, float(decibels(model.crossing_power)))]
    signal = np.isin(profile.offsets, edged)
    shape, signal = _without_humps(quiet_frames, profile, signal, model)
    if np.median(shape.fit) > rounding_db and (
        finding := _test(quiet_frames, profile, shape.fit, model)
    ):
        under_db, proved = _bound(profile, shape.fit, finding, model)
        rest = fit_shape(profile, model, signal | proved, flat=True)
        # What is left is the floor only if it lies under that bound, and is no mere flank.
        is_under = rest.fit.max() < under_db - decibels(model.normal_power)
        if is_under and (rest.shown & is_level(profile)).mean() >= PLATEAU:
            shape = rest
        else:
            unsure = True
            if quiet_frames.is_steady:  # otherwise bursts over it would be lost in it
                limit = Limit(min(limit.fit_db, under_db), min(limit.high_db, under_db))
    is_flank = shape.shown.mean() < FLANKS and np.median(profile.levels - shape.fit) < DEPTH_DB
    is_guess = _is_guess(profile, shape, model, is_filtered=passband != WHOLE)
    if is_flank or is_guess or shape.shown.sum() < LEAST_SHOWN:
        unsure = True
    if np.median(shape.fit) > limit.fit_db:
        fit, high = shape.fit.clip(max=limit.fit_db), shape.high.clip(max=limit.high_db)
        shape, unsure = shape._replace(fit=fit, high=high), True  # a bound proves nothing idle
    shape = shape._replace(shown=shape.shown & (np.abs(profile.offsets) < usable))
    level = power_ratio(float(np.median(shape.fit)))
    noise_model = NoiseModel(profile, shape, level, cut, passband, unsure)
    noise_model.count = max(float(shape.shown @ profile.widths) * size * count, 1.0)
    at_dc = quiet_frames.moments[
        quiet_frames.soft, MOMENT // 2 - taper.dc_bins : MOMENT // 2 + taper.dc_bins + 1
    ]
    noise_model.spike = float(np.quantile(at_dc.sum(axis=1), USUAL_SPIKE)) / MOMENT
    noise_model.gain = follow_gain(quiet_frames, passband, model)
    return noise_model


def _passband(
    quiet_frames: QuietFrames, whole: CoarseSpectrum, rounding_db: float, model: Model
) -> tuple[tuple[float, float], bool, Limit]:
    """Its edges; whether it may be a signal instead; and a limit on the floor."""
    limit = Limit()
    for plateau in plateaus(whole, float(decibels(model.crossing_power))):
        edges, is_passband = plateau.edges, plateau.is_passband(rounding_db)
        is_deep = plateau.is_centred and plateau.is_deep(rounding_db)
        if is_passband is None or (is_passband and not is_deep):
            top_db = np.median(whole.within(*edges).levels)
            # A narrow signal needs its flanks.
            inside = whole.within(min(plateau.low, -NARROWEST), max(plateau.high, NARROWEST))
            finding = _test(quiet_frames, inside, 0 * inside.levels + top_db, model)
            if finding and finding.is_signal:
                if is_deep:
                    under_db = float(top_db + decibels(finding.noise_share))
                    return edges, True, Limit(under_db, under_db)
                is_passband = False
        if is_passband is not False:
            return edges, not is_passband, limit
        if len(plateau.falls) == 2 and plateau.is_wide and plateau.is_level:
            # Too little of the usable span is beside it to show the floor.
            limit = min(limit, Limit(plateau.beyond_db, plateau.most_under_db))
    return WHOLE, False, limit


def _without_humps(
    quiet_frames: QuietFrames, profile: CoarseSpectrum, signal: Mask, model: Model
) -> tuple[FloorShape, Mask]:
    """The floor's shape, and `signal` with the smooth humps added that are not Gaussian."""
    shape, more = fit_shape(profile, model, signal), signal.copy()
    for hump in runs((shape.high > shape.fit) & ~shape.unsure):
        if (shape.high - shape.fit)[hump].max() > decibels(model.crossing_power):
            finding = _test(quiet_frames, profile.only(hump), shape.high[hump], model)
            if finding and finding.is_signal:
                more[hump] |= _bound(profile.only(hump), shape.high[hump], finding, model)[1]
    return fit_shape(profile, model, more) if (more > signal).any() else shape, more


def _bound(
    profile: CoarseSpectrum, tested_db: Floats, finding: NonGaussianity, model: Model
) -> tuple[float, Mask]:
    """The most that the noise under a signal may be, and its pieces that are busy by that."""
    apart = np.abs(profile.offsets - finding.center)
    inside = apart <= max(finding.edge / 2 + LINE, apart.min())
    under_db = float(np.median(tested_db[inside]) + decibels(finding.noise_share))
    over = np.zeros(len(apart), bool)
    for run in runs(profile.levels > under_db + decibels(model.crossing_power)):
        over[run] = inside[run].any()
    return under_db, over


def _is_guess(
    profile: CoarseSpectrum, shape: FloorShape, model: Model, *, is_filtered: bool
) -> bool:
    """Whether a floor rests on a few pieces, which may be signals themselves.

    They will do for a flat floor, unless they are the edges of a passband that is mostly signal.
    """
    width, sure_db = shape.shown @ profile.widths, shape.fit[~shape.unsure]
    is_bent = len(sure_db) and np.ptp(sure_db) > decibels(model.target_power)
    is_crowded = is_filtered and width < profile.widths.sum() / 2
    return bool(width < WELL_SHOWN and (is_bent or is_crowded))


def _test(
    quiet_frames: QuietFrames, profile: CoarseSpectrum, floor_db: Floats, model: Model
) -> NonGaussianity | None:
    """Of all that would not be called busy over this floor."""
    size, quiet = (
        quiet_frames.taper.size,
        profile.levels < floor_db + decibels(model.crossing_power),
    )
    floor = 10 ** (profile.by_bin(floor_db, size) / 10)
    return why_not_noise(quiet_frames, floor, profile.bins(quiet, size), model)
