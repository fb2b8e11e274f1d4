"""Estimates the noise floor of a radio, which holds its gain and can be tuned away from the band.

The floor's shape comes from reference looks at quiet frequencies. Its level is the censored mean
of each look's own spectrum, checked against the levels at other tunings.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property

from ccs_drivers.receiver import Look, Spectra
from ccs_dsp.cfar import NoiseLevel
from ccs_dsp.quantisation import ROUNDING, converter_step
from ccs_hw.scan.noise.estimator import FloorEstimate, FloorEstimator
from ccs_hw.scan.noise.model import NoiseModel, from_references
from ccs_hw.scan.noise.references import Chain


class RadioEstimator(FloorEstimator):
    has_fixed_gain = True

    @cached_property
    def _reference_spectra(self) -> dict[Chain, list[Spectra]]:
        return defaultdict(list)

    def add_reference(self, chain: Chain, look: Look) -> float:
        """After a chain's last reference look, its noise model is fitted to them all."""
        spectra, usable, floors = look.spectra, self._reference_spectra[chain], self._floors[chain]
        floor = math.inf
        if spectra and look.iq and spectra.distortion is None:
            usable.append(spectra)
            floors.rounding = ROUNDING * converter_step(look.iq.samples) ** 2
            floor = spectra.quiet
        if self._references.report(chain, floor) and usable:
            self._noise_models[chain] = noise_model = from_references(usable, self._model)
            for one in self._reference_spectra.pop(chain):
                curves = noise_model.curves(len(one.keep))
                flat = one.power / curves.fit
                [level] = self._censored_means(one, curves, flat, one.keep[None], math.inf)
                floors.floor(one.center_hz, one.center_hz, level, None)
        return floor

    def _noise_model(self, chain: Chain, key: Hashable, look: Look, spectra: Spectra) -> NoiseModel:
        """Where no reference look was usable, the first look at this tuning has to serve."""
        noise_model = self._noise_models.get(chain) or self._noise_models.get(key)
        if noise_model is None:
            noise_model = self._fit_excerpts(key, look, spectra)
            # With no centre it counts as a far neighbour, since its level may drift as much.
            self._floors[chain].floor(key, math.nan, NoiseLevel(noise_model.level, math.inf), None)
        return noise_model

    def _checked(self, estimate: FloorEstimate, level: NoiseLevel) -> NoiseLevel:
        if estimate.spectra.distortion is None:
            return super()._checked(estimate, level)
        # Clipping may have compressed this level, so no other tuning is compared with it.
        floors, calibrated = self._floors[estimate.chain], estimate.observation.look.floor
        usual = calibrated or floors.usual(estimate.spectra.center_hz)
        return NoiseLevel(min(level.power, usual), level.count)
