"""The noise blanker: finds clicks in the samples, and replaces them before they are measured.

A click is an impulse of a few samples, from a spark or a glitch in the radio. It may be weaker than
a loud signal and still stand over the noise in every channel. So it is found in the error of a
linear predictor, from which steady signals are absent. Zeros in its place would cut a hole in those
signals, and that is a click too. It is replaced by least-squares autoregressive interpolation: the
samples that make the predictor's error smallest.
"""

import math

import numpy as np

from ccs_drivers.meter.likeness import Wide, luck, prediction_errors, predictor
from ccs_drivers.meter.periodogram import Samples
from ccs_drivers.receiver import Bins, Floats

CREST = 20.0
"""A click has so many times the usual power. Noise has that in one sample of a million."""
CLICK_SAMPLES, SKIRT = 24, 0.1
"""At most so many samples have this share of its peak power. More are a pulse or a message."""
CONTEXT = 1024
"""The samples on each side that predict it, and in which it has to stand alone."""
RINGING = 256
"""The most that is replaced on each side. A recorder's filter draws a click out by half its taps."""
ORDER = 64
"""Of the predictor that fills the gap. It tells a signal from the channel that is next but one."""
SWITCHED = 4.0
"""If the power on one side is so many times that on the other, a signal has started or ended."""
PIECES, RISEN_PIECES, RISE = 32, 3, 1.6
"""A click that matters raises so many pieces of the rate so far over the blocks round it."""
LEAST_BLOCKS = 7
"""A look of fewer has too few round a click, and is searched if any sample stands out."""
MOST_IN_STRETCH = 16
"""It bounds the work. More clicks than this in one block are measured as they are."""
MOST_MISSES = 3
"""After so many blocks of a look whose rise was no click, the weaker ones are not searched."""


def suspect_blocks(power: Bins, count: float) -> list[int]:
    """The blocks with a brief, wide rise, strongest first. `count` samples are behind each block.

    Only these need be searched, which spares the predictor for nearly all of the samples.
    """
    blocks, size = power.shape
    pieces = power.reshape(-1, size // PIECES) @ np.ones(size // PIECES, np.float32)
    pieces = pieces.reshape(blocks, PIECES)
    # Frames overlap, so a click is in two blocks. One other click nearby must not hide it.
    near = np.arange(blocks) + np.c_[[-3, -2, 2, 3]]
    usual = np.sort(pieces[near % blocks], axis=0)[-2]
    rise = max(RISE, 1 + 3 * (PIECES / count) ** 0.5)
    risen = np.flatnonzero((pieces > rise * usual).sum(axis=1) >= RISEN_PIECES)
    heights = np.median(pieces[risen] / usual[risen].clip(1e-30), axis=1) if len(risen) else risen
    suspects: list[int] = risen[np.argsort(-heights)].tolist()
    return suspects


def blank(samples: Samples, stretches: list[slice]) -> list[int]:
    """Replaces the clicks in these stretches in place, and returns where they were."""
    clicks: list[int] = []
    missed: list[slice] = []
    for stretch in stretches:
        if len(missed) < MOST_MISSES and not _blank_all(samples, stretch, clicks):
            missed.append(stretch)
    for stretch in missed if clicks else ():  # a larger click nearby may have hidden its own
        _blank_all(samples, stretch, clicks)
    return sorted(clicks)


def _blank_all(samples: Samples, stretch: slice, clicks: list[int]) -> bool:
    """Adds those of one stretch to the `clicks`. True if it holds any of them."""
    for _ in range(MOST_IN_STRETCH):
        if (at := _blank_one(samples, stretch)) is None:
            break
        if all(abs(at - other) > ORDER for other in clicks):
            clicks.append(at)
    return any(stretch.start <= at < stretch.stop for at in clicks)


def _blank_one(samples: Samples, stretch: slice) -> int | None:
    """Replaces the least predictable samples of a stretch, if they are a click."""
    searched = samples[stretch].astype(np.complex128)
    errors = np.abs(prediction_errors(searched, predictor([searched], ORDER // 4))) ** 2
    if errors.max() <= CREST * np.median(errors):
        return None
    at = stretch.start + int(errors.argmax())
    first = max(at - RINGING - CONTEXT, 0)
    near, middle = samples[first : at + RINGING + CONTEXT].astype(np.complex128), at - first
    sides = near[: max(middle - RINGING, 0)], near[middle + RINGING :]
    if not (usable := [side for side in sides if len(side) > 2 * ORDER]):
        return None
    if _is_switched(near, middle):
        return None
    weights = predictor(usable, ORDER)
    powers = _whitened_powers(near, weights)
    noise, close = np.median(powers) / math.log(2), max(middle - ORDER, 0)
    middle = close + int(powers[close : middle + ORDER].argmax())
    loud = powers > max(SKIRT * powers[middle], CREST / 2 * noise)
    if not loud[middle] or np.count_nonzero(loud) > CLICK_SAMPLES:
        return None
    reach = 4 + int(np.abs(np.flatnonzero(loud[close : middle + ORDER]) + close - middle).max())
    while True:  # the least gap that leaves nothing of it
        gap = slice(max(middle - reach, 0), min(middle + reach, len(near)))
        near[gap] = _interpolated(near, gap, weights)
        left = prediction_errors(near, weights)[max(gap.start - ORDER, 0) : gap.stop + ORDER]
        if reach >= RINGING or np.vdot(left, left).real < noise * 2 * ORDER * luck(2 * ORDER):
            samples[first + gap.start : first + gap.stop] = near[gap]
            return first + middle
        reach = min(2 * reach, RINGING)


def _whitened_powers(samples: Wide, weights: Wide) -> Floats:
    """Of the prediction errors, without the filter's phase, which would draw a click out."""
    size = 1 << len(samples).bit_length()
    phase = np.exp(1j * np.angle(np.fft.fft(weights, size)))
    white = np.fft.ifft(np.fft.fft(prediction_errors(samples, weights), size) / phase)
    powers: Floats = np.abs(white[: len(samples)]) ** 2
    return powers


def _is_switched(samples: Wide, at: int) -> bool:
    """Whether the power steps there, with no crest far over it, as when a signal is keyed."""
    if not ORDER <= at <= len(samples) - ORDER:
        return False
    powers = np.abs(samples[at - ORDER : at + ORDER] - samples.mean()) ** 2
    low, high = sorted((powers[: ORDER - CLICK_SAMPLES].mean(), powers[CLICK_SAMPLES - ORDER :].mean()))
    return bool(high > SWITCHED * low and powers.max() < CREST * high)


def _interpolated(
    samples: Wide, gap: slice, weights: Wide
) -> Wide:
    """The values in the `gap` for which the errors of these `weights` have the least energy."""
    order = len(weights) - 1
    first = max(gap.start - order, 0)
    known = samples[first : gap.stop + order].copy()
    places = np.arange(gap.start, gap.stop) - first
    known[places] = 0
    # An error needs the samples before it, or those after it where the gap is at the very start.
    if gap.start < order:
        weights = weights[::-1].conj()
    lags = np.arange(order, len(known))[:, None] - places
    matrix = np.where((lags >= 0) & (lags <= order), weights[lags.clip(0, order)], 0)
    errors = np.convolve(known, weights, "valid")
    values: Wide = np.linalg.solve(
        matrix.conj().T @ matrix, -matrix.conj().T @ errors
    )
    return values
