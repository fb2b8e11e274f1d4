"""The noise blanker: finds clicks in the samples, and replaces them before they are measured.

A click is an impulse of a few samples, from a spark or a glitch in the radio. It may be weaker than
a loud signal and still stand over the noise in every channel. So it is found in the error of a
linear predictor, from which steady signals are absent. Zeros in its place would cut a hole in those
signals, and that is a click too. It is replaced by least-squares autoregressive interpolation: the
samples that make the predictor's error smallest.
"""

import math
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Bins, Floats, Samples
from ccs_dsp.linear_prediction import Wide, prediction_errors, predictor
from ccs_dsp.quantisation import converter_step

CREST = 16.0
"""A click has so many times the usual power. Noise has that in one sample of ten million."""
CLICK_SAMPLES, SKIRT = 32, 0.1
"""At most so many samples have this share of its peak power. More are a pulse or a message."""
CONTEXT = 1024
"""The samples on each side that predict it, and in which it has to stand alone."""
BOUNCES, MOST = 3, 0.7
"""It may come in so many parts, which hold this share of its energy. The rest is ringing."""
REACHES = (8, 16, 32, 64, 128, 256)
"""How many samples may be mended on each side. A recorder's filter rings for half of its taps."""
CORE, RINGING = 8, 256
"""A click may keep its peak power for the first number of samples, and is over by the second."""
KEYED = 30.0
"""A loud signal's power does not change by this factor within a few hundred samples by fading."""
ORDER = 64
"""Of the predictor that fills the gap. It tells a signal from the channel that is next but one."""
PIECES, RISEN_PIECES, RISE = 32, 3, 1.6
"""A click that matters raises so many pieces of the rate so far over the blocks round it."""
NARROW = 30.0
"""If one rises so many times further than the rest, it is a burst, and they are its skirts."""
LEAST_BLOCKS = 6
"""A look of fewer has too few round a click, and is searched if any sample stands out."""
MOST_IN_STRETCH = 16
"""It bounds the work. More clicks than this in one block are measured as they are."""
MOST_MISSES = 3
"""The search of a look ends after so many rises that were no click, and as many for each click."""


class Click(NamedTuple):
    at: int
    stands_out: bool
    """It is far louder than all that is round it, and so is no flaw of another signal."""


def suspect_blocks(power: Bins, count: float) -> list[int]:
    """The blocks with a brief, wide rise, strongest first. `count` samples are behind each block.

    Only these need be searched, which spares the predictor for nearly all of the samples.
    """
    blocks, size = power.shape
    pieces = power.reshape(-1, size // PIECES) @ np.ones(size // PIECES, np.float32)
    pieces = pieces.reshape(blocks, PIECES)
    # Frames overlap, so a click is in two blocks. One other click nearby must not hide it.
    near = np.arange(blocks) + np.c_[sorted({step % blocks for step in (-4, -2, 2, 4)})]
    others, least = pieces[near % blocks], max(RISE, 1 + 3 * (PIECES / count) ** 0.5)
    # Few blocks rise over all but one of the others, and only those few are sorted.
    is_over = (others >= pieces / least).sum(axis=0, dtype=np.int8) <= 1
    risen = np.flatnonzero(is_over.sum(axis=1) >= RISEN_PIECES)
    if not len(risen):
        return []
    pieces, usual = pieces[risen], np.sort(others[:, risen], axis=0)[-2]
    ratios = np.divide(pieces, usual, where=usual > 0, out=np.zeros(usual.shape))
    # A click adds the same power to all pieces, but one in a stopband rises by the same ratio.
    rises = np.sort((ratios, (pieces - usual) * (ratios > least)))
    wide, is_even = rises[0, :, -RISEN_PIECES], NARROW * rises[..., -RISEN_PIECES] > rises[..., -1]
    is_suspect = (wide > least) & is_even.any(axis=0)
    suspects: list[int] = risen[is_suspect][np.argsort(-wide[is_suspect])].tolist()
    return suspects


def blank(samples: Samples, stretches: list[slice]) -> list[Click]:
    """Replaces the clicks in these stretches, in place."""
    clicks: list[Click] = []
    missed: list[slice] = []
    for stretch in stretches:
        if len(missed) >= MOST_MISSES * (1 + len(clicks)):
            break
        if not _clips(samples[stretch]) and not _blank_all(samples, stretch, clicks):
            missed.append(stretch)
    for stretch in missed if clicks else ():  # a larger click nearby may have hidden its own
        _blank_all(samples, stretch, clicks)
    return sorted(clicks)


def _clips(samples: Samples) -> bool:
    """Whether a signal clips. What that adds is in doubt anyway, and is not searched."""
    sizes = np.abs(samples.view(np.float32))
    return bool(np.count_nonzero(sizes == sizes.max()) > 2 * CLICK_SAMPLES)


def _blank_all(samples: Samples, stretch: slice, clicks: list[Click]) -> bool:
    """Adds those of one stretch to the `clicks`. True if it holds any of them."""
    click = None
    for _ in range(MOST_IN_STRETCH):
        before, click = click, _blank_one(samples, stretch)
        if not click or click == before:
            break
        if all(abs(click.at - other.at) > ORDER for other in clicks):
            clicks.append(click)
    return any(stretch.start <= click.at < stretch.stop for click in clicks)


def _blank_one(samples: Samples, stretch: slice) -> Click | None:
    """Replaces the least predictable samples of a stretch, if they are a click."""
    searched = samples[stretch].astype(np.complex128)
    errors = np.abs(prediction_errors(searched, _model([searched], ORDER // 4))) ** 2
    if errors.max() <= CREST * _mean_noise(errors):
        return None
    at = stretch.start + int(errors.argmax())
    first = max(at - RINGING - CONTEXT, 0)
    near, at = samples[first : at + RINGING + CONTEXT].astype(np.complex128), at - first
    sides = near[: max(at - RINGING, 0)], near[at + RINGING :]
    usable = [side for side in sides if len(side) > 2 * ORDER]
    if not usable or _is_keyed(near, at):
        return None
    usable = [side for side in usable if not _has_crest(side)] or usable  # of another click
    weights = _model(usable, ORDER)
    powers = _whitened_powers(near, weights)
    noise, close = _mean_noise(powers), _around(at, RINGING)
    peaks = [close.start + peak for peak in _peaks(powers[close] - noise, CREST * noise)]
    if not noise or not peaks:
        return None
    apart = np.abs(np.arange(len(near))[:, None] - peaks).min(axis=1)
    loud = apart[powers > max(SKIRT * powers[close].max(), CREST / 2 * noise)]
    if len(loud) > CLICK_SAMPLES and loud.max() > ORDER:  # the predictor draws it out so far
        return None
    prior = np.abs(near[apart <= CORE]).max() ** 2 / noise * (CORE / apart.clip(CORE)) ** 2
    for reach in REACHES:  # the least that leaves nothing of it
        click = _estimate(near, weights, prior * (apart < reach))
        left = prediction_errors(near - click, weights)[apart < reach + ORDER]
        if np.vdot(left, left).real < noise * (len(left) + 2 * math.sqrt(len(left))):
            break
    own = np.abs(click) ** 2
    if not _peaks(own, 0) or np.count_nonzero(own > SKIRT * own.max()) > CLICK_SAMPLES:
        return None  # a signal jumps, or sends a pulse
    values = near.view(float)  # none may pass the converter's limits, which are learnt from them
    mended = (near - click).view(float).clip(values.min(), values.max())
    samples[first : first + len(near)] = mended.view(np.complex128)
    usual = max(side.var() for side in usable) + converter_step(samples[stretch]) ** 2
    return Click(first + peaks[0], stands_out=own.max() > CREST * usual)


def _is_keyed(samples: Wide, at: int) -> bool:
    """Whether the power steps there, with no crest over it, as when a signal starts or ends."""
    if not 2 * ORDER <= at <= len(samples) - 2 * ORDER:
        return False
    powers = np.abs(samples[_around(at, 2 * ORDER)]) ** 2
    low, high = sorted(
        side.mean() for side in np.split(powers, [ORDER * 7 // 4, ORDER * 9 // 4])[::2]
    )
    return bool(high > KEYED * low and powers.max() < CREST * high)


def _model(stretches: list[Wide], order: int) -> Wide:
    """Their prediction-error filter. Without a taper, a loud signal would blur it."""
    return predictor([stretch * np.hanning(len(stretch)) for stretch in stretches], order)


def _has_crest(samples: Wide) -> bool:
    powers = np.abs(samples) ** 2
    return bool(powers.max() > CREST * powers.mean())


def _around(at: int, reach: int) -> slice:
    return slice(max(at - reach, 0), at + reach)


def _mean_noise(powers: Floats) -> float:
    """From their median, which a click does not move."""
    return float(np.partition(powers, len(powers) // 2)[len(powers) // 2]) / math.log(2)


def _peaks(powers: Floats, least: float) -> list[int]:
    """The few peaks of over `least`, if most of the energy is close to them; otherwise none."""
    rest, peaks = powers.copy(), list[int]()
    while len(peaks) < BOUNCES and rest.max() > max(least, SKIRT * powers.max() * bool(peaks)):
        peaks.append(int(rest.argmax()))
        rest[_around(peaks[-1], CLICK_SAMPLES // 2)] = 0
    return peaks if rest.sum() < (1 - MOST) * powers.sum() else []


def _whitened_powers(samples: Wide, weights: Wide) -> Floats:
    """Of the prediction errors, without the filter's phase, which would draw a click out."""
    size = 1 << len(samples).bit_length()
    phase = np.exp(1j * np.angle(np.fft.fft(weights, size)))
    white = np.fft.ifft(np.fft.fft(prediction_errors(samples, weights), size) / phase)
    powers: Floats = np.abs(white[: len(samples)]) ** 2
    return powers


def _estimate(samples: Wide, weights: Wide, prior: Floats) -> Wide:
    """The Wiener estimate of a click, in samples that otherwise follow the model `weights`.

    `prior` is the power that it may have in each sample, over that of the model's error.
    """
    places = np.flatnonzero(prior)
    if places[0] < ORDER:  # at the very start, each is predicted from those after it
        weights = weights[::-1].conj()
    rows = np.arange(max(places[0], ORDER), min(places[-1] + ORDER + 1, len(samples)))
    lags = rows[:, None] - places
    matrix = np.where((lags >= 0) & (lags <= ORDER), weights[lags.clip(0, ORDER)], 0)
    normal = matrix.conj().T @ matrix + np.diag(1 / prior[places])
    click = np.zeros_like(samples)
    click[places] = np.linalg.solve(normal, matrix.conj().T @ np.convolve(samples, weights)[rows])
    return click
