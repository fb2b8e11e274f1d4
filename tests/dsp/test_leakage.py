import numpy as np
import pytest
from scipy import signal

from ccs_dsp.leakage import cut_spur, without_skirts
from ccs_dsp.periodogram import HANN, make_taper

SIZE = 256
TAPER = make_taper(HANN, SIZE, True)


def spectrum(at, power):
    """The expected periodogram of a tone at bin `at`, in noise of power 1."""
    window = signal.get_window("hann", SIZE)
    bins = np.fft.fft(window * np.exp(2j * np.pi * at / SIZE * np.arange(SIZE)))
    return (1 + power * np.abs(bins) ** 2 / (window @ window)).astype("f4")


@pytest.mark.parametrize(("at", "edges"), [(49.3, [53, 80]), (80.3, [50, 77]), (53, [50, 80])])
def test_an_edge_moves_in_only_for_a_tone_outside_the_range(at, edges):
    given, threshold = np.array([[50], [80]]), np.array([4.0])
    found = without_skirts(given, spectrum(at, 100), 127, 130, threshold, TAPER.skirt_bins)
    assert found.ravel().tolist() == edges


@pytest.mark.parametrize(("power", "is_cut"), [(1, True), (10, False)])
def test_a_spur_is_cut_down_to_the_noise_unless_a_signal_shares_its_bins(power, is_cut):
    bins, keep = spectrum(60.4, power)[None], np.ones(SIZE, "f4")
    cut_spur(60, SIZE, 1.0, keep, bins, TAPER)
    assert (bins.max() < 1.1) == is_cut == (not keep.all())
