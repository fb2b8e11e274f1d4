"""Measurements that tell noise from a signal: how far it strays, its powers, and its echoes."""

import numpy as np

from ccs_dsp.arrays import Floats, Mask, Samples
from ccs_dsp.confidence import SURE_SIGMAS
from ccs_dsp.periodogram import Taper

PIECES, BURST = 64, 2.0
"""One of so many pieces of the rate that stands so far over the rest holds a burst, whose pulses
have echoes of their own."""


def whitened_powers(spectra: Samples, taper: Taper, floor: Floats, band: Mask) -> Floats:
    """|x|² of one band in the middle half of each frame, over that frame's mean."""
    white = np.fft.ifft(spectra * (band / np.sqrt(floor)).astype(np.float32), norm="ortho")
    # The band's filter smears the taper, which has to come out again.
    response = np.fft.rfft(np.abs(np.fft.ifft(band)) ** 2)
    envelope = np.fft.irfft(np.fft.rfft(taper.weights[::2] ** 2) * response)
    middle = slice(len(band) // 4, -len(band) // 4)
    powers: Floats = np.abs(white[:, middle]) ** 2 / envelope[middle]
    powers /= powers.mean(axis=1, keepdims=True)  # the gain may step between frames
    return powers


def autocorrelation(stretches: list[Samples], floor: Floats, band: Mask) -> Floats:
    """The size of the whitened band's autocorrelation, by lag. Empty if they are too short."""
    size = 1 << max(map(len, stretches), default=1).bit_length() - 1
    if size < len(floor):
        return np.zeros(0)
    frames = np.array([run[:size] for run in stretches if len(run) >= size])
    sizes = np.abs(frames)  # they are limited, or one click would be another's echo
    frames *= np.hanning(size) / (sizes / (SURE_SIGMAS * sizes.mean(axis=1, keepdims=True))).clip(1)
    power = np.fft.fftshift(np.abs(np.fft.fft(frames, norm="ortho")) ** 2, axes=1)
    band = band.repeat(size // len(floor))
    power *= band / floor.repeat(size // len(floor))
    white = (power / power[:, band].mean(axis=1, keepdims=True)).mean(axis=0)
    white = np.minimum(white, SURE_SIGMAS)  # a spur is no echo
    means = white.reshape(PIECES, -1).sum(axis=1) / band.reshape(PIECES, -1).sum(axis=1).clip(1)
    band &= (means < BURST * np.median(means[means > 0])).repeat(size // PIECES)
    lags: Floats = np.abs(np.fft.ifft((white - white[band].mean()) * band)) / (white * band).mean()
    return lags[: size // 2]
