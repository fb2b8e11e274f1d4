"""A smooth and steady floor is no signal, whatever its shape, and signals on it are still found."""

import numpy as np
import pytest

from tests.formats.sweep_texts import trace
from tests.scan.sweep_harness import having, noise, search
from tools.bench_sweep_floors import HELD_OUT, LAYOUTS, TUNED_ON, trial

X = np.linspace(-0.5, 0.5, 400)
FLOORS = {
    "rising": 12 * X,
    "falling": -35 * X,
    "off centre": -10 * np.log10(1 + ((X - 0.08) / 0.25) ** 4),
    "one side": -10 * np.clip((X - 0.2) / 0.2, 0, None) ** 2,
    "dip": -8 * np.exp(-(((X + 0.25) / 0.04) ** 2)),
}


def power(level_db):
    return 10 ** (level_db / 10)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_monte_carlo_of_floors_stays_idle_and_keeps_its_signals(layout):
    shapes = (*TUNED_ON, *HELD_OUT) * 2
    trials = [trial(shape, layout, seed) for seed, shape in enumerate(shapes, 90_000)]
    false_busy, idle, carrier, wide_busy, wide_idle, _ = np.mean([t[1:] for t in trials], axis=0)
    # Where no two rows are alike, up to 3 % of files have a busy bin. That allows 2 of 28.
    assert false_busy <= 2 / 28 * (layout == "unlike rows") and carrier == 1
    assert min(idle, wide_busy) > 0.9 and wide_idle < 0.03


@pytest.mark.parametrize("sweeps", [(), (8,)])
@pytest.mark.parametrize("floor_db", FLOORS.values(), ids=FLOORS)
def test_a_weak_carrier_and_a_wide_signal_are_all_that_a_shaped_floor_holds(save, floor_db, sweeps):
    levels = noise((*sweeps, 400)) * power(floor_db)
    levels[..., 330] *= power(7)
    levels[..., 170:250] *= power(8)
    result = search(save(levels, bins=400))
    assert result.found == [*range(170, 250), 330]
    assert len(having(result, "idle")) > 300


@pytest.mark.parametrize("rows", [2, 3, 10])
@pytest.mark.parametrize("floor_db", FLOORS.values(), ids=FLOORS)
def test_each_row_may_be_lopsided(save, floor_db, rows):
    levels = noise((4, 100 * rows)) * np.tile(power(floor_db[::4] / 2), rows)
    levels[:, 130] *= power(7)
    result = search(save(levels, bins=100))
    assert result.found == [130] and len(having(result, "idle")) > 95 * rows


def test_a_smooth_hump_is_unknown_if_it_is_steady_and_busy_if_it_pauses(save):
    hump = power(10 * np.exp(-((X / 0.12) ** 2)))
    levels = noise((40, 400)) * hump
    result = search(save(levels, bins=400))
    assert (result.found, result.channels[200].reason) == ([], "shape")
    levels[::10] /= hump
    assert search(save(levels, bins=400)).channels[200].sweep_share == 0.9


@pytest.mark.parametrize("center", [0.0, 0.3, 0.5])
def test_a_strong_rounded_signal_is_never_idle(save, center):
    signal = power(35) * np.exp(-(((X - center) / 0.04) ** 2))
    result = search(save(noise(400) * (1 + signal)))
    assert signal[having(result, "idle")].max() < 10
    assert center == 0.5 or result.signals[0].snr_db > 28


def test_a_higher_floor_in_a_separate_range_is_not_busy(tmp_path):
    mhz = np.append(430 + 0.05 * np.arange(200), 470 + 0.05 * np.arange(200))
    level_db = 10 * np.log10(noise(400)) - 100 + 8 * (mhz > 450)
    level_db[[50, 300]] += 10
    (path := tmp_path / "two.csv").write_text(trace("{hz},{db:.2f}\n", mhz, level_db))
    result = search(path)
    assert (result.found, len(having(result, "idle"))) == ([50, 300], 199)


def test_the_weakest_station_of_a_wide_crowd_is_no_band_of_the_instrument(save):
    levels = noise(1400)
    levels[800:] *= power(np.repeat([28, 22, 30, 14, 25, 29, 21, 27, 24, 30], 60))
    assert max(having(search(save(levels)), "idle")) < 800
