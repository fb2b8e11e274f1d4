"""The default sample rate of a watch."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from ccs_drivers.emulator import Emulator, Scene
from ccs_drivers.radio.device import Device
from ccs_drivers.radio.profile import load_profile
from ccs_drivers.radio.request import RadioRequest, common_rate
from tests.drivers.harness import open_all


@pytest.mark.parametrize(
    ("names", "width_hz", "rate_hz"),
    [
        (["ad9363"], 1.75e6, 2.2e6),
        (["ad9363"], 25e3, 1e6),
        (["ad9363"], 8e6, 10e6),
        (["ad9363"], 17e6, 20e6),
        (["r820t"], 1.75e6, 2.2e6),
        (["r820t"], 2e6, 2.4e6),
        (["hackrf"], 1.75e6, 8e6),
        (["hackrf"], 4e6, 10e6),
        (["hackrf", "r820t"], 1e6, 2.4e6),
    ],
)
def test_a_watch_uses_the_lowest_rate_that_covers_the_band_or_else_the_default(
    names, width_hz, rate_hz
):
    def radio(name):
        device = SimpleNamespace(profile=load_profile(name))
        device.default_rate_hz = lambda seconds: Device.default_rate_hz(device, seconds)
        return device

    assert common_rate([*map(radio, names)], RadioRequest(watch=True, width_hz=width_hz)) == rate_hz


@pytest.mark.parametrize(
    ("asked", "rate_hz", "streams"),
    [
        ({"watch": True, "width_hz": 1.75e6}, 2.2e6, True),
        ({"watch": True, "width_hz": 10e6, "sample_rate_hz": 2.5e6}, 2.5e6, False),
        ({"watch": True, "width_hz": 10e6, "saves": True}, 4e6, True),
        ({"width_hz": 1.75e6}, 20e6, False),
    ],
)
def test_a_pluto_streams_when_it_will_stay_on_one_tuning(libiio, asked, rate_hz, streams):
    with Emulator(Scene()) as emulator, closing(open_all(emulator.uris[:1], **asked)[0]) as radio:
        radio.tune(434e6)
        joins = [radio.read(8192).gapless for _ in range(2)]
    assert (radio.info.sample_rate_hz, joins) == (rate_hz, [False, streams])
