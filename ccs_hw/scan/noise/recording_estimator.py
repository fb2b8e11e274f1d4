"""Estimates the noise floor of a recording, whose gain is unknown and may change at any time.

The floor's shape and level come from excerpts (short runs of samples from all over the recording),
by minimum statistics. The excerpts also bound the gain at each time. Each block's own level is
used within those bounds, and below them, since a signal never lowers a floor.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from ccs_drivers.receiver import Look
from ccs_dsp.arrays import Bins, Floats, decibels
from ccs_dsp.confidence import confidence_factor
from ccs_dsp.minimum_statistics import MIN_QUIET_SHARE
from ccs_dsp.morphology import dilation
from ccs_hw.scan.noise.estimator import CALIBRATED, FloorEstimate, FloorEstimator
from ccs_hw.scan.noise.model import NoiseModel
from ccs_hw.scan.noise.neighbours import NoiseLevel
from ccs_hw.scan.noise.references import GainState

GAIN_STEP = 1.12  # a change of gain by this factor, 0.5 dB, spreads a strong signal noticeably
STEP_MARGIN = 4.0  # a step may be twice as high as the levels of the blocks round it show
LEAKED_SHARE = 0.02
"""A step hides from the meter which channels' edges hold leakage, throughout its look. That leakage
is up to a third of one bin's power, which is this share of the splatter of a whole channel."""


class RecordingEstimator(FloorEstimator):
    has_fixed_gain = False

    def measure(self, group: Sequence[FloorEstimate], power: Bins, bin_weights: Bins) -> Floats:
        if group[0].noise_model is CALIBRATED:  # a calibrated source holds its gain
            return super().measure(group, power, bin_weights)
        levels = [NoiseLevel(one.noise_model.level, one.noise_model.count) for one in group]
        return np.array([self._gains(one) for one in group]) * self._accept(group, levels)

    def _noise_model(self, state: GainState, key: Hashable, look: Look) -> NoiseModel:
        """The model is fitted again whenever a look brings new excerpts."""
        if look.excerpts or key not in self._noise_models:
            rise_db = np.ptp(decibels(self._fit_excerpts(key, look).gain.levels))
            if rise_db > decibels(self._model.target_power):
                self._warn(
                    f"the whole span steps by {rise_db:.0f} dB and stays, which is taken for a "
                    "change of gain; a signal that fills the sample rate for as long would look "
                    "the same"
                )
        return self._noise_models[key]

    def _gains(self, estimate: FloorEstimate) -> Floats:
        """Each block's floor, relative to the noise model's level. Also marks steps of gain."""
        (*_, look, now_s), spectra = estimate.observation, estimate.spectra
        blocks, noise_model = len(spectra.power), estimate.noise_model
        times_s = now_s - look.heard_s * (1 - (np.arange(blocks) + 0.5) / blocks)
        low, high, may_be_signal = noise_model.gain.bounds(times_s)
        estimate.may_be_signal, gains = bool(may_be_signal.any()), high
        if estimate.curves.weights.any():
            unit = noise_model.level
            levels, margin, counts = self._block_levels(estimate, low * unit)
            levels /= unit
            fell, rose = (
                levels * confidence_factor(counts) * GAIN_STEP < low,
                levels > high * margin,
            )
            gains = levels.clip(np.where(fell, MIN_QUIET_SHARE * low, low), high)
            if fell.any() or (high > GAIN_STEP * low).any():
                steps = _steps(gains, low, high)
                if spectra.distortion is not None:  # there, clipping explains a lower level
                    steps *= spectra.distortion == 0
                    estimate.compression = np.where(fell & (spectra.distortion > 0), gains / low, 1)
                estimate.steps = steps.clip(LEAKED_SHARE * steps.max()) if steps.any() else None
            # A rise of the whole span is floor if it is less than the weakest signal, or splatter.
            slight = levels < high * self._model.target_power
            splatter = self._is_splatter(estimate, rose & ~slight, levels * unit, high * unit)
            np.copyto(gains, levels, where=(rose & slight) | splatter)
        estimate.spikes = noise_model.spike * np.maximum(gains, 1)
        return gains


def _steps(gains: Floats, low: Floats, high: Floats) -> Floats:
    """By block: the share of a signal's power that a step of gain near it may have spread.

    A step from amplitude a to b adds a signal of amplitude b − a that is switched on abruptly.
    """
    above, below, ends = dilation(gains, 2), -dilation(-gains, 2), [0, -1]
    # The step may lie just outside the look.
    above[ends], below[ends] = np.maximum(above, high)[ends], np.minimum(below, low)[ends]
    shares = STEP_MARGIN * (np.sqrt(above) - np.sqrt(below)) ** 2 / gains
    return np.where(above > GAIN_STEP * below, shares.clip(max=1), 0)
