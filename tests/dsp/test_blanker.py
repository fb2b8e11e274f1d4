import numpy as np

from ccs_dsp.arrays import pieces
from ccs_dsp.blanker import SUBBANDS, blank, suspect_stretches
from ccs_dsp.periodogram import HANN, make_taper, periodogram
from tests.scan.harness import noise


def tone_in_noise(seed, count=8192):
    tone = 100 * np.exp(0.7j * np.arange(count))
    return (noise(np.random.default_rng(seed), count) + tone).astype("c8")


def test_a_click_weaker_than_a_tone_is_replaced_to_within_the_noise():
    clean = tone_in_noise(1)
    samples = clean.copy()
    samples[4000] += 50
    assert [click.at for click in blank(samples, [slice(3000, 5048)])] == [4000]
    # Each repaired sample loses its own noise, whose power is exponential with mean 1.
    assert np.abs(samples - clean).max() ** 2 < 16


def test_noise_is_left_as_it_is():
    """Of these 65,536 prediction errors, 0.007 are expected over the threshold."""
    samples = tone_in_noise(2, 1 << 16)
    before = samples.copy()
    for start in range(0, len(samples), 4096):
        assert blank(samples, [slice(start, start + 4096)]) == []
    assert np.array_equal(samples, before)


def test_only_the_blocks_with_a_click_are_suspect():
    samples, taper = noise(np.random.default_rng(3), 1 << 16), make_taper(HANN, 1024, True)
    samples[30_000] += 300
    power, frames, _ = periodogram([samples], taper, 4)
    stretches = suspect_stretches(pieces(power, 1024 // SUBBANDS), frames, taper)
    assert stretches and all(stretch.start <= 30_000 < stretch.stop for stretch in stretches)


def test_a_burst_that_starts_in_the_last_samples_is_no_click():
    samples = np.random.default_rng(1).standard_normal(8192).astype("f4").view("c8")
    samples[-20:] += 30
    assert blank(samples, [slice(2048, 4096)]) == []
