"""Finds a recorder's passband that is too narrow, or too far off centre, for `passband.py`.

Such a passband is a plateau of steady Gaussian noise, far above a spectrum that is too low to be a
receiver's noise. It is shifted to 0 Hz and decimated, after which it looks like a usual passband.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Samples, decibels, pieces, running_median, runs
from ccs_dsp.floor.coarse_spectrum import bin_offsets, coarse_spectrum
from ccs_dsp.floor.passband import LEVEL_DB, MIN_PASSBAND, SHOULDER_DB, plateaus
from ccs_dsp.gaussianity import find_non_gaussianity
from ccs_dsp.minimum_statistics import LOUD_RATIO, SHORT_FRAME, find_quiet_frames, near_minimum
from ccs_dsp.periodogram import BLACKMAN_HARRIS, make_taper, periodogram
from ccs_dsp.quantisation import MAX_ROUNDING_POWER, converter_step

DEPTHS_DB, ROUNDED_DEPTHS_DB = (55.0, 80.0), (20.0, 55.0)
"""The median of the spectrum is a stopband if it lies the first depth under Gaussian noise, or the
second under a signal: no transmitter is so clean that a floor would show that far down. Less depth
suffices if the median holds only rounding."""
ROUNDING_POWER = 0.3  # in steps squared: rounding adds 1/6, and a receiver's own noise much more
SKIRT_DB = 15.0  # from half a plateau's width to all of it, a filter falls by more than this
QUARTILE = 0.25  # a filter's skirts leave this share of a stopband bare, and take less of a plateau
MIN_BINS = 24  # three main lobes of the taper; anything narrower is a carrier
FRAMES, FRAME_SIZES = 16, (1 << 14, 1 << 12, 1 << 10)
"""The spectrum has this many frames, which give it to about 1 dB, of the longest size that fits."""
MAX_DECIMATED_WIDTH = 0.7  # leaves room for the filter's skirts
DECIMATED_FRAME = 2 * SHORT_FRAME  # a carrier then covers under a tenth of the passband
PULSE_RISE = 2.0  # pulses that double the power are no noise


class NarrowPassband(NamedTuple):
    center: float  # the offset that was shifted to 0 Hz
    factor: int  # of the decimation
    edges: tuple[float, float]  # as shares of the decimated rate
    excerpts: list[Samples]  # decimated, with the same power in a bin as before
    stopband: float  # its power in a bin

    @property
    def width(self) -> float:
        return (self.edges[1] - self.edges[0]) / self.factor


def find_narrow_passband(excerpts: Sequence[Samples]) -> NarrowPassband | None:
    for size in FRAME_SIZES:
        frames = [e[at : at + size] for e in excerpts for at in range(0, len(e) - size + 1, size)]
        if len(frames) >= FRAMES // 2:
            break
    else:
        return None
    samples = [np.ascontiguousarray(x, np.complex64) for x in frames[:: -(-len(frames) // FRAMES)]]
    power = periodogram(samples, taper := make_taper(BLACKMAN_HARRIS, size, False), 1).power
    quiet = near_minimum(power.sum(axis=1), LOUD_RATIO)
    levels = decibels(mean := power[quiet].mean(axis=0))
    stop_db, step = float(np.median(levels)), converter_step(samples[quiet.argmax()])
    is_rounding = (
        np.quantile(pieces(mean, MIN_BINS), QUARTILE) < MIN_BINS * ROUNDING_POWER * step**2
    )
    min_db, sure_db = np.add(stop_db, ROUNDED_DEPTHS_DB if is_rounding else DEPTHS_DB).tolist()
    # Under a loud plateau, the filter's sidelobes stand over the rounding too, and are passed over.
    lobes_db = np.partition(levels, -MIN_BINS)[-MIN_BINS] - DEPTHS_DB[0]
    min_db = float(np.clip(lobes_db, min_db, stop_db + DEPTHS_DB[0]))
    low, high = _widest(levels, min_db)
    if high - low < MIN_BINS / size:
        return None
    wide = plateaus(coarse_spectrum(mean, int(quiet.sum()), taper.dc_bins + 1), LEVEL_DB)
    if any(plateau.is_passband(float(decibels(MAX_ROUNDING_POWER * step**2))) for plateau in wide):
        return None

    is_sure = (top_db := _top_db(levels, min_db)) > sure_db
    low, high = _widest(levels, top_db - SKIRT_DB)
    # A passband that holds 0 Hz is not shifted, so that the DC spike stays where it is expected.
    center = 0.0 if low < 0 < high and max(-low, high) < MIN_PASSBAND else (low + high) / 2
    max_factor = MAX_DECIMATED_WIDTH / 2 / max(center - low, high - center)
    factor = 1 << int(np.clip(math.log2(max_factor), 0, math.log2(size / SHORT_FRAME)))
    decimated = [_decimated(excerpt, center, factor) for excerpt in excerpts]

    # The pauses show the passband itself, where the first spectrum may have shown a signal in it.
    usable = [one for one in decimated if len(one) >= SHORT_FRAME]
    noise = find_quiet_frames(usable, [0.0] * len(usable), 1.0, DECIMATED_FRAME, PULSE_RISE)
    levels = decibels(noise.long_power)
    if np.count_nonzero(levels > min_db) < MIN_BINS / 2:
        return None
    top_db, levels = _top_db(levels, min_db), running_median(levels, 5)
    shoulder_db = np.quantile(levels[levels > top_db - SKIRT_DB], QUARTILE) - SHOULDER_DB
    on_top, tested = np.flatnonzero(levels > shoulder_db), np.zeros(len(levels), bool)
    tested[on_top[0] : on_top[-1] + 1] = True
    floor = np.full(len(levels), 10 ** (top_db / 10))
    if not is_sure and find_non_gaussianity(noise, floor, tested, PULSE_RISE):
        return None  # it is a signal on the receiver's noise
    low, high = bin_offsets(len(levels))[on_top[[0, -1]]].tolist()
    return NarrowPassband(center, factor, (low, high), decimated, 10 ** (stop_db / 10))


def _widest(levels: Floats, min_db: float) -> tuple[float, float]:
    """The offsets between which the most consecutive bins exceed `min_db`."""
    run = max(runs(levels > min_db), key=lambda run: run.stop - run.start, default=slice(0, 0))
    return run.start / len(levels) - 0.5, run.stop / len(levels) - 0.5


def _top_db(levels: Floats, min_db: float) -> float:
    """The median of the levels over `min_db`, once a filter's skirts have been clipped off."""
    kept = levels[levels > min_db]
    while kept.min() < (top_db := float(np.median(kept))) - SKIRT_DB:
        kept = kept[kept >= top_db - SKIRT_DB]
    return top_db


def _decimated(samples: Samples, center: float, factor: int) -> Samples:
    """Keeps the FFT bins round `center`. Only the ends ring, and a frame's taper hides those."""
    if not (count := len(samples) // factor):
        return samples[:0]
    spectrum = np.fft.fft(samples[: count * factor], norm="ortho")
    bins = np.fft.ifftshift(np.arange(count) - count // 2) + round(center * len(spectrum))
    return np.fft.ifft(spectrum.take(bins, mode="wrap"), norm="ortho").astype(np.complex64)
