"""The period of events of which some were missed."""

import numpy as np
import pytest

from ccs_dsp.periodicity import FALSE_PERIOD_CHANCE, period


@pytest.mark.parametrize("kept", [range(4), [0, 1, 3, 4, 8, 9], [0, 2, 5, 7, 12, 15, 22]])
def test_a_period_is_found_in_spite_of_misses(kept):
    times = 1.7 * np.array(kept) + np.random.default_rng(1).normal(0, 0.002, len(kept))
    assert period(times, 0.001) == pytest.approx(1.7, abs=0.003)


def test_a_stray_event_does_not_hide_the_period():
    assert period(np.sort(np.append(np.arange(15) * 0.5, 3.13)), 0.001) == pytest.approx(0.5)


@pytest.mark.parametrize("events", [3, 4, 8, 30])
def test_random_events_seldom_have_a_period(events):
    times = np.random.default_rng(events).exponential(1, (500, events)).cumsum(axis=1)
    assert np.mean([period(row, 0.001) is not None for row in times]) <= 1.5 * FALSE_PERIOD_CHANCE
