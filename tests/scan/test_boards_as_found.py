"""Scans through the real libiio, on boards with wrong clocks or too little gain."""

from dataclasses import replace

import pytest

from ccs_drivers.emulator import Board, Emulator, Scene, Signal
from ccs_hw import VerdictEvent
from tests.scan.harness import at, mhz, of_kind, on_plutos, scan, watch_plutos

pytestmark = pytest.mark.usefixtures("libiio")
NARROW = {"bands": "860M:872M:12.5k", "sample_rate_hz": "2.5M"}


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("ppm", [(23, 0), (0, 23), (-25, 25), (25, -25)])
@pytest.mark.parametrize("center_hz", [865.99375e6, 866.00625e6])
def test_two_clocks_lose_no_signal_between_their_windows(ppm, center_hz):
    scene = Scene((Signal(center_hz, 8e3, 25),), tuple(Board(ppm=one) for one in ppm))
    result, _ = on_plutos(scene, 2, **NARROW)
    assert result.found
    assert mhz(result, "busy") == pytest.approx([center_hz / 1e6] * len(result.found), abs=0.04)
    assert warned(result, "may show in the wrong channel")


def test_with_each_clock_given_the_signal_is_in_its_own_channel_alone(scene_named):
    with Emulator(replace(scene_named("two-clocks"), time_scale=0)) as emulator:
        clocks = [f"{uri}={ppm}" for uri, ppm in zip(emulator.uris, (23, 0), strict=True)]
        for uris in (emulator.uris, emulator.uris[::-1]):
            result, _ = scan(uris=uris, ppm=clocks, **NARROW)
            assert (mhz(result, "busy"), result.warnings) == ([866.00625], [])


@pytest.mark.parametrize("gain_db", [0, 10, 40])
def test_too_little_gain_gets_a_warning_and_makes_no_signal(scene_named, gain_db):
    scene, bands = scene_named("low-gain"), ["1280M:1320M:1M", "3980M:4020M:1M"]
    result, _ = on_plutos(scene, bands=bands, gain_db=gain_db)
    truth, busy = {signal.center_hz / 1e6 for signal in scene.signals}, set(mhz(result, "busy"))
    assert busy <= truth
    assert warned(result, "too low to hear the air") == (busy != truth) == (gain_db < 40)


def test_what_a_lowered_gain_hides_is_not_idle(scene_named):
    result, _ = on_plutos(scene_named("loud-neighbour"), bands="936M:950M:1M")
    assert (at(result, 940.5).verdict, at(result, 937.5).reason) == ("busy", "gain")
    assert warned(result, "dB stronger to show")


def test_a_watch_raises_its_gain_again_when_the_neighbour_has_gone():
    scene = Scene((Signal(940.5e6, 200e3, 80, off_s=1.5), Signal(937.5e6, 1e6, 6)))
    result, events = watch_plutos(scene, 4.5, bands="936M:950M:1M")
    assert (mhz(result, "busy"), mhz(result, "unknown")) == ([937.5], [])
    assert "idle" not in {e.verdict for e in of_kind(events, VerdictEvent) if e.index == 1}


def test_a_watch_moves_its_centre_to_measure_under_an_image():
    loud = Signal(905.5e6, 600e3, 55)
    _, events = on_plutos(Scene((loud,)), bands="902M:918M:1M")
    mirror_hz = 2 * events[0].windows[0].center_hz - loud.center_hz
    result, _ = watch_plutos(Scene((loud, Signal(mirror_hz, 600e3, 8))), 1.5, bands="902M:918M:1M")
    assert mhz(result, "busy") == [905.5, at(result, mirror_hz / 1e6).center_hz / 1e6]
