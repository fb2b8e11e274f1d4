import numpy as np
import pytest

from ccs_dsp.valleys import valleys


@pytest.mark.parametrize("count", [1, 30])
def test_a_flat_signal_is_rarely_split(count):
    """The design rate is 1 in 1,000, at which 3 or more in 200 have a chance of 0.1 %."""
    spectra = 100 * np.random.default_rng(1).gamma(count, 1 / count, (200, 128))
    assert sum(len(valleys(levels, count, 16)) > 0 for levels in spectra) < 3


def test_two_signals_are_split_in_the_gap_between_them():
    means = np.repeat([100, 1, 30], [50, 12, 66])
    [cut] = valleys(means * np.random.default_rng(2).gamma(10, 1 / 10, 128), 10, 16)
    assert 50 <= cut < 62


def test_a_comb_is_split_even_where_a_channel_is_one_cell():
    assert len(valleys(np.tile([1.0] * 3 + [100.0] * 3, 20), 1000, 1)) == 19
