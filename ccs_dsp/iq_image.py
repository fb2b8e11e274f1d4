"""Bounds the image that IQ imbalance puts at the mirror frequency of a signal.

An image is a multiple of its source's conjugate, X[k] = β·X*[−k], so X[k]·X[−k] keeps its phase
from frame to frame. The statistic |Σ X[k]·X[−k]|² / (Σ |X[−k]|²)² then estimates the image ratio
|β|². For independent signals it is exponential, with a mean that falls as 1/n over n terms, so few
frames leave the estimate high, which is the safe side. See Schreier and Scharf, "Statistical Signal
Processing of Complex-Valued Data", on improper signals.
"""

import numpy as np

from ccs_dsp.arrays import Bins, Edges, Floats, Indexes, Samples, range_sums
from ccs_dsp.kernels import kernel
from ccs_dsp.periodogram import Taper, transform

MAX_IMAGE_RATIO = 0.03  # −15 dBc. Anything stronger is treated as a signal.
NEGLIGIBLE_IMAGE = 0.2  # an image below this share of the noise changes no verdict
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
    likely = MAX_IMAGE_RATIO * mirrored > np.maximum(excess, NEGLIGIBLE_IMAGE * noise)
    likely &= np.abs(excess) > 0.15 * noise
    # Clipping products mask the correlation, so clipped blocks count only if there are no others.
    is_clipped = np.zeros(len(excess), bool) if distortion is None else distortion > 0
    only_clipped = likely[~is_clipped].sum(axis=0) == 0
    likely[is_clipped] &= only_clipped
    suspects = np.flatnonzero(likely.any(axis=0))
    if not len(suspects):
        return None
    frames = ((len(samples) - taper.size) // taper.hop + 1) // len(excess)
    strength = (mirrored * likely)[:, suspects]
    loudest = np.argsort(-strength, axis=0)[: -(-FRAMES_PER_RANGE // frames)]
    loudest = loudest[np.take_along_axis(strength, loudest, axis=0) > 0]
    blocks = np.array(list(dict.fromkeys(loudest.tolist())))
    chosen = np.add.outer(blocks * frames, range(frames)[:FRAMES_PER_RANGE]).ravel()[:MAX_FRAMES]
    clipped, sums = is_clipped[chosen // frames], np.zeros((3, len(suspects)))
    for selected, counted in ((~clipped, True), (clipped, only_clipped[suspects])):
        terms = _mirror_sums(samples, taper.weights, taper.hop * chosen[selected])
        sums += range_sums(terms, edges[:, suspects]) * counted
    real, imaginary, source = sums
    ratio = np.zeros(excess.shape[1])
    ratio[suspects] = (real**2 + imaginary**2) / np.maximum(source, 1e-30) ** 2
    image: Floats = SAFETY_FACTOR * np.minimum(ratio, MAX_IMAGE_RATIO) * mirrored
    return image


@kernel
def _mirror_sums(samples: Samples, weights: Bins, starts: Indexes) -> Bins:
    """Sums X[k]·X[−k] over some frames. Returns its real and imaginary parts, and Σ |X[−k]|²."""
    spectra = transform(samples, weights, starts)
    mirrors = np.roll(spectra[:, ::-1], 1, axis=1)  # bin −k in the place of bin k
    both = (spectra * mirrors).sum(axis=0)
    return np.array([both.real, both.imag, (mirrors.real**2 + mirrors.imag**2).sum(axis=0)])
