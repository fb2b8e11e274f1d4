import numpy as np
import pytest

from ccs_dsp.gaussianity import find_non_gaussianity
from ccs_dsp.minimum_statistics import find_quiet_frames

COUNT = 1 << 16


def noise(rng, shape=COUNT):
    return rng.normal(0, 0.5**0.5, shape) + 1j * rng.normal(0, 0.5**0.5, shape)


def finding(samples):
    frames = find_quiet_frames(np.split(samples, 8), range(8), 1e6, 512, 2.4)
    floor = np.full(frames.taper.size, np.mean(np.abs(samples) ** 2))
    return find_non_gaussianity(frames, floor, floor > 0, 2.4)


@pytest.mark.parametrize("seed", range(3))
def test_gaussian_noise_passes(seed):
    assert finding(noise(np.random.default_rng(seed))) is None


@pytest.mark.parametrize("share", [0.6, 0.9])
def test_a_constant_envelope_lowers_the_kurtosis_by_the_square_of_its_share(share):
    rng = np.random.default_rng(1)
    found = finding(
        share**0.5 * 1j ** rng.integers(4, size=COUNT) + (1 - share) ** 0.5 * noise(rng)
    )
    error = 2 / (COUNT / 2) ** 0.5  # the middle half of each frame is used
    assert found.is_signal
    # The bound lies two standard errors on the safe side.
    assert (1 - found.noise_share) ** 2 == pytest.approx(share**2 - 2 * error, abs=3 * error)


def test_gaussian_symbols_are_detected_by_their_cyclic_prefix():
    symbols = noise(np.random.default_rng(2), (COUNT // 256, 224))
    assert finding(np.hstack((symbols[:, -32:], symbols)).ravel()).is_signal
