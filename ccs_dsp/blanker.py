"""The noise blanker: detects clicks (impulses of a few samples), and interpolates over them.

A click may be weaker than a loud signal and still exceed the noise in every channel. It is
therefore detected in the error e[n] of a linear predictor, from which steady signals are absent.
With no click, |e[n]|² is exponential with mean σ², and exceeds `CREST`·σ² with probability
exp(−`CREST`). Further checks reject pulses and the edges of keyed signals. Zeroing a click would
cut a hole in the other signals, so it is replaced by least-squares autoregressive interpolation.
See Godsill and Rayner, "Digital Audio Restoration", on the removal of clicks.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Complexes, Floats, Indexes, Samples, extremes
from ccs_dsp.kernels import kernel
from ccs_dsp.linear_prediction import (
    estimate_impulse,
    prediction_errors,
    predictor,
    zero_phase_powers,
)
from ccs_dsp.periodogram import Taper
from ccs_dsp.quantisation import converter_step, count_reaching

CREST = 16.0
"""A click's minimum ratio of peak to mean power. Noise reaches it in one sample of ten million."""
CLICK_SAMPLES, SKIRT_SHARE = 32, 0.1
"""At most this many samples of a click exceed this share of its peak. More are a pulse or data."""
CONTEXT_SAMPLES = 1024
"""The predictor is fitted to this many samples on each side, in which a click must be isolated."""
MAX_BOUNCES, MIN_PEAK_ENERGY = 3, 0.7
"""A click may have this many peaks, which hold this share of its energy. The rest is ringing."""
REPAIR_SAMPLES = (8, 16, 32, 64, 128, 256)
"""The half-widths of repair to try. A recorder's filter rings for half of its taps."""
CORE_SAMPLES, RINGING_SAMPLES = 8, 256
"""How long a click may keep its peak power, and how long it may ring."""
KEYING_RATIO = 30.0
"""Fading does not change a loud signal's power by this factor within a few hundred samples."""
ORDER = 64
"""The order of the interpolating predictor. It resolves signals that are two channels apart."""
SUBBANDS, MIN_RAISED, MIN_RISE = 32, 3, 1.6
"""A click that matters raises this many of the sub-bands by this factor over nearby blocks."""
BURST_RATIO = 30.0
"""A sub-band that rises this many times more than the rest holds a burst, and they its skirts."""
MIN_BLOCKS = 6  # with fewer blocks, `suspect_stretches` has too few neighbours to compare with
MAX_CLICKS = 16  # Bounds the work on one stretch. Any further clicks are left in the samples.
MAX_MISSES = 3
"""The search ends after this many stretches with no click, plus as many for each click found."""

_hann = functools.lru_cache(maxsize=8)(np.hanning)


class Click(NamedTuple):
    at: int
    stands_out: bool
    """Whether it is far louder than the samples around it, and so not a flaw of another signal."""


def suspect_stretches(bands: Floats, frames: int, taper: Taper) -> list[slice]:
    """Returns the samples of each block with a brief wideband rise, strongest first.

    Only these need be searched. `bands` is the power by block and sub-band, over `frames` frames.
    """
    count, step = frames * taper.size / taper.bins_per_sample, frames * taper.hop
    # Frames overlap, so a click is in two blocks. One other click nearby must not hide it.
    near = np.array(sorted({apart % len(bands) for apart in (-4, -2, 2, 4)}))
    rises = _wideband_rises(bands, near, max(MIN_RISE, 1 + 3 * (SUBBANDS / count) ** 0.5))
    suspects = rises.nonzero()[0]
    starts = step * suspects[(-rises[suspects]).argsort()]
    return [slice(start, start + step + taper.size - taper.hop) for start in starts.tolist()]


@kernel
def _wideband_rises(bands: Floats, near: Indexes, threshold: float) -> Floats:
    """By block: its ratio to all but one of the blocks `near` it, or 0 unless it is suspect."""
    highest = usual = np.zeros(bands.shape)
    for other in bands[(np.arange(len(bands)) + near[:, None]) % len(bands)]:
        highest, usual = np.maximum(highest, other), np.maximum(usual, np.minimum(highest, other))
    ratios = np.divide(bands, usual, where=usual > 0, out=np.zeros(usual.shape))
    # A click adds the same power to all bands, but one in a stopband rises by the same ratio.
    rises = np.sort((ratios, (bands - usual) * (ratios > threshold)))
    wide, is_even = rises[0, :, -MIN_RAISED], BURST_RATIO * rises[..., -MIN_RAISED] > rises[..., -1]
    return np.where((wide > threshold) & is_even.any(axis=0), wide, 0)


def blank(samples: Samples, stretches: list[slice]) -> list[Click]:
    """Replaces the clicks in these stretches, in place, and returns them in order."""
    clicks: list[Click] = []
    missed: list[slice] = []
    for stretch in stretches:
        if len(missed) >= MAX_MISSES * (1 + len(clicks)):
            break
        if not _clips(samples[stretch]) and not _blank_all(samples, stretch, clicks):
            missed.append(stretch)
    for stretch in missed if clicks else ():  # a larger click nearby may have masked one here
        _blank_all(samples, stretch, clicks)
    return sorted(clicks)


def _clips(samples: Samples) -> bool:
    """Whether a signal clips. Such a stretch is flagged as clipped, and is not searched."""
    [(lowest, highest)] = extremes([samples]).tolist()
    return count_reaching(samples.view(np.float32), max(-lowest, highest)) > 2 * CLICK_SAMPLES


def _blank_all(samples: Samples, stretch: slice, clicks: list[Click]) -> bool:
    """Blanks one stretch and extends `clicks`. Returns whether the stretch holds any of them."""
    click = None
    for _ in range(MAX_CLICKS):
        before, click = click, _blank_one(samples, stretch)
        if not click or click == before:
            break
        if all(abs(click.at - other.at) > ORDER for other in clicks):
            clicks.append(click)
    return any(stretch.start <= click.at < stretch.stop for click in clicks)


def _blank_one(samples: Samples, stretch: slice) -> Click | None:
    """Replaces the least predictable samples of a stretch, if they are a click."""
    searched = samples[stretch].astype(np.complex128)
    errors = np.abs(prediction_errors(searched, _fit_predictor([searched], ORDER // 4))) ** 2
    if not errors.max() > CREST * _mean_noise(errors):
        return None
    at = stretch.start + int(errors.argmax())
    context = _around(at, RINGING_SAMPLES + CONTEXT_SAMPLES)
    near, at = samples[context].astype(np.complex128), at - context.start
    sides = near[: max(at - RINGING_SAMPLES, 0)], near[at + RINGING_SAMPLES :]
    usable = [side for side in sides if len(side) > 2 * ORDER]
    if not usable or not np.isfinite(near).all() or _is_keyed(near, at):
        return None
    usable = [side for side in usable if not _has_crest(side)] or usable  # avoids other clicks
    weights = _fit_predictor(usable, ORDER)
    powers = zero_phase_powers(prediction_errors(near, weights), weights)
    noise, close = _mean_noise(powers), _around(at, RINGING_SAMPLES)
    peaks = [close.start + peak for peak in _peaks(powers[close] - noise, CREST * noise)]
    # In the last samples it may be the start of a burst, and the taper hides it anyway.
    if not noise or not peaks or context.start + min(peaks) >= len(samples) - CLICK_SAMPLES:
        return None
    loud = np.flatnonzero(powers > max(SKIRT_SHARE * powers[close].max(), CREST / 2 * noise))
    if len(loud) > CLICK_SAMPLES and _distances(loud, peaks).max() > ORDER:
        return None  # the predictor smears a click by no more than ORDER
    apart = _distances(np.arange(len(near)), peaks)
    decay = (CORE_SAMPLES / apart.clip(CORE_SAMPLES)) ** 2
    prior = np.abs(near[apart <= CORE_SAMPLES]).max() ** 2 / noise * decay
    for reach in REPAIR_SAMPLES:  # the narrowest repair that leaves only noise
        click = estimate_impulse(near, weights, prior * (apart < reach))
        left = prediction_errors(near - click, weights)[apart < reach + ORDER]
        if np.vdot(left, left).real < noise * (len(left) + 2 * math.sqrt(len(left))):
            break
    removed = np.abs(click) ** 2
    if not _peaks(removed, 0) or (removed > SKIRT_SHARE * removed.max()).sum() > CLICK_SAMPLES:
        return None  # a signal jumps, or sends a pulse
    values = near.view(float)  # their extremes are used to detect clipping, so must not grow
    repaired = (near - click).view(float).clip(values.min(), values.max())
    samples[context] = repaired.view(np.complex128)
    usual = max(side.var() for side in usable) + converter_step(samples[stretch]) ** 2
    return Click(context.start + peaks[0], stands_out=removed.max() > CREST * usual)


def _is_keyed(samples: Complexes, at: int) -> bool:
    """Whether the power steps there, with no crest over it, as when a signal starts or ends."""
    if not 2 * ORDER <= at <= len(samples) - 2 * ORDER:
        return False
    powers = np.abs(samples[_around(at, 2 * ORDER)]) ** 2
    low, high = sorted((powers[: ORDER * 7 // 4].mean(), powers[ORDER * 9 // 4 :].mean()))
    return bool(high > KEYING_RATIO * low and powers.max() < CREST * high)


def _fit_predictor(stretches: list[Complexes], order: int) -> Complexes:
    """Tapers the stretches first, or a loud signal's leakage would blur the model."""
    return predictor([stretch * _hann(len(stretch)) for stretch in stretches], order)


def _has_crest(samples: Complexes) -> bool:
    return bool(np.abs(samples).max() ** 2 * len(samples) > CREST * np.vdot(samples, samples).real)


def _distances(places: Indexes, peaks: list[int]) -> Indexes:
    return np.asarray(np.abs(places - np.array(peaks)[:, None]).min(axis=0))


def _around(at: int, reach: int) -> slice:
    return slice(max(at - reach, 0), at + reach)


def _mean_noise(powers: Floats) -> float:
    """Estimates the mean of exponential powers from their median, which a click does not move."""
    return float(np.partition(powers, len(powers) // 2)[len(powers) // 2]) / math.log(2)


def _peaks(powers: Floats, minimum: float) -> list[int]:
    """Returns the peaks over `minimum` if most of the energy is close to them, or else none."""
    rest, peaks = powers.copy(), list[int]()
    while len(peaks) < MAX_BOUNCES and rest.max() > minimum:
        minimum = max(minimum, SKIRT_SHARE * powers.max())
        peaks.append(int(rest.argmax()))
        rest[_around(peaks[-1], CLICK_SAMPLES // 2)] = 0
    return peaks if rest.sum() < (1 - MIN_PEAK_ENERGY) * powers.sum() else []
