"""A radio's roll-off towards the edges of its span, measured where the air is quiet.

Left in, it hides weak signals at the edges, and the edges pass for the floor of the middle.
"""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from ccs_drivers.receiver import Floats, Look, Spectrum, Tuning

ORDERS = (6, 10, 16)
"""How sharp a filter's knee may be. The one that fits best is taken."""
DEEPEST = math.log(3)
"""About 5 dB. Anything deeper is more likely a signal in the middle."""


@dataclass(frozen=True)
class Passband:
    """The log of the gain is droop·x² + knee·x^order, where x is ±1 at the edges of the span."""

    droop: float = 0.0
    knee: float = 0.0
    order: int = 2

    @property
    def depth(self) -> float:
        return -self.droop - self.knee

    @classmethod
    def fit(cls, spectrum: Spectrum) -> "Passband":
        """Flat, unless the spectrum shows a roll-off well beyond its own noise."""
        used = (spectrum.count > 0.9 * spectrum.count.max()) & (spectrum.energy > 0)
        if not used.any():
            return cls()
        offsets, logs = (
            _offsets(spectrum)[used],
            np.log(spectrum.energy[used] / spectrum.count[used]),
        )
        spread = 1 / math.sqrt(spectrum.count.max())
        below_signals = logs < np.sort(logs)[len(logs) // 2] + 3 * spread + 0.2
        best, least_misfit = cls(), math.inf
        for order in ORDERS:
            terms = offsets[:, None] ** np.array([0, 2, order])
            quiet = below_signals
            for _ in range(2):  # the second time, without the signals that the first fit shows up
                if quiet.sum() < 16:
                    return cls()
                covariance = np.linalg.inv(terms[quiet].T @ terms[quiet])
                _, droop, knee = weights = covariance @ terms[quiet].T @ logs[quiet]
                residuals = logs - terms @ weights
                quiet = residuals < 3 * spread + 0.02
            if (misfit := np.minimum(residuals**2, 9 * spread**2).sum()) < least_misfit:
                depth, doubt = -droop - knee, 2 * spread * math.sqrt(covariance[1:, 1:].sum())
                trust = 1 - (doubt / depth) ** 4 if doubt < depth < DEEPEST else 0.0
                below_signals = logs < np.sort(logs)[len(logs) // 2] + 3 * spread + 0.2
        best, least_misfit = cls(trust * droop, trust * knee, order), misfit
        return best

    def flatten(self, look: Look, tuning: Tuning, span_hz: float) -> Look:
        if not self.depth or look.spectrum is None:
            return look
        widths_hz = tuning.high_hz - tuning.low_hz
        across_hz = tuning.low_hz + np.array([[1 / 6], [1 / 2], [5 / 6]]) * widths_hz
        gain = self._gain((across_hz - tuning.center_hz) / (span_hz / 2)).mean(axis=0)
        segments = look.spectrum.energy / self._gain(_offsets(look.spectrum))
        return replace(
            look,
            energy=look.energy / gain,
            image=None if look.image is None else look.image / gain,
            spectrum=replace(look.spectrum, energy=segments),
        )

    def _gain(self, offsets: Floats) -> Floats:
        squares = np.minimum(offsets * offsets, 1.05)
        gain: Floats = np.exp(self.droop * squares + self.knee * squares ** (self.order // 2))
        return gain


def _offsets(spectrum: Spectrum) -> Floats:
    segments = len(spectrum.count)
    return (2 * np.arange(segments) + 1.0) / segments - 1
