"""Tests whether an apparent noise floor is receiver noise.

H0: the whitened samples are independent and complex Gaussian. H1: they hold a signal. With n of
them, there are three statistics:

- The kurtosis E|x|⁴ / (E|x|²)² is about normal under H0, with mean 2 and standard error 2/√n. A
  signal with a share s of the power lowers it by at most s², so a deficit also bounds the noise.
  See Ruf, Gross and Misra, "RFI detection and mitigation for microwave radiometry", 2006.
- |x|² is exponential under H0, with median ln 2. A far lower median means pulses on a lower floor.
- OFDM is Gaussian, but its cyclic prefix puts a peak in the autocorrelation, whose magnitude under
  H0 is Rayleigh with mean square 1/n. See van de Beek, Sandell and Börjesson, "ML estimation of
  time and frequency offset in OFDM systems", 1997.
"""

import math
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Mask
from ccs_dsp.blanker import CREST
from ccs_dsp.confidence import SURE_SIGMAS
from ccs_dsp.floor.coarse_spectrum import bin_offsets
from ccs_dsp.minimum_statistics import QuietFrames
from ccs_dsp.quantisation import railed_share
from ccs_dsp.whitening import autocorrelation, whitened_powers

MIN_DEFICIT = 0.22
"""An AGC lowers the kurtosis of noise by up to a tenth, and a single carrier of 3 dB by more.
Where other signals are cut out of a band, both shrink as the square of the share that is left."""
HALF_WIDTHS = (0.5, 0.36, 0.26, 0.18, 0.12)  # a carrier shows best in a band of its own width
MIN_PREFIX_PEAK = 0.025  # the shortest prefix, a sixteenth of a symbol, gives this at about 0 dB
MAX_PREFIX_SHARE = 0.2  # of all samples; the bound on the noise is rough, so it stops here too
MIN_PREFIX_LAG = 48  # Wi-Fi's symbols have 64 samples, and a filter's response is shorter
MAX_MULTIPATH_LAG = 512  # multipath makes peaks too, so longer lags are also searched alone
MAX_RAILED_SHARE = 0.01  # with more values at the converter's limits, even noise is not Gaussian


class NonGaussianity(NamedTuple):
    """A band in which H0 is rejected. Frequencies are shares of the sample rate."""

    center: float
    half_width: float
    noise_share: float  # an upper bound on the share of its power that is noise
    is_signal: bool = True  # false for pulses, which may be impulsive noise


def find_non_gaussianity(
    frames: QuietFrames, floor: Floats, tested: Mask, min_rise: float
) -> NonGaussianity | None:
    """Tests the `tested` bins, in which the frames have the smooth spectrum `floor`.

    Pulses count only if they raise the mean power by the factor `min_rise`.
    """
    size, spectra, found = len(floor), frames.spectra, []
    tested = tested & ((np.abs(spectra) ** 2).mean(axis=0) < SURE_SIGMAS * floor)  # without spurs
    if not tested.any() or any(railed_share(run) > MAX_RAILED_SHARE for run in frames.excerpts[:1]):
        return None
    center = float(bin_offsets(size)[tested][[0, -1]].mean())
    offsets = np.abs(bin_offsets(size) - center)
    # Whitening destroys a constant envelope, so the whole band is first tried without it.
    for half, divisor in (HALF_WIDTHS[0], np.ones(size)), *((half, floor) for half in HALF_WIDTHS):
        if (band := tested & (offsets < half)).sum() < tested.sum() / SURE_SIGMAS:
            break
        powers = whitened_powers(spectra, frames.taper, divisor, band)
        crests = powers.max(axis=1)
        powers = powers[crests <= max(CREST, 2 * np.median(crests))]  # without a rare click
        densities = (floor / divisor)[band]
        independent = np.square(densities.sum()) / np.square(densities).sum() / size
        if independent < band.mean() / SURE_SIGMAS:  # a line or a skirt's tip dominates the band
            continue
        error = 2 / math.sqrt(powers.size * independent)
        deficit = 2 / (1 + 1 / (powers.shape[1] * independent)) - float(np.square(powers).mean())
        min_deficit = MIN_DEFICIT * band[offsets <= offsets[band].max()].mean() ** 2
        if deficit > max(min_deficit, SURE_SIGMAS * error):
            noise_share = 1 - math.sqrt(min(deficit - 2 * error, 1 - error))
            found.append(NonGaussianity(center, half, noise_share))
        elif half == HALF_WIDTHS[0] and (powers < math.log(2) / min_rise).mean() > 0.5:
            return NonGaussianity(center, half, 1.0, is_signal=False)
    if not found and (peak := _prefix_peak(autocorrelation(frames.excerpts, floor, tested))):
        noise_share = max(1 - peak / MAX_PREFIX_SHARE, MAX_PREFIX_SHARE)
        return NonGaussianity(center, float(offsets[tested].max()), noise_share)
    return min(found, key=lambda finding: finding.noise_share, default=None)


def _prefix_peak(correlation: Floats) -> float:
    """The height of a prefix's single peak. Spurs, hum and ripple have many peaks, and give 0."""
    for min_lag in (MIN_PREFIX_LAG, MAX_MULTIPATH_LAG):
        if len(later := correlation[min_lag:]) >= 2 * min_lag:
            others = np.abs(np.arange(len(later)) - later.argmax()) > MIN_PREFIX_LAG // 3
            if later.max() > max(MIN_PREFIX_PEAK, 2 * later[others].max()):
                return float(later.max())
    return 0.0
