"""Whitens a band by its noise floor, Y[k] = X[k] / √floor[k], for the tests in `gaussianity`.

In noise, |y[n]|² is then exponential, and the normalised autocorrelation of n independent samples
has a root-mean-square of 1/√n at each lag beyond the memory of the band's filter.
"""

import numpy as np

from ccs_dsp.arrays import Floats, Mask, Samples
from ccs_dsp.confidence import SURE_SIGMAS
from ccs_dsp.periodogram import HANN, Taper, frame_powers, make_taper, periodogram

BURST_BANDS, BURST_RISE = 64, 2.0
"""A sub-band this far over the median holds a burst. It is left out, as its pulses correlate."""


def whitened_powers(spectra: Samples, taper: Taper, floor: Floats, band: Mask) -> Floats:
    """Returns |y[n]|² in the middle half of each frame, relative to that frame's mean."""
    # The forward transform of the conjugate has the magnitudes of the inverse transform.
    weights = np.outer(band / np.sqrt(floor), [1, -1]).astype(np.float32).ravel()
    white = frame_powers(spectra.ravel(), weights, len(band) * np.arange(len(spectra)))
    # The band's filter smears the taper, and the result is divided out.
    response = np.fft.rfft(np.abs(np.fft.ifft(band)) ** 2)
    envelope = np.fft.irfft(np.fft.rfft(taper.weights[::2] ** 2) * response)
    middle = slice(len(band) // 4, -len(band) // 4)
    powers: Floats = white[:, middle] * (1 / envelope[middle])
    powers /= powers.mean(axis=1, keepdims=True)  # the gain may step between frames
    return powers


def autocorrelation(stretches: list[Samples], floor: Floats, band: Mask) -> Floats:
    """Returns the autocorrelation's magnitude by lag, or nothing if the stretches are too short."""
    size = 1 << max(map(len, stretches), default=1).bit_length() - 1
    if size < len(floor):
        return np.zeros(0)
    frames = np.array([run[:size] for run in stretches if len(run) >= size])
    sizes = np.abs(frames)  # limited, or two clicks would correlate with each other
    is_over = sizes > (limits := SURE_SIGMAS * sizes.mean(axis=1))[:, None]
    frames[is_over] *= limits.repeat(np.count_nonzero(is_over, axis=1)) / sizes[is_over]
    power = periodogram(list(frames), make_taper(HANN, size, False), 1).power
    band = band.repeat(size // len(floor))
    power *= (band / floor.repeat(size // len(floor))).astype(np.float32)
    white = np.einsum("m,mk->k", band.sum() / len(power) / power.sum(axis=1), power)
    white = np.minimum(white, SURE_SIGMAS)  # a spur would correlate at every lag
    means = white.reshape(BURST_BANDS, -1).sum(1) / band.reshape(BURST_BANDS, -1).sum(1).clip(1)
    band &= (means < BURST_RISE * np.median(means[means > 0])).repeat(size // BURST_BANDS)
    lags: Floats = np.abs(np.fft.ifft((white - white[band].mean()) * band)) / (white * band).mean()
    return lags[: size // 2]
