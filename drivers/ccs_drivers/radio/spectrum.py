"""Plain spectra, for measuring the radio itself."""

import numpy as np

from ccs_dsp.arrays import Floats, Samples

FLAT = 0.75


def spectrum(samples: Samples, size: int) -> Floats:
    """Lowest frequency first, without the DC offset. White noise reads as its power in each bin."""
    taper = np.hanning(size)
    frames = np.lib.stride_tricks.sliding_window_view(samples - samples.mean(), size)[:: size // 2]
    power = np.mean(np.abs(np.fft.fft(frames * taper)) ** 2, axis=0) / (taper @ taper)
    return np.asarray(np.fft.fftshift(power), np.float64)


def floor_of(power: Floats, flat: float = FLAT) -> float:
    """Of the quieter bins in that share of the middle."""
    edge = int(len(power) * (1 - flat) / 2)
    return max(float(np.quantile(power[edge:-edge], 0.25)), 1e-20)


def is_clipped(samples: Samples, full_scale: float) -> bool:
    return bool(np.abs(samples.view(np.float32)).max() >= full_scale)
