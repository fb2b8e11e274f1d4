import numpy as np
import pytest
from scipy import signal

from ccs_dsp.linear_prediction import has_jumps, prediction_errors, predictor
from tests.scan.harness import noise


def test_the_predictor_recovers_an_autoregressive_process():
    count, weights = 20_000, [1, -0.9j, -0.5]
    innovations = noise(np.random.default_rng(1), count).astype(complex)
    samples = signal.lfilter([1], weights, innovations)
    # Each coefficient has a standard error of under 1/√n.
    assert predictor([samples], 2) == pytest.approx(weights, abs=4 / count**0.5)
    assert prediction_errors(samples, np.array(weights))[2:] == pytest.approx(innovations[2:])


@pytest.mark.parametrize("jumps", [False, True])
def test_a_phase_jump_in_a_loud_tone_is_found(jumps):
    samples = noise(np.random.default_rng(2), 4096) + 100 * np.exp(0.7j * np.arange(4096))
    samples[2000:] *= -1 if jumps else 1
    assert has_jumps(samples.astype("c8"), 4, 1000.0, 1.0) == jumps
