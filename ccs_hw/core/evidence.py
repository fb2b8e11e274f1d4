"""Evidence from Rayleigh samples.

The squared magnitude of a Rayleigh sample is exponential, and the energy of n of them is Gamma(n)
and sufficient. With mean powers f (normal) and g (target), a look has the log-likelihood ratio

    (1/f − 1/g)·energy − n·log(g/f).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Amount = TypeVar("Amount", float, NDArray[np.float64])


@dataclass(frozen=True)
class Model:
    """The two hypotheses: the mean power of a sample from a normal channel (f) and a target (g).

    In the paper they are 2σf² and 2σg². On IQ they are in units of the noise floor: f = u and
    g = (1 + s) / u, for a floor known within a factor u and a weakest SNR of s.
    """

    normal_power: float
    target_power: float

    @cached_property
    def slope(self) -> float:
        return 1 / self.normal_power - 1 / self.target_power

    @cached_property
    def log_ratio(self) -> float:
        return math.log(self.target_power / self.normal_power)

    def llr(self, energy: Amount, count: Amount) -> Amount:
        return self.slope * energy - self.log_ratio * count

    @property
    def crossing_power(self) -> float:
        """The power at which evidence drifts neither way."""
        return self.log_ratio / self.slope

    @property
    def target_divergence(self) -> float:
        """D(g‖f): the mean rise of a target's evidence, per sample."""
        return self.llr(self.target_power, 1.0)

    @property
    def normal_divergence(self) -> float:
        """D(f‖g): the mean fall of a normal channel's evidence, per sample."""
        return -self.llr(self.normal_power, 1.0)


def with_hysteresis(model: Model) -> tuple[Model, Model]:
    """Returns the tests for a rise and for a fall, such that no steady power can pass both.

    They meet at the power halfway between the two. Below it a rise is a false alarm, above it a
    fall is, so a channel anywhere in between changes at most once, bar false alarms.
    """
    middle = math.sqrt(model.normal_power * model.target_power)
    return Model(middle, model.target_power), Model(middle, model.normal_power)
