"""Is this noise? Receiver noise is complex Gaussian, and never repeats itself.

Three statistics are taken of what is about to pass for the floor, each after whitening it:

- The kurtosis, E|x|⁴ / (E|x|²)², is 2 in noise, with a standard error of 2/√n. A signal with the
  share s of the power lowers it by s² at most. So a lower one proves a signal, and bounds the
  noise under it.
- The median of |x|² is ln 2 times its mean in noise. A far lower one means pulses, over a floor
  that is lower still.
- OFDM is Gaussian, but its cyclic prefix is an echo: a peak in the autocorrelation, which in noise
  has a standard error of 1/√n.
"""

import math
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Mask
from ccs_dsp.blanker import CREST
from ccs_dsp.confidence import SURE_SIGMAS
from ccs_dsp.floor.profile import bin_offsets
from ccs_dsp.minimum_statistics import QuietFrames
from ccs_dsp.quantisation import railed_share
from ccs_dsp.whitening import autocorrelation, whitened_powers
from ccs_hw.core.evidence import Model

MOST_SAMPLES = 1 << 16
"""Enough for a standard error of a tenth of `SLIGHT`."""
BANDS = (0.5, 0.36, 0.26, 0.18, 0.12)
"""A carrier shows best in a band of its own width, so it is tried within each of these offsets
of the middle of what is tested."""
SLIGHT = 0.22
"""An AGC lowers the kurtosis of noise by up to a tenth, and a single carrier of 3 dB by more.
Where other signals are cut out of a band, both shrink as the square of the share that is left."""
ECHO = 0.025
"""A prefix is a sixteenth of a symbol or more, so this is one of about 0 dB."""
LONGEST_PREFIX = 0.2
"""Of all the samples. So an echo bounds the noise, though to no less than this: it is rough."""
SHORTEST_ECHO = 48
"""In samples. Wi-Fi's symbols have 64, and a filter's memory is shorter."""
LONGEST_PATH = 512
"""In samples. Multipath has echoes too, shorter than a symbol, so later ones are sought apart."""
RAILED = 0.01
"""With this share of its values on the extremes, not even noise is Gaussian."""


class NonGaussianity(NamedTuple):
    """Why it is not noise."""

    center: float
    edge: float
    """It lies within `edge` of the offset `center`."""
    noise_share: float
    """The most of it that is noise."""
    is_signal: bool = True


def why_not_noise(
    quiet_frames: QuietFrames, floor: Floats, shown: Mask, model: Model
) -> NonGaussianity | None:
    """Of the bins `shown`, in which the quiet frames have the smooth spectrum `floor`."""
    size = len(floor)
    spectra = quiet_frames.spectra[:: 1 + quiet_frames.spectra.size // MOST_SAMPLES]
    shown = shown & ((np.abs(spectra) ** 2).mean(axis=0) < SURE_SIGMAS * floor)  # without spurs
    if not shown.any() or any(railed_share(run) > RAILED for run in quiet_frames.steady[:1]):
        return None
    center = float(bin_offsets(size)[shown][[0, -1]].mean())
    offsets, found = np.abs(bin_offsets(size) - center), []
    # Whitening undoes a constant envelope, so the whole of it is also tried as it is.
    for edge, white in ((BANDS[0], np.ones(size)), *((edge, floor) for edge in BANDS)):
        if (band := shown & (offsets < edge)).sum() < shown.sum() / SURE_SIGMAS:
            break
        powers = whitened_powers(spectra, quiet_frames.taper, white, band)
        crests = powers.max(axis=1)
        powers = powers[crests <= max(CREST, 2 * np.median(crests))]  # without a rare click
        densities = (floor / white)[band]
        share = np.square(densities.sum()) / np.square(densities).sum() / size
        if share < band.mean() / SURE_SIGMAS:  # a line or the tip of a skirt would speak for it all
            continue
        error = 2 / math.sqrt(powers.size * share)
        gaussian = 2 / (1 + 1 / (powers.shape[1] * share))
        slight = SLIGHT * band[offsets <= offsets[band].max()].mean() ** 2
        if (deficit := gaussian - float(np.square(powers).mean())) > max(
            slight, SURE_SIGMAS * error
        ):
            found.append(
                NonGaussianity(center, edge, 1 - math.sqrt(min(deficit - 2 * error, 1 - error)))
            )
        elif edge == BANDS[0] and np.median(powers) * model.target_power < math.log(2):
            return NonGaussianity(center, edge, 1.0, is_signal=False)
    if not found and (echo := _echo(autocorrelation(quiet_frames.steady, floor, shown))):
        noise_share = max(1 - echo / LONGEST_PREFIX, LONGEST_PREFIX)
        return NonGaussianity(center, float(offsets[shown].max()), noise_share)
    return min(found, key=lambda finding: finding.noise_share, default=None)


def _echo(sizes: Floats) -> float:
    """A prefix has one echo. Spurs, hum and ripple have many, and give 0."""
    for shortest in (SHORTEST_ECHO, LONGEST_PATH):
        if len(later := sizes[shortest:]) >= 2 * shortest:
            others = np.abs(np.arange(len(later)) - later.argmax()) > SHORTEST_ECHO // 3
            if later.max() > max(ECHO, 2 * later[others].max()):
                return float(later.max())
    return 0.0
