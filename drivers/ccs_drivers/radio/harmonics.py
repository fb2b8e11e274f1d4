"""Finds spurious responses at harmonics of the LO, for `ccs-pluto check`.

When the LO moves by d, a real signal moves by −d in the passband, its image by d, and a harmonic
response by 3d or 5d in either direction.
"""

from collections.abc import Mapping

import numpy as np

from ccs_drivers.radio.source import Radio
from ccs_drivers.radio.spectrum import is_clipped, noise_floor, spectrum
from ccs_dsp.arrays import Floats, Samples

FFT_SIZE = 512
LO_SHIFT_BINS = 16
SHIFT_FACTORS = (-1, 1, 3, -3, 5, -5)
PEAK_THRESHOLD = 4.0
MAX_TESTED_PEAKS = 16


def find_harmonic_responses(
    radio: Radio, looks: Mapping[float, Samples]
) -> list[tuple[float, int]]:
    """Returns each response's apparent frequency and harmonic order. `looks` is keyed by centre."""
    bin_hz, full_scale = radio.info.sample_rate_hz / FFT_SIZE, radio.device.full_scale
    levels = {hz: _levels(look) for hz, look in looks.items() if not is_clipped(look, full_scale)}
    responses = []
    for center_hz in sorted(levels, key=lambda hz: -levels[hz].max())[:MAX_TESTED_PEAKS]:
        if not (before := levels[center_hz]).any():
            break
        peak = int(before.argmax()) - FFT_SIZE // 2
        # A third-harmonic response moves with the LO, so this direction keeps it in the passband.
        shift = -LO_SHIFT_BINS if peak > 0 else LO_SHIFT_BINS
        if not radio.profile.reaches(radio.lo_hz(center_hz + shift * bin_hz)):
            shift = -shift
        radio.tune(center_hz + shift * bin_hz)
        after = _levels(radio.read(len(looks[center_hz])).samples)
        strongest = before * (before > before.max() / 2)
        scores = {k: float(np.roll(strongest, k * shift) @ after) for k in SHIFT_FACTORS}
        factor = max(scores, key=lambda factor: scores[factor])
        if abs(factor) > 1 and scores[factor] > max(1.2 * scores[-1], strongest @ strongest / 2):
            responses.append((center_hz + peak * bin_hz, abs(factor)))
    return sorted(responses)


def _levels(samples: Samples) -> Floats:
    """Returns the spectrum in dB over the noise floor, with 0 in bins below the threshold."""
    power = spectrum(samples, FFT_SIZE)
    power /= noise_floor(power)
    return np.where(power > PEAK_THRESHOLD, 10 * np.log10(np.maximum(power, 1)), 0.0)
