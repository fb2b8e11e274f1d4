"""Computes a recording's spectrogram for the figure, finer than the scan's channels and looks."""

import math

import numpy as np

from ccs_drivers.recording import Capture, Recording
from ccs_dsp.arrays import Floats
from ccs_dsp.periodogram import HANN, make_taper, periodogram
from ccs_hw.events.columns import regrid

_MIN_ROWS, _MAX_ROWS = 100, 300
_MAX_SAMPLES = 1 << 26  # about a second's work; beyond it, each row shows only its start
_MIN_FFT, _MAX_FFT = 64, 1 << 14
_GROUP_FRAMES = 16  # a row shows its strongest group of frames, so that short bursts stay visible


def spectrogram(
    recording: Recording, length_s: float, panels: list[Floats]
) -> tuple[float, list[Floats], bool]:
    """Return the time per row, each panel's image, and whether every sample was used.

    The images cover the first `length_s`, as power density in dB of the recording's own units.
    """
    rate_hz = recording.sample_rate_hz
    finest_hz = min(pixels[1, 0] - pixels[0, 0] for pixels in panels)
    wanted = min(rate_hz / finest_hz, length_s * rate_hz / _MIN_ROWS)
    size = min(max(1 << math.floor(math.log2(max(wanted, 1))), _MIN_FFT), _MAX_FFT)
    rows = min(max(int(2 * length_s * rate_hz / size), 1), _MAX_ROWS)
    step_s, row_samples = length_s / rows, max(_MAX_SAMPLES // rows, size)
    images = [np.zeros((rows, pixels.shape[1])) for pixels in panels]
    tunings: dict[tuple[float, float], Floats] = {}
    for capture in recording.captures:
        capture_hz, start_s = recording.rate_hz(capture), recording.start_s(capture)
        if capture.count < size:
            continue
        tuning = capture.center_hz, capture_hz
        power = tunings.setdefault(tuning, np.zeros((rows, size), np.float32))
        last = math.ceil((start_s + capture.count / capture_hz) / step_s - 1e-9)
        for row in range(int(start_s / step_s), min(last, rows)):
            first, end = (round((n * step_s - start_s) * capture_hz) for n in (row, row + 1))
            first = max(first, 0)
            end = min(end, capture.count, first + row_samples)
            spectrum = _row(recording, capture, first, end, size)
            np.fmax(power[row], spectrum / capture_hz, out=power[row])
    for (center_hz, capture_hz), power in tunings.items():
        edges_hz = center_hz + capture_hz / size * (np.arange(size) - size / 2 + [[-0.5], [0.5]])
        for image, pixels in zip(images, panels, strict=True):
            np.maximum(image, regrid(power, edges_hz, pixels), out=image)
    level_db = [10 * np.log10(np.where(image > 0, image, np.nan)) for image in images]
    return step_s, level_db, step_s * rate_hz <= row_samples


def _row(recording: Recording, capture: Capture, first: int, end: int, size: int) -> Floats:
    """Return each bin's power, from half-overlapping frames that are centred on these samples."""
    lead = size // 4 + max(size // 2 - (end - first), 0) // 2
    first = min(max(first - lead, 0), capture.count - size)
    count = min(max(end + size // 4 - first, size), capture.count - first)
    samples = np.nan_to_num(recording.read(capture, first, count), posinf=0, neginf=0)
    power = periodogram([samples], make_taper(HANN, size, overlap=True), 1).power
    groups = max(len(power) // _GROUP_FRAMES, 1)
    starts = np.linspace(0, len(power), groups, endpoint=False).astype(np.intp)
    means = np.add.reduceat(power, starts) / np.diff(starts, append=len(power))[:, None]
    return np.asarray(means.max(axis=0))
