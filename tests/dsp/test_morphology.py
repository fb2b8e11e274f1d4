import numpy as np
import pytest
from scipy import ndimage

from ccs_dsp.morphology import dilation, opening


@pytest.mark.parametrize("count", [1, 4, 50])
def test_dilation_matches_scipy_for_levels_and_masks(count):
    levels = np.random.default_rng(count).normal(size=count)
    for values in levels, levels > 1:
        assert (dilation(values, 3) == ndimage.maximum_filter1d(values, 7, mode="nearest")).all()


def test_an_opening_keeps_slopes_and_dips_and_cuts_what_is_sharper_than_its_element():
    offsets = np.arange(100) / 128
    smooth = 40 * offsets - 8 * np.exp(-(((offsets - 0.3) / 0.06) ** 2))
    spiked = smooth + 5 * (np.arange(100) == 80)
    assert opening(offsets, spiked, 0.04, 6) == pytest.approx(smooth, abs=0.5)
