"""The numerical parts of FM and AM demodulation, and of the squelch."""

import math

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Floats, Samples

EDGE_SEARCH_S = 0.1
"""How far inside a transmission's stated start or end the carrier's edge is looked for."""


def deemphasis_taps(time_constant: float) -> Floats:
    """Returns the low-pass exp(−n/τ) with a gain of 1, cut at 5τ. τ is in samples, and may be 0."""
    taps = np.exp(-np.arange(1 + round(5 * time_constant)) / max(time_constant, 1e-9))
    return taps / float(taps.sum())


def demodulate_fm(samples: Samples, carrier_step: float, taps: Floats) -> Floats:
    """Returns the phase steps arg(x[n]·x*[n−1]) less the carrier's, in radians, through a filter.

    The first `len(taps)` samples only fill the filter, and give no output.
    """
    steps = np.angle(samples[1:] * samples[:-1].conj() * np.complex64(np.exp(-1j * carrier_step)))
    return np.convolve(steps, taps, "valid")


def carrier_by_frame(samples: Samples, size: int) -> tuple[Floats, NDArray[np.complex128]]:
    """Returns each frame's carrier power, and Σ x[n]·x*[n−1], whose angle is its frequency."""
    starts = np.arange(0, len(samples), size)
    amplitudes = np.add.reduceat(abs(samples), starts) / np.diff(starts, append=len(samples))
    return amplitudes**2, np.add.reduceat(np.r_[0, samples[1:] * samples[:-1].conj()], starts)


def hann_average(values: Floats, size: int) -> Floats:
    """Returns a moving average under a Hann window, with no droop at the ends."""
    window = np.hanning(min(size, len(values)) + 2)[1:-1]
    return np.convolve(values, window, "same") / np.convolve(np.ones(len(values)), window, "same")


def squelch(times_s: Floats, power: Floats, start_s: float, end_s: float) -> slice:
    """Returns the frames in which the carrier is on, given roughly when it starts and ends."""
    first, last = np.searchsorted(times_s, [start_s, end_s], "right").tolist()
    carrier = float(np.median(power[max(first - 1, 0) : max(last, 1)]))
    noise = float(min(power[:5].mean(), power[-5:].mean()))
    votes = np.where(power > min(math.sqrt(carrier * noise), carrier / 2), 1, -1)
    sums = np.r_[0, votes.cumsum()]  # lowest where the carrier starts, and highest where it ends
    search_s = min(EDGE_SEARCH_S, (end_s - start_s) / 2)
    early, late = np.searchsorted(times_s, [start_s + search_s, end_s - search_s]).tolist()
    first, last = int(sums[: early + 1].argmin()), late + int(sums[late:].argmax())
    # The frame at each end holds the edge itself.
    return slice(first + 1, last - 1) if last - first > 2 else slice(None)
