import numpy as np
import pytest
from scipy import stats

from ccs_dsp.quantisation import converter_step, is_rail, railed_share

VALUES = np.random.default_rng(1).normal(0, 100, 40_000).round().astype("f4")


@pytest.mark.parametrize("step", [1, 16, 1 / 2048])
def test_the_step_is_found_in_any_unit(step):
    assert converter_step((VALUES * step).view("c8")) == step


def test_the_railed_share_is_the_mass_of_the_gaussian_tails():
    tails = 2 * stats.norm.sf(1.995)
    error = (tails * (1 - tails) / len(VALUES)) ** 0.5
    assert railed_share(VALUES.clip(-200, 200).view("c8")) == pytest.approx(tails, abs=4 * error)


def test_a_rail_is_found_in_clipped_noise_but_not_in_unclipped_or_weak_noise():
    assert is_rail(VALUES.clip(-200, 200), -200)
    for values in VALUES, (VALUES / 300).round():
        assert not is_rail(values, values.max())
