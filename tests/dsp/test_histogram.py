"""Piecewise-constant densities."""

import numpy as np
import pytest

from ccs_dsp.histogram import Histogram, HistogramStack, summed

LOW = Histogram.of(np.array([1e9, 1e9 + 10, 1e9 + 30]), np.array([1.0, 4.0]))
HIGH = Histogram.of(np.array([2e9, 2e9 + 10]), np.array([5.0]))


def test_a_sum_has_no_mass_between_its_terms():
    edges = np.array([0, 1e9 + 20, 1e9 + 30, 2e9, 3e9])
    assert summed([LOW, HIGH, LOW]).between(edges) == pytest.approx([6, 4, 0, 5])


def test_quantiles_interpolate_within_a_bin():
    assert LOW.quantiles(np.array([0.1, 0.6])) - 1e9 == pytest.approx([5, 20])


def test_a_stack_gives_what_each_histogram_does():
    edges = np.array([0, 1e9 + 5, 1e9 + 20, 2e9 + 2, 3e9])
    found = HistogramStack.of([LOW, HIGH]).between(np.array([1, 0]), edges[:, None])
    assert pytest.approx(np.array([HIGH.between(edges), LOW.between(edges)])) == found.T
