import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccs_hw import Band, Channel, InputError, ReceiverInfo
from ccs_hw.scan.plan import bands
from ccs_hw.scan.plan.packing import avoid_dc_and_images, pack

PLUTO = ReceiverInfo(name="p", sample_rate_hz=20e6, span_hz=16e6, reach_hz=((325e6, 3800e6),))


def make_plan(channels, receivers):
    return pack(channels, receivers, avoid_dc_and_images)


CHANNELS = st.lists(
    st.builds(
        Channel, st.integers(400, 460).map(lambda f: f * 1e6), st.sampled_from([25e3, 1e6, 9e6])
    ),
    min_size=1,
    max_size=7,
).map(lambda channels: sorted(channels, key=lambda channel: channel.center_hz))


@given(CHANNELS)
def test_every_channel_is_inside_its_window_and_no_plan_has_fewer(channels):
    plan = make_plan(channels, [PLUTO])
    assert sorted(plan.channel_of) == list(range(len(channels)))
    for window, center_hz in enumerate(plan.centers_hz):
        parts = plan.parts(window)
        assert (
            np.abs([plan.low_hz[parts] - center_hz, plan.high_hz[parts] - center_hz]).max()
            <= 8.17e6
        )
    for starts in itertools.combinations([c.low_hz for c in channels], plan.windows - 1):
        assert not all(
            any(s <= c.low_hz and c.high_hz <= s + 16e6 for s in starts) for c in channels
        )


def test_a_wide_channel_is_cut_into_parts_that_cover_it():
    plan = make_plan([Channel(900e6, 40e6)], [PLUTO])
    assert plan.windows == 3
    assert np.append(plan.low_hz, plan.high_hz[-1]) == pytest.approx(np.linspace(880e6, 920e6, 4))


@pytest.mark.parametrize("width_hz", [12.5e3, 200e3, 1e6, 3e6])
def test_the_centre_is_clear_of_every_channels_centre(width_hz):
    channels = bands.divide([Band(430e6, 475e6, width_hz)], 0)
    centers_hz = np.array([channel.center_hz for channel in channels])
    for center_hz in make_plan(channels, [PLUTO]).centers_hz:
        assert np.abs(centers_hz - center_hz).min() >= min(0.3 * width_hz, 120e3)


def test_bands_share_a_count_by_their_sizes():
    channels = bands.divide([Band(100e6, 130e6), Band(200e6, 210e6)], 8)
    assert [c.center_hz / 1e6 for c in channels][4:] == [122.5, 127.5, 202.5, 207.5]


def test_a_remainder_becomes_a_narrower_channel():
    assert bands.divide([Band(0, 25, 10)], 0) == [Channel(5, 10), Channel(15, 10), Channel(22.5, 5)]


def test_ignore_drops_what_overlaps_and_keeps_what_touches():
    kept = bands.without(bands.divide([Band(0, 50, 10)], 0), [Band(10, 21)])
    assert [channel.center_hz for channel in kept] == [5, 35, 45]


def test_too_many_channels_are_refused_before_they_are_made():
    with pytest.raises(InputError, match="limit is 2,000,000"):
        bands.divide([Band(1e6, 6e9, 1)], 0)
