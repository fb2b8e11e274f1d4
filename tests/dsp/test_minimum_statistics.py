import numpy as np
import pytest

from ccs_dsp.floor.gain import track_gain
from ccs_dsp.minimum_statistics import find_quiet_frames, near_minimum

COUNT = 1 << 17
TIME = np.arange(COUNT)


def quiet_frames(amplitude):
    """Of noise of power 1, times an amplitude, at one sample a microsecond."""
    noise = np.random.default_rng(1).normal(0, 0.5**0.5, 2 * COUNT).view(complex)
    return find_quiet_frames([noise * amplitude], [0.0], 1e6, 1024, 2.4)


@pytest.mark.parametrize(("duty", "size"), [(0, 1024), (0.5, 1024), (0.875, 256)])
def test_the_floor_is_found_in_pauses_with_frames_as_long_as_those_allow(duty, size):
    frames = quiet_frames(np.where(duty * 2048 > TIME % 2048, 4, 1))
    error = (frames.spectra.size / frames.taper.bins_per_sample) ** -0.5
    assert frames.taper.size == size
    assert np.mean(np.abs(frames.spectra) ** 2) == pytest.approx(1, abs=4 * error)


def test_a_rare_drop_out_does_not_set_the_minimum():
    assert near_minimum(np.r_[0.01, np.ones(60), 5, 5, 5], 2).sum() == 61


@pytest.mark.parametrize(
    ("is_raised", "expected"),
    [(TIME > COUNT / 2, [1, 4, 4]), (np.abs(TIME - 0.6 * COUNT) < COUNT / 5, [1, 1, 1])],
    ids=["lasting", "temporary"],
)
def test_the_gain_follows_a_lasting_step_but_not_a_temporary_rise(is_raised, expected):
    track = track_gain(quiet_frames(1 + is_raised), (-1, 1), 1.7, 2.4)
    low, high, may_be_signal = track.bounds(np.array([0.2, 0.65, 0.9]) * COUNT / 1e6)
    error = 1.25 / (32 * 128 / 2.8) ** 0.5  # of the median level in one interval
    assert [*low, *high] == pytest.approx(2 * expected, rel=4 * error)
    assert not may_be_signal.any()
