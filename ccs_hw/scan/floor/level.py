"""The level of a floor, from the quiet pieces of its span. A row is a look, or a block of one."""

import numpy as np
from msgspec import Struct

from ccs_drivers.meter.likeness import luck
from ccs_drivers.receiver import Bins, Floats, Mask
from ccs_hw.core.evidence import Model

LIKELY = 2.5
"""Standard errors that hold nearly all of the noise, so that a mean within them is unbiased."""
LOWEST = 1 / 15
"""The search for the floor starts this far up, as the lowest piece may be an error of shape."""
ROUNDING = 0.6
"""In converter steps squared. Rounding makes noise of under a step into anything up to this."""


class Level(Struct, frozen=True):
    power: float
    count: float
    """The independent samples behind it; infinite for one that was not estimated here."""
    share: float = 1.0
    """How much of the span is that quiet."""


def decibels(power: Floats | Bins | float) -> Floats:
    level: Floats = 10 * np.log10(np.maximum(power, np.finfo("f4").tiny), dtype=np.float64)
    return level


def running_median(values: Floats, count: int) -> Floats:
    """It takes out noise and what is under half as long, and keeps steps where they are."""
    places = (np.arange(len(values))[:, None] + np.arange(count) - count // 2).clip(
        0, len(values) - 1
    )
    median: Floats = np.sort(values[places])[:, count // 2]
    return median


def runs(marks: Mask) -> list[slice]:
    """The unbroken runs of marked places."""
    ends = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return list(map(slice, ends[::2], ends[1::2]))


def pieces(bins: Bins | Mask, step: int) -> Floats:
    """Sums of `step` bins along the last axis. What is left over is shared between the two ends."""
    size = bins.shape[-1]
    first = size % step // 2
    whole = bins[..., first : first + size // step * step]
    sums: Floats = np.einsum(
        "...k->...", whole.reshape(*bins.shape[:-1], size // step, step), dtype="f4"
    )
    return sums.astype(np.float64)


def quiet_level(energy: Floats, count: Floats, model: Model) -> tuple[Floats, Floats, Floats]:
    """By row, the fields of a `Level`: the mean of the lowest cluster of pieces.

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
    limits = means * np.maximum(_reach(most, model), luck(counts))
    closed = np.ones(energy.shape, bool)
    closed[:, :-1] = levels.take(order[:, 1:]) > limits[:, :-1]
    usable = heard.sum(axis=-1)
    closed[:, : int(LOWEST * usable.min())] = False
    last = closed.argmax(axis=1)
    return means[rows, last], counts[rows, last], (last + 1) / usable


def _reach(count: Floats | float, model: Model) -> Floats:
    """How many times the floor a quiet piece of this many samples may be."""
    noise = np.exp(LIKELY / np.sqrt(count))
    rippled = np.minimum(model.normal_power * np.sqrt(noise), model.crossing_power)
    reach: Floats = np.maximum(rippled, noise)
    return reach
