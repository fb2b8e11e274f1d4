"""Bounds the image that IQ imbalance puts at the mirror frequency of a signal.

An image is a multiple of its source's conjugate, X[k] = β·X*[−k], so X[k]·X[−k] keeps its phase
from frame to frame. The statistic |Σ X[k]·X[−k]|² / (Σ |X[−k]|²)² then estimates the image ratio
|β|². For independent signals it is exponential, with a mean that falls as 1/n over n terms, so few
frames leave the estimate high, which is the safe side. See Schreier and Scharf, "Statistical Signal
Processing of Complex-Valued Data", on improper signals.
"""

import numpy as np

from ccs_dsp.arrays import Bins, Edges, Floats, Indexes, Mask, Samples, range_sums
from ccs_dsp.kernels import kernel
from ccs_dsp.periodogram import Taper, transform

MAX_IMAGE_RATIO = 0.03  # −15 dBc. Anything stronger is treated as a signal.
NEGLIGIBLE_IMAGE = 0.2  # an image below this share of the noise changes no verdict
MIN_EXCESS = 0.15  # a range this near the noise needs no bound
SAFETY_FACTOR = 2.0
FRAMES_PER_RANGE, MAX_FRAMES = 32, 256
"""These bound the work, for one range and for all ranges together."""


def image_energy(
    samples: Samples,
    taper: Taper,
    edges: Edges,
    excess: Floats,
    mirrored: Floats,
    noise: Floats,
    distortion: Floats | None,
) -> Floats | None:
    """Returns an upper bound on the image energy by block and range, or None if negligible.

    `excess` is the energy over the `noise` of one block, and `mirrored` that of the mirror range.
    A range far below `noise` shows that rough estimate to be a signal, and may be an image too.
    """
    is_clipped = np.zeros(len(excess), bool) if distortion is None else distortion > 0
    frames = ((len(samples) - taper.size) // taper.hop + 1) // len(excess)
    per_range = -(-FRAMES_PER_RANGE // frames)
    suspects, only_clipped, blocks = _likely_images(excess, mirrored, noise, is_clipped, per_range)
    if not len(suspects):
        return None
    chosen = np.add.outer(blocks * frames, range(frames)[:FRAMES_PER_RANGE]).ravel()[:MAX_FRAMES]
    clipped, sums = is_clipped[chosen // frames], np.zeros((3, len(suspects)))
    for selected, counted in ((~clipped, True), (clipped, only_clipped)):
        terms = _mirror_sums(samples, taper.weights, taper.hop * chosen[selected])
        sums += range_sums(terms, edges[:, suspects]) * counted
    real, imaginary, source = sums
    ratio = np.zeros(excess.shape[1])
    ratio[suspects] = (real**2 + imaginary**2) / np.maximum(source, 1e-30) ** 2
    image: Floats = SAFETY_FACTOR * np.minimum(ratio, MAX_IMAGE_RATIO) * mirrored
    return image


@kernel
def _likely_images(
    excess: Floats, mirrored: Floats, noise: Floats, is_clipped: Mask, per_range: int
) -> tuple[Indexes, Mask, Indexes]:
    """Returns the ranges that may hold an image; for each, whether it does so only in clipped
    blocks; and the blocks in which to measure, which are each range's loudest, taken in turn.
    """
    likely = MAX_IMAGE_RATIO * mirrored > np.maximum(excess, NEGLIGIBLE_IMAGE * noise)
    likely &= np.abs(excess) > MIN_EXCESS * noise
    # Clipping products mask the correlation, so clipped blocks count only if there are no others.
    only_clipped = likely[~is_clipped].sum(axis=0) == 0
    likely[is_clipped] &= only_clipped
    suspects = np.flatnonzero(likely.any(axis=0))
    strength = (mirrored * likely)[:, suspects]
    loudest = np.argsort(-strength, axis=0, kind="stable")[:per_range]
    loudest = loudest[np.take_along_axis(strength, loudest, axis=0) > 0]
    return suspects, only_clipped[suspects], np.array([*dict.fromkeys(loudest.tolist())], np.intp)


@kernel
def _mirror_sums(samples: Samples, weights: Bins, starts: Indexes) -> Bins:
    """Sums X[k]·X[−k] over some frames. Returns its real and imaginary parts, and Σ |X[−k]|²."""
    spectra = transform(samples, weights, starts)
    mirrors = np.roll(spectra[:, ::-1], 1, axis=1)  # bin −k in the place of bin k
    both = (spectra * mirrors).sum(axis=0)
    return np.array([both.real, both.imag, (mirrors.real**2 + mirrors.imag**2).sum(axis=0)])
