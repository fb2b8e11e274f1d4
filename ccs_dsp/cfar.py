"""The level of a floor, from the quiet pieces of its span. A row is a look, or a block of one."""

import numpy as np
from msgspec import Struct

from ccs_dsp.arrays import Floats
from ccs_dsp.confidence import LIKELY_SIGMAS, confidence_factor
from ccs_hw.core.evidence import Model

LOWEST = 1 / 15
"""The search for the floor starts this far up, as the lowest piece may be an error of shape."""


class NoiseLevel(Struct, frozen=True):
    power: float
    count: float
    """The independent samples behind it; infinite for one that was not estimated here."""
    share: float = 1.0
    """How much of the span is that quiet."""


def censored_mean(energy: Floats, count: Floats, model: Model) -> tuple[Floats, Floats, Floats]:
    """By row, the fields of a `NoiseLevel`: the mean of the lowest cluster of pieces.

    It starts near the bottom and takes in whatever is within noise and uncertainty of the mean so
    far. So it is unbiased on noise, ends mid-ripple, and needs only a small part to be quiet.
    """
    rows = np.arange(len(energy))
    most = count.max(axis=-1, keepdims=True)
    heard = count > most / 2
    levels = np.divide(energy, count, out=np.full(energy.shape, np.inf), where=heard)
    order = levels.argsort() + energy.shape[1] * rows[:, None]
    counts = np.broadcast_to(count, energy.shape).take(order).cumsum(axis=1)
    means = energy.take(order).cumsum(axis=1) / counts
    limits = means * np.maximum(_reach(most, model), confidence_factor(counts))
    closed = np.ones(energy.shape, bool)
    closed[:, :-1] = levels.take(order[:, 1:]) > limits[:, :-1]
    usable = heard.sum(axis=-1)
    closed[:, : int(LOWEST * usable.min())] = False
    last = closed.argmax(axis=1)
    return means[rows, last], counts[rows, last], (last + 1) / usable


def _reach(count: Floats | float, model: Model) -> Floats:
    """How many times the floor a quiet piece of this many samples may be."""
    noise = np.exp(LIKELY_SIGMAS / np.sqrt(count))
    rippled = np.minimum(model.normal_power * np.sqrt(noise), model.crossing_power)
    reach: Floats = np.maximum(rippled, noise)
    return reach
