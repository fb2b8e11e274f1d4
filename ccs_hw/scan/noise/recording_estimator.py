"""Estimates the noise floor of a recording, whose gain is not ours and may change at any time.

The floor's shape and level come from excerpts of the whole recording, by minimum statistics. Those
also bound the gain at each time, and each block's own level is taken only within the bounds.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from ccs_drivers.receiver import Look, Spectra
from ccs_dsp.arrays import Bins, Floats, decibels
from ccs_dsp.cfar import NoiseLevel
from ccs_dsp.minimum_statistics import RAREST
from ccs_hw.scan.noise.estimator import FLAT, FloorEstimate, FloorEstimator, Levels
from ccs_hw.scan.noise.model import NoiseModel
from ccs_hw.scan.noise.references import Chain

GAIN_STEP = 1.12
"""A change of gain by this factor, 0.5 dB, spreads a strong signal far enough to matter."""


class RecordingEstimator(FloorEstimator):
    has_fixed_gain = False

    def _noise_model(self, chain: Chain, key: Hashable, look: Look, spectra: Spectra) -> NoiseModel:
        """It is fitted anew whenever a look brings new excerpts."""
        if look.excerpts or key not in self._noise_models:
            noise_model = self._fit_excerpts(key, look, spectra)
            rise_db = np.ptp(decibels(noise_model.gain.levels))
            if rise_db > decibels(self._model.target_power):
                self._warn(
                    f"the whole span steps by {rise_db:.0f} dB and stays, which is taken for a "
                    "change of gain; a signal that fills the sample rate for as long would look "
                    "the same"
                )
        return self._noise_models[key]

    def _levels(self, group: Sequence[FloorEstimate], power: Bins, keep: Bins) -> Levels:
        if group[0].noise_model is FLAT:  # a calibrated source holds its gain
            return super()._levels(group, power, keep)
        levels = [NoiseLevel(one.noise_model.level, one.noise_model.count) for one in group]
        return Levels(levels, np.array([self._gains(one) for one in group]), None)

    def _gains(self, one: FloorEstimate) -> Floats:
        """Each block's own level, as far as the survey allows it. A floor may always be lower."""
        blocks, (*_, look, now_s) = len(one.spectra.power), one.observation
        times_s = now_s - look.heard_s * (1 - (np.arange(blocks) + 0.5) / blocks)
        low, high, lasting = one.noise_model.gain.bounds(times_s)
        one.may_be_signal, gains = bool(lasting.any()), high
        if one.curves.weights.any():
            levels, chance = self._by_block(one, low * (unit := one.noise_model.level))
            levels /= unit
            fell = levels * chance * GAIN_STEP < low
            gains = np.where(fell, np.maximum(levels, RAREST * low), levels.clip(low, high))
            # A rise of the whole span is the floor's if no signal is so slight, or it is splatter.
            rose = levels > high * chance
            slight = levels < high * self._model.target_power
            splatter = self._splatter(one, rose & ~slight, levels * unit, high * unit)
            np.copyto(gains, levels, where=(rose & slight) | splatter)
            if (unsure := fell | (high > GAIN_STEP * low)).any():
                near = np.lib.stride_tricks.sliding_window_view(np.pad(gains, 2, "edge"), 5)
                stepped = near.max(axis=1) > GAIN_STEP * near.min(axis=1)
                stepped[[0, -1]] |= unsure[[0, -1]]
                if one.spectra.distortion is not None:  # there it is the clipping that squeezes
                    stepped &= one.spectra.distortion == 0
                    one.squeeze = np.where(fell & (one.spectra.distortion > 0), gains / low, 1)
                one.stepped = stepped if stepped.any() else None
        one.spikes = (one.noise_model.spike or 0.0) * np.maximum(gains, 1)
        return gains
