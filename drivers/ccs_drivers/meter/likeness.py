"""Measurements that tell noise from a signal: how far it strays, its powers, and its echoes."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.meter.periodogram import Samples, Taper
from ccs_drivers.receiver import Floats, Mask

Wide = NDArray[np.complex128]

SURE = 5.0
"""Standard errors that noise does not reach, even in a long watch."""
DEEPEST = 1e-7
"""A predictor takes nothing out to under this share of the power, where rounding would rule."""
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


def has_jumps(samples: Samples, count: int, energy: float, noise: float) -> bool:
    """Whether so many jumps hold that energy, as when a loud signal starts or loses samples.

    A jump is no larger than its sample, nor than what the samples before it fail to predict.
    """
    wide = (samples - samples.mean()).astype(np.complex128)
    if np.sort(np.abs(wide) ** 2)[-count:].sum() <= energy:
        return False
    jumps = np.abs(prediction_errors(wide, predictor([wide], PAST, noise))[PAST:]) ** 2
    return bool(np.sort(jumps)[-count:].sum() > energy)


def predictor(stretches: Sequence[Wide], order: int, noise: float = 0.0) -> Wide:
    """The prediction-error filter of an autoregressive model, from the Yule-Walker equations.

    It takes out only what stands over the `noise`.
    """
    lags = np.sum([np.correlate(np.r_[x, np.zeros(order)], x, "valid") for x in stretches], axis=0)
    apart = np.arange(order)[:, None] - np.arange(order)
    matrix = np.where(apart < 0, lags[abs(apart)].conj(), lags[abs(apart)])
    loading = noise * sum(map(len, stretches)) + DEEPEST * lags[0].real + np.finfo("f4").tiny
    return np.append(1, -np.linalg.solve(matrix + loading * np.eye(order), lags[1:]))


def prediction_errors(samples: Wide, weights: Wide) -> Wide:
    """Of each sample from those before it; of the first few, from those after them."""
    order = len(weights) - 1
    first = np.convolve(samples[: 2 * order], weights[::-1].conj(), "valid")
    return np.append(first, np.convolve(samples, weights, "valid"))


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
    sizes = np.abs(frames)  # they are limited, or one click would be another's echo
    frames *= np.hanning(size) / (sizes / (SURE * sizes.mean(axis=1, keepdims=True))).clip(1)
    power = np.fft.fftshift(np.abs(np.fft.fft(frames, norm="ortho")) ** 2, axes=1)
    band = band.repeat(size // len(floor))
    power *= band / floor.repeat(size // len(floor))
    white = (power / power[:, band].mean(axis=1, keepdims=True)).mean(axis=0)
    white = np.minimum(white, SURE)  # a spur is no echo
    means = white.reshape(PIECES, -1).sum(axis=1) / band.reshape(PIECES, -1).sum(axis=1).clip(1)
    band &= (means < BURST * np.median(means[means > 0])).repeat(size // PIECES)
    lags: Floats = np.abs(np.fft.ifft((white - white[band].mean()) * band)) / (white * band).mean()
    return lags[: size // 2]
