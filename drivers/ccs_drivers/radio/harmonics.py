"""Finds the signals that a mixer hears at a harmonic of its LO, for a report on the radio.

When the LO moves by d, a real signal moves by −d in the passband, and a ghost by 3d or 5d.
"""

from collections.abc import Mapping

import numpy as np

from ccs_drivers.radio.source import Radio
from ccs_drivers.radio.spectrum import floor_of, is_clipped, spectrum
from ccs_dsp.arrays import Floats, Samples

BINS = 512
SHIFT = 16
"""In bins."""
MOVES = (-1, 1, 3, -3, 5, -5)
"""For each unit of the LO's: a real signal's, its image's, and the ghosts'."""
STANDS_OUT = 4.0
MOST_TRIED = 16


def find_harmonic_responses(
    radio: Radio, looks: Mapping[float, Samples]
) -> list[tuple[float, int]]:
    """Where each shows, and at which harmonic it is heard. `looks` are by their centres."""
    bin_hz, full_scale = radio.info.sample_rate_hz / BINS, radio.device.full_scale
    levels = {hz: _levels(look) for hz, look in looks.items() if not is_clipped(look, full_scale)}
    ghosts = []
    for center_hz in sorted(levels, key=lambda hz: -levels[hz].max())[:MOST_TRIED]:
        if not (before := levels[center_hz]).any():
            break
        at = int(before.argmax()) - BINS // 2
        # A third harmonic's ghost moves with the LO, so this keeps it in the passband.
        shift = -SHIFT if at > 0 else SHIFT
        if not radio.profile.reaches(radio.lo_hz(center_hz + shift * bin_hz)):
            shift = -shift
        radio.tune(center_hz + shift * bin_hz)
        after = _levels(radio.read(len(looks[center_hz])).samples)
        strongest = before * (before > before.max() / 2)
        scores = {move: float(np.roll(strongest, move * shift) @ after) for move in MOVES}
        move = max(scores, key=lambda move: scores[move])
        if abs(move) > 1 and scores[move] > max(1.2 * scores[-1], strongest @ strongest / 2):
            ghosts.append((center_hz + at * bin_hz, abs(move)))
    return sorted(ghosts)


def _levels(samples: Samples) -> Floats:
    """In dB over the floor, and 0 where nothing stands out."""
    power = spectrum(samples, BINS)
    power /= floor_of(power)
    return np.where(power > STANDS_OUT, 10 * np.log10(np.maximum(power, 1)), 0.0)
