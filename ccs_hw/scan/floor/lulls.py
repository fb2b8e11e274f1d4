"""When is it quietest? A signal that fills the span shows the floor in its pauses, however short.

The statistic is the power of a *moment*, with each bin taken over its own usual power. So a faint
rise of the whole span counts as much as a loud narrow burst. In noise it is about a Gamma variable.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccs_drivers.meter.periodogram import BLACKMAN_HARRIS, Samples, Taper, make_taper, transform
from ccs_drivers.receiver import Bins, Floats, Mask
from ccs_drivers.source import IqBlock
from ccs_hw.core.evidence import Model
from ccs_hw.scan.floor.level import converter_step, luck

MOMENT = 128
"""Samples. The gaps between Wi-Fi packets, and LTE's empty symbols, are a few times as long."""
RAREST = 1 / 32
"""What lasts for less of the time is no floor: a recorder's first samples, or a drop-out."""
LEAKAGE = 1e-8
"""Bins this far under the strongest hold only what the taper leaks."""
LOUD = 10.0
"""A signal that turns a gain down has at least this many times the power of the noise."""
ROUNDS = 3
"""Each round takes the usual power from the quiet moments of the one before."""
LEAST_FRAMES = 4


@dataclass(frozen=True)
class Lulls:
    """A survey, cut into frames that are as long as its quiet times allow."""

    taper: Taper
    spectra: Samples
    power: Bins
    """These two are frames by bins."""
    times_s: Floats
    quiet: Mask
    paused: Mask
    """By frame: its middle, whether it is quiet, and whether it is so for a moment."""
    steady: list[Samples]
    """The stretches that are quiet as a whole."""
    step: float
    """Of the converter."""


def find_lulls(survey: Sequence[IqBlock], rate_hz: float, size: int, model: Model) -> Lulls:
    """Frames are of `size` samples, unless shorter ones show a floor that is a signal lower."""
    runs = [np.ascontiguousarray(block.samples, np.complex64) for block in survey]
    step = converter_step(max(runs, key=len))
    moments = _power(_spectra(runs, MOMENT)) + np.float32(step**2 / 6)
    # A loud signal may squeeze the noise, by clipping or through an AGC. That is no lull.
    soft = np.flatnonzero(_lowest(moments.sum(axis=1), LOUD))
    usual = np.exp(np.log(moments[soft[:: 1 + (len(soft) >> 10)]] + np.float32(1e-30)).mean(axis=0))
    for _ in range(ROUNDS):
        weights = 1 / (usual + np.float32(LEAKAGE) * usual.max())
        levels, shares = np.einsum("mk,k->m", moments, weights), usual * weights
        count = shares.sum() ** 2 / (shares @ shares) / _taper(MOMENT).bins_per_sample
        quiet = _lowest(levels, reach := float(luck(count)))
        usual = np.einsum("m,mk->k", quiet.astype("f4"), moments)
    ends = np.cumsum([len(run) // MOMENT for run in runs])[:-1]
    by_run, floor = np.split(levels, ends), float(levels[quiet].mean())
    while True:
        each = size // MOMENT
        framed = np.concatenate([own[: len(own) // each * each] for own in by_run]).reshape(
            -1, each
        )
        means = framed.mean(axis=1)
        calm = _lowest(means, reach)
        # Impulsive noise has lulls too. What it adds on average is under --min-snr.
        if size == MOMENT or (
            calm.sum() >= LEAST_FRAMES and means[calm].mean() < model.target_power * floor
        ):
            break
        size //= 2
    floor = float(means[calm].mean())
    steady = [
        run
        for run, own in zip(runs, by_run, strict=True)
        if own.sum() < math.sqrt(reach) * floor * len(own)
    ]
    times_s = [
        (block.start_s or 0.0) + (np.arange(len(block.samples) // size) + 0.5) * size / rate_hz
        for block in survey
    ]
    spectra = _spectra(runs, size)
    paused = framed.min(axis=1) < floor * math.sqrt(reach)
    return Lulls(
        _taper(size), spectra, _power(spectra), np.concatenate(times_s), calm, paused, steady, step
    )


def _lowest(levels: Bins, reach: float) -> Mask:
    if len(levels) < 2:
        return np.ones(len(levels), bool)
    lowest: Mask = levels <= reach * np.sort(levels)[math.ceil(RAREST * len(levels))]
    return lowest


def _taper(size: int) -> Taper:
    return make_taper(BLACKMAN_HARRIS, size, False)


def _spectra(runs: Sequence[Samples], size: int) -> Samples:
    samples = np.concatenate([run[: len(run) // size * size] for run in runs])
    return transform(samples, _taper(size), np.arange(len(samples) // size))


def _power(spectra: Samples) -> Bins:
    power: Bins = np.abs(spectra)
    power *= power
    return power
