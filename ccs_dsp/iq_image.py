"""How much of a range's energy is the mirror image of another signal.

An image is a multiple of its source's conjugate, so X[k]·X[−k] keeps its phase from frame to frame.
For any other signal it averages out. Few frames cannot show that, and then leave the estimate
high, which is the safe side.
"""

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Edges, Floats, range_sums
from ccs_dsp.periodogram import Taper, transform

WORST = 0.03
"""−15 dBc. Anything stronger is taken for a signal."""
FAINT = 0.2
"""An image of under this share of the noise sways no verdict."""
MARGIN = 2.0
FRAMES, MOST_FRAMES = 32, 256
"""How many are measured for one range, and for all."""


def image_energy(
    samples: NDArray[np.complex64],
    taper: Taper,
    edges: Edges,
    excess: Floats,
    mirrored: Floats,
    noise: Floats,
    distortion: Floats | None,
) -> Floats | None:
    """The most that may be an image, by block and range.

    `excess` is the energy over the `noise` of one block, and `mirrored` that of the mirror range.
    That noise is rough: where a range lies under it, it is a signal, and the range may be an image.
    """
    likely = WORST * mirrored > np.maximum(excess, FAINT * noise)
    likely &= np.abs(excess) > 0.15 * noise
    # Clipping adds products, which hide the likeness. So its blocks count only for want of others.
    is_clipped = np.zeros(len(excess), bool) if distortion is None else distortion > 0
    only_clipped = likely[~is_clipped].sum(axis=0) == 0
    likely[is_clipped] &= only_clipped
    suspects = np.flatnonzero(likely.any(axis=0))
    if not len(suspects):
        return None
    frames = ((len(samples) - taper.size) // taper.hop + 1) // len(excess)
    strength = (mirrored * likely)[:, suspects]
    most = -(-FRAMES // frames)
    loudest = np.argsort(-strength, axis=0)[:most]
    loudest = loudest[np.take_along_axis(strength, loudest, axis=0) > 0]
    blocks = np.array(list(dict.fromkeys(loudest.tolist())))
    chosen = (blocks[:, None] * frames + np.arange(min(frames, FRAMES))).ravel()[:MOST_FRAMES]
    spectra = transform(samples, taper, chosen)
    mirrors = _mirrors(spectra)
    product, power = spectra * mirrors, mirrors.real**2 + mirrors.imag**2
    clipped, sums = is_clipped[chosen // frames], np.zeros((3, len(suspects)))
    for some, counted in ((~clipped, True), (clipped, only_clipped[suspects])):
        both = product[some].sum(axis=0)
        terms = np.array([both.real, both.imag, power[some].sum(axis=0)])
        sums += range_sums(terms, edges[:, suspects]) * counted
    real, imaginary, source = sums
    ratio = np.zeros(excess.shape[1])
    ratio[suspects] = (real**2 + imaginary**2) / np.maximum(source, 1e-30) ** 2
    image: Floats = MARGIN * np.minimum(ratio, WORST) * mirrored
    return image


def _mirrors(spectra: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """Bin −k in the place of bin k."""
    return np.roll(spectra[:, ::-1], 1, axis=1)
