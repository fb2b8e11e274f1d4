"""Abrupt changes in the mean of a series."""

import numpy as np
import pytest

from ccs_dsp.change_point import change_point


def amplitudes(powers, seed=0, count=16):
    return np.sqrt(powers * np.random.default_rng(seed).gamma(count, 1 / count, np.shape(powers)))


@pytest.mark.parametrize(
    "after", [[5, 5, 0, 0], [1, 1, 1, 1], [0, 1, 1, 0]], ids=["level", "width", "centre"]
)
def test_a_change_is_found_at_its_row(after):
    assert change_point(amplitudes(np.array([[1, 1, 0, 0]] * 17 + [after] * 30))) == 17


@pytest.mark.parametrize("count", [4, 16, 1000])
def test_a_steady_series_has_no_change(count):
    found = [change_point(amplitudes(np.ones((250, 4)), seed, count)) for seed in range(100)]
    assert found == [None] * 100


def test_a_ramp_is_no_change():
    assert change_point(amplitudes(np.geomspace(1, 1000, 40)[:, None], count=1000)) is None
