import numpy as np
import pytest
from scipy import ndimage

from ccs_dsp.arrays import pieces, range_sums, running_median, runs


def test_range_sums_allow_overlapping_and_empty_ranges():
    bins = np.random.default_rng(1).random((3, 20), np.float32)
    edges = np.array([[0, 3, 7, 12], [5, 9, 7, 19]])
    expected = np.array([bins[:, low:high].sum(axis=1) for low, high in edges.T]).T
    assert range_sums(bins, edges) == pytest.approx(expected)


def test_the_running_median_agrees_with_scipy():
    values = np.random.default_rng(2).random(50)
    expected = ndimage.median_filter(values, 7, mode="nearest")
    assert np.array_equal(running_median(values, 7), expected)


def test_runs_agree_with_scipy():
    marks = np.random.default_rng(3).random(50) < 0.5
    assert [(run,) for run in runs(marks)] == ndimage.find_objects(ndimage.label(marks)[0])


def test_pieces_drop_leftover_bins_at_both_ends():
    assert pieces(np.arange(8, dtype="f4"), 3).tolist() == [1 + 2 + 3, 4 + 5 + 6]
