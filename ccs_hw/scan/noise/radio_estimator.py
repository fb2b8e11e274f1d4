"""Estimates the noise floor of a radio, which holds its gain and can be tuned away from the band.

The floor's shape comes from reference looks at quiet frequencies. Its level is the censored mean
of each look's own spectrum, checked against the levels at other tunings.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property

from ccs_drivers.receiver import Look, Spectra
from ccs_dsp.quantisation import MAX_ROUNDING_POWER, converter_step
from ccs_hw.scan.noise.estimator import FloorEstimate, FloorEstimator
from ccs_hw.scan.noise.model import NoiseModel, from_references
from ccs_hw.scan.noise.neighbours import NoiseLevel
from ccs_hw.scan.noise.references import GainState


class RadioEstimator(FloorEstimator):
    has_fixed_gain = True

    @cached_property
    def _reference_spectra(self) -> dict[GainState, list[Spectra]]:
        return defaultdict(list)

    def add_reference(self, state: GainState, look: Look) -> float:
        """After the last reference look of a gain state, fits its noise model to them all."""
        usable, neighbours = self._reference_spectra[state], self._neighbours[state]
        floor = math.inf
        if look.spectra and look.iq and look.spectra.distortion is None:
            usable.append(look.spectra)
            neighbours.rounding = MAX_ROUNDING_POWER * converter_step(look.iq.samples) ** 2
            floor = look.spectra.rough_floor
        if self._references.report(state, floor) and usable:
            self._noise_models[state] = noise_model = from_references(usable, self._model)
            for one in self._reference_spectra.pop(state):
                curves = noise_model.curves(one.bins)
                [level] = self._cfar(
                    one, curves, one.power / curves.fit, one.bin_weights[None], math.inf
                )
                neighbours.check(one.center_hz, one.center_hz, level)
        return floor

    def _noise_model(self, state: GainState, key: Hashable, look: Look) -> NoiseModel:
        """If no reference look was usable, the model is fitted to this tuning's first look."""
        noise_model = self._noise_models.get(state) or self._noise_models.get(key)
        if noise_model is None:
            noise_model = self._fit_excerpts(key, look)
            # With no centre it counts as a far neighbour, since its level may drift as much.
            self._neighbours[state].check(key, math.nan, NoiseLevel(noise_model.level))
        return noise_model

    def _checked(self, estimate: FloorEstimate, level: NoiseLevel) -> NoiseLevel:
        if estimate.spectra.distortion is None:
            return super()._checked(estimate, level)
        # Clipping may have compressed this level, so no other tuning is compared with it.
        neighbours, calibrated = self._neighbours[estimate.state], estimate.observation.look.floor
        expected = calibrated or neighbours.expected(estimate.spectra.center_hz)
        return NoiseLevel(min(level.power, expected), level.count)
