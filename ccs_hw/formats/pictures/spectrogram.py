"""A recording's own spectrogram, which is finer than its channels and its looks."""

import math
from typing import NamedTuple

import numpy as np

from ccs_drivers.recording import Capture, Recording
from ccs_dsp.arrays import Floats
from ccs_dsp.periodogram import HANN, make_taper, periodogram
from ccs_hw.events.columns import regrid

ROWS, FEWEST_ROWS = 300, 100
MOST_SAMPLES = 1 << 26
"""About a second's work. Of a longer recording, each row shows only its start."""
SIZES = 64, 1 << 14
GROUP = 16
"""A row shows its loudest run of so many frames, so that a short burst is not averaged away."""


class SpectrogramPanel(NamedTuple):
    step_s: float
    level_db: list[Floats]
    """For each panel, by row and pixel: power density in the recording's own units."""
    is_whole: bool


def spectrogram(recording: Recording, length_s: float, panels: list[Floats]) -> SpectrogramPanel:
    """Of its first `length_s`."""
    rate_hz = recording.sample_rate_hz
    finest_hz = min(pixels[1, 0] - pixels[0, 0] for pixels in panels)
    wanted = min(rate_hz / finest_hz, length_s * rate_hz / FEWEST_ROWS)
    size = min(max(1 << math.floor(math.log2(max(wanted, 1))), SIZES[0]), SIZES[1])
    rows = min(max(int(2 * length_s * rate_hz / size), 1), ROWS)
    step_s, most = length_s / rows, max(MOST_SAMPLES // rows, size)
    images = [np.zeros((rows, pixels.shape[1])) for pixels in panels]
    fronts: dict[tuple[float, float], Floats] = {}
    for capture in recording.captures:
        own_hz, start_s = recording.rate_hz(capture), recording.start_s(capture)
        if capture.count < size:
            continue
        power = fronts.setdefault((capture.center_hz, own_hz), np.zeros((rows, size), np.float32))
        last = math.ceil((start_s + capture.count / own_hz) / step_s - 1e-9)
        for row in range(int(start_s / step_s), min(last, rows)):
            first, end = (round((n * step_s - start_s) * own_hz) for n in (row, row + 1))
            heard = _row(
                recording,
                capture,
                max(first, 0),
                min(end, capture.count, max(first, 0) + most),
                size,
            )
            np.fmax(power[row], heard / own_hz, out=power[row])
    for (center_hz, own_hz), power in fronts.items():
        edges_hz = center_hz + own_hz / size * (np.arange(size) - size / 2 + [[-0.5], [0.5]])
        for image, pixels in zip(images, panels, strict=True):
            np.maximum(image, regrid(power, edges_hz, pixels), out=image)
    level_db = [10 * np.log10(np.where(image > 0, image, np.nan)) for image in images]
    return SpectrogramPanel(step_s, level_db, step_s * rate_hz <= most)


def _row(recording: Recording, capture: Capture, first: int, end: int, size: int) -> Floats:
    """The power in each bin, from frames that overlap by half and are centred on these samples."""
    first = min(
        max(first - size // 4 - max(size // 2 - (end - first), 0) // 2, 0), capture.count - size
    )
    count = min(max(end + size // 4 - first, size), capture.count - first)
    samples = np.nan_to_num(recording.read(capture, first, count), posinf=0, neginf=0)
    power = periodogram(samples[None], make_taper(HANN, size, overlap=True), 1).power
    starts = np.linspace(0, len(power), max(len(power) // GROUP, 1), endpoint=False).astype(np.intp)
    means = np.add.reduceat(power, starts) / np.diff(starts, append=len(power))[:, None]
    return np.asarray(means.max(axis=0))
