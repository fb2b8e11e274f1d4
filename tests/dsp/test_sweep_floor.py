"""The floor, scatter and detections of sweeps whose truth is known."""

import numpy as np
import pytest

from ccs_dsp.sweep_floor import filters
from ccs_dsp.sweep_floor.detector import detect, noise_limit_db
from ccs_dsp.sweep_floor.floor import SKEW_DB, SweepFloor, find_floor
from ccs_dsp.sweep_floor.hops import SweepGrid, find_hop_shapes
from ccs_dsp.sweep_floor.scatter import find_scatter
from ccs_dsp.sweep_floor.trend import find_trend

X = np.linspace(0, 1, 512)
LOW_HZ = 400e6 + 1e5 * np.arange(512)
SIGNAL_DB = 12 * (np.abs(X - 0.6) < 0.05)
UNAVERAGED = SweepFloor(*np.zeros((2, 1)), 5.6, 1, *np.zeros((2, 1)), [])


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def grid(hop_starts=()):
    return SweepGrid(LOW_HZ, LOW_HZ + 1e5, np.array(hop_starts, int))


def test_quantile_matches_numpy(rng):
    values = np.where(rng.random((20, 30)) < 0.3, np.nan, rng.normal(size=(20, 30)))
    assert filters.quantile(values, 0.25) == pytest.approx(np.nanquantile(values, 0.25, axis=0))


def test_a_median_has_the_predicted_scatter(rng):
    medians = np.median(rng.normal(0, 2, (2000, 101)), axis=1)
    assert medians.std() == pytest.approx(filters.median_noise(2, 101, 2), rel=4 / 4000**0.5)
    assert filters.median_size(2, filters.median_noise(2, 101, 2), 2) == pytest.approx(101)


@pytest.mark.parametrize("sweeps", [1, 10])
def test_the_scatter_is_that_of_the_noise_and_ignores_a_signal(rng, sweeps):
    scatter_db, _ = find_scatter((rng.normal(0, 1, (sweeps, 512)) + SIGNAL_DB).astype("f4"))
    error = 1.17 / (512 * sweeps / 2) ** 0.5  # of a median absolute deviation
    assert scatter_db == pytest.approx(1, abs=3 * error)


def test_the_trend_follows_a_curve_and_passes_under_a_signal(rng):
    floor_db = 20 * (X - 0.3) ** 2
    trend = find_trend(floor_db + SIGNAL_DB + rng.normal(0, 0.3, 512), 0.3, 2)
    assert np.std(trend.db - floor_db) < 0.3 / 2  # any kernel averages more than four bins


def test_the_shape_that_hops_share_is_found(rng):
    shape_db = np.tile(-5 * np.linspace(-1, 1, 64) ** 2, 8)
    found = find_hop_shapes(grid(range(0, 512, 64)), shape_db + rng.normal(0, 0.3, 512), 0.3, 2)
    assert np.std(found.db - shape_db) < filters.median_noise(0.3, 8, 2)


def test_the_floor_is_the_median_of_the_noise_under_a_signal_too(rng):
    floor_db = 6 * X - 100
    floor = find_floor(grid(), (floor_db + SIGNAL_DB + rng.normal(0, 1, (16, 512))).astype("f4"))
    assert np.abs(floor.median_db - floor_db).max() < 1.7 / 16**0.5  # one bin's standard error
    assert not floor.shift_db.any() and floor.steps == []


def test_one_fft_of_noise_exceeds_its_limit_with_the_stated_chance(rng):
    over_db = 10 * np.log10(rng.exponential(size=100_000)) + SKEW_DB
    assert np.sum(over_db > noise_limit_db(5.6, 0.01)) == pytest.approx(1000, abs=4 * 1000**0.5)


def test_binary_integration_finds_a_weak_steady_signal_and_no_noise(rng):
    over_db = (10 * np.log10(rng.exponential(size=(400, 50))) + SKEW_DB).astype("f4")
    over_db[:, 20] += 8
    on = detect(over_db, UNAVERAGED, 5, noise_limit_db(5.6, 1e-7), 1e-7)
    assert on[:, 20].mean() > 0.9 and not np.delete(on, 20, axis=1).any()


def test_levels_at_the_end_of_a_batch_do_not_vote_twice():
    over_db = np.zeros((1000, 1), np.float32)
    over_db[-30:] = 4  # most of half a box
    assert not detect(over_db, UNAVERAGED, 3, 13, 1e-7).any()
    over_db[-200:] = 4
    assert detect(over_db, UNAVERAGED, 3, 13, 1e-7)[-190:].all()
