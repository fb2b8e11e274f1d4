import numpy as np
import pytest

from ccs_dsp import artefacts

SIZE = 1024
TIME = np.arange(SIZE)
EDGES = np.array([np.arange(0, SIZE, 16), np.arange(16, SIZE + 1, 16)])


def spectrum(samples):
    """One block's power by bin, and its energy in parts of 16 bins."""
    power = np.abs(np.fft.fft(samples, norm="ortho"))[None] ** 2
    return power.astype("f4"), power.reshape(1, -1, 16).sum(axis=2)


def test_the_clipping_bound_covers_every_product_and_spares_the_signal():
    tone = 3 * np.exp(2j * np.pi * 101 * TIME / SIZE)
    clipped = tone.view(float).clip(-1, 1).view(complex)
    power, [energy] = spectrum(clipped)
    total = np.array([energy.sum() - energy[6]])
    [bound] = artefacts.clipping(energy[None], power, np.zeros(1), total, 1.0)
    assert bound[6] == 0 and (np.delete(bound - energy, 6) > 0).all()


def test_the_splatter_bound_covers_a_step_of_gain_and_spares_the_signal():
    _, energy = spectrum(np.exp(2j * np.pi * 520 * TIME / SIZE) * np.where(TIME < 400, 1, 3))
    [bound] = artefacts.splatter(energy, EDGES)
    assert bound[32] == 0 and (np.delete(bound - energy[0], 32) > 0).all()


def test_a_rise_at_dc_is_a_burst_unless_a_stronger_bin_may_have_leaked_there():
    dc, power = np.array([60.0, 900, 900]), np.array([[1], [1], [5000]], "f4")
    assert artefacts.dc_bursts(dc, power, np.full(3, 50), np.ones(3)) == pytest.approx([0, 900, 0])
