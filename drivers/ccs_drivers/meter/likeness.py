"""Measurements that tell noise from a signal: how far it strays, its powers, and its echoes."""

import math

import numpy as np

from ccs_drivers.meter.periodogram import Samples, Taper
from ccs_drivers.receiver import Floats, Mask

SURE = 5.0
"""Standard errors that noise does not reach, even in a long watch."""
RINGING = 16
"""A filter draws a click out to fewer than so many times its samples."""
PAST = 16
"""So many samples predict the next one of a few loud signals."""
PIECES, BURST = 64, 2.0
"""One of so many pieces of the rate that stands so far over the rest holds a burst, whose pulses
have echoes of their own."""
STEP_SAMPLES = 2048
"""Among so many values, two lie one step apart."""


def luck(count: Floats | float) -> Floats:
    """How many times too high or too low the mean power of so many samples may be."""
    factor: Floats = np.exp(SURE / np.sqrt(count))
    return factor


def converter_step(samples: Samples) -> float:
    """The least difference between two values: one count, in whatever unit they are stored."""
    steps = np.diff(np.sort(samples[:: max(1, len(samples) // STEP_SAMPLES)].real))
    return float(steps.min(initial=math.inf, where=steps > 0)) if steps.any() else 0.0


def find_jumps(samples: Samples, count: int, energy: float, noise: float) -> tuple[bool, bool]:
    """Whether so many jumps hold that energy, and whether they also stand over all other crests.

    A jump is no larger than its sample, nor than what the samples before it fail to predict.
    """
    samples = samples - samples.mean()
    powers = np.abs(samples) ** 2
    if count * powers.max() <= energy:
        return False, False
    powers.sort()
    jumps = np.sort(np.abs(_unpredicted(samples, noise)) ** 2)
    hold = bool(min(powers[-count:].sum(), jumps[-count:].sum()) > energy)
    crest = powers[-min(RINGING * count, len(powers))]
    return hold, hold and bool(powers[-count:].mean() > SURE * crest)


def _unpredicted(samples: Samples, noise: float) -> Samples:
    """The error of a linear predictor, which takes out only what stands over the `noise`."""
    wide = samples.astype(np.complex128)
    lags = np.array([np.vdot(wide[: len(wide) - lag], wide[lag:]) for lag in range(PAST + 1)])
    apart = np.arange(PAST)[:, None] - np.arange(PAST)
    matrix = np.where(apart < 0, lags[abs(apart)].conj(), lags[abs(apart)])
    weights = np.linalg.solve(matrix + noise * len(wide) * np.eye(PAST), lags[1:])
    return np.convolve(wide, np.r_[1, -weights], "valid").astype(np.complex64)


def railed_share(samples: Samples) -> float:
    values = samples.view(np.float32)
    return float(((values == values.max()) | (values == values.min())).mean())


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


def echoes(stretches: list[Samples], floor: Floats, band: Mask) -> Floats:
    """The size of the whitened band's autocorrelation, by lag. Empty if they are too short."""
    size = 1 << max(map(len, stretches), default=1).bit_length() - 1
    if size < len(floor):
        return np.zeros(0)
    frames = np.array([run[:size] for run in stretches if len(run) >= size])
    frames *= np.hanning(size)
    power = np.fft.fftshift(np.abs(np.fft.fft(frames, norm="ortho")) ** 2, axes=1)
    band = band.repeat(size // len(floor))
    power *= band / floor.repeat(size // len(floor))
    white = (power / power[:, band].mean(axis=1, keepdims=True)).mean(axis=0)
    white = np.minimum(white, SURE)  # a spur is no echo
    means = white.reshape(PIECES, -1).sum(axis=1) / band.reshape(PIECES, -1).sum(axis=1).clip(1)
    band &= (means < BURST * np.median(means[means > 0])).repeat(size // PIECES)
    lags: Floats = np.abs(np.fft.ifft((white - white[band].mean()) * band)) / (white * band).mean()
    return lags[: size // 2]
