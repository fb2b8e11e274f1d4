import numpy as np
import pytest

from ccs_dsp.iq_image import FRAMES_PER_RANGE, SAFETY_FACTOR, image_energy
from ccs_dsp.periodogram import HANN, make_taper
from tests.scan.harness import noise

SIZE, BINS, RATIO = 256, 64, 0.01
TERMS = FRAMES_PER_RANGE * BINS / make_taper(HANN, SIZE, False).bins_per_sample


def estimated_ratio(seed, coherent):
    """A signal fills the positive frequencies, and a weaker one the negative frequencies."""
    rng, count = np.random.default_rng(seed), FRAMES_PER_RANGE * SIZE
    source, other = (np.fft.ifft(noise(rng, count // 2), count, norm="ortho") for _ in range(2))
    samples = (source + RATIO**0.5 * (source if coherent else other).conj()).astype("c8")
    taper, edges = make_taper(HANN, SIZE, False), np.array([[32], [32 + BINS]])
    mirrored = np.ones((1, 1))
    image = image_energy(samples, taper, edges, RATIO * mirrored, mirrored, np.zeros(1), None)
    return image.item() / SAFETY_FACTOR


def test_the_ratio_of_a_true_image_is_measured():
    assert estimated_ratio(1, coherent=True) == pytest.approx(RATIO, rel=1e-3)


def test_an_independent_signal_gives_its_ratio_over_the_number_of_terms():
    ratios = [estimated_ratio(seed, coherent=False) for seed in range(100)]
    assert np.mean(ratios) == pytest.approx(RATIO / TERMS, rel=4 / len(ratios) ** 0.5)
