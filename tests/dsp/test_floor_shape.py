"""The shape, edges and passband of a floor, from spectra whose truth is known."""

import numpy as np
import pytest

from ccs_dsp.floor.coarse_spectrum import bin_offsets, coarse_spectrum
from ccs_dsp.floor.edges import above_edges
from ccs_dsp.floor.passband import notch_edge, plateaus
from ccs_dsp.floor.shape import fit_shape

RIPPLE_DB, BUSY_DB = 1.0, 2.3
OFFSETS = bin_offsets(1024)
X = np.abs(OFFSETS) / 0.4


def measured(shape_db, samples=400, seed=1):
    power = np.random.default_rng(seed).gamma(samples, size=len(X)) / samples
    return coarse_spectrum(power * 10 ** (shape_db / 10), samples, 3)


def fitted(shape_db, samples, seed):
    spectrum = measured(shape_db, samples, seed).within(-0.4, 0.4)
    return spectrum.by_bin(fit_shape(spectrum, RIPPLE_DB, BUSY_DB).fit, len(X))


def test_the_levels_of_noise_have_the_stated_standard_errors():
    scores = np.ravel([one.levels / one.errors for one in (measured(0, seed=n) for n in range(20))])
    assert scores.mean() == pytest.approx(0, abs=4 / len(scores) ** 0.5)
    assert scores.std() == pytest.approx(1, abs=4 / (2 * len(scores)) ** 0.5)


@pytest.mark.parametrize("seed", range(5))
def test_a_flat_floor_gets_no_shape_from_its_noise(seed):
    assert np.ptp(fitted(0 * X, 10, seed)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "shape_db",
    [
        -6 * X**2,
        -5 * X**8,
        8 * X**4,
        10 * np.log10(1 + 0.05 / (X + 0.01)),
        np.linspace(-2, 2, 1024),
    ],
    ids=["dome", "filter", "bowl", "skirt", "tilt"],
)
def test_a_shape_is_followed_and_a_signal_on_it_is_not(shape_db):
    signal_db = 12 * (np.abs(np.arange(len(X)) - 700) < 30)
    errors_db = (fitted(shape_db + signal_db, 400, 1) - shape_db)[(X > 0.02) & (X < 0.97)]
    assert np.abs(errors_db).max() < 0.6  # the default uncertainty is 1


def test_a_flat_topped_signal_has_edges_and_a_smooth_hump_of_its_height_has_none():
    hump_db = 6 * np.exp(-(((OFFSETS + 0.2) / 0.08) ** 2))
    spectrum = measured(hump_db + 6 * (np.abs(OFFSETS - 0.2) < 0.05))
    marked = spectrum.offsets[above_edges(spectrum, BUSY_DB)]
    assert marked[[0, -1]] == pytest.approx([0.15, 0.25], abs=1.5 * spectrum.resolution)


def test_a_deep_filter_is_a_passband_with_its_edges_at_the_shoulders():
    spectrum = measured(-60 * ((np.abs(OFFSETS) - 0.25) / 0.04).clip(0, 1))
    [plateau] = plateaus(spectrum, BUSY_DB)
    assert plateau.is_passband(rounding_db=-100)
    assert plateau.edges == pytest.approx((-0.25, 0.25), abs=spectrum.resolution)


def test_a_dc_blockers_notch_ends_where_it_is_within_a_shoulder_of_the_floor():
    spectrum = measured(-10 * np.log10(1 + 0.02**2 / (OFFSETS**2 + 1e-9)))
    expected = 0.02 / (10**0.15 - 1) ** 0.5
    assert notch_edge(spectrum) == pytest.approx(expected, abs=spectrum.resolution)
    assert notch_edge(measured(0)) == 0
