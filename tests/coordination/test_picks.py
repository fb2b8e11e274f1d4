"""Free ranges, and frequencies that can be used together. The checks here are by brute force."""

import itertools
import json
import random
import shutil

import numpy as np
import pytest

from ccs_drivers.emulator import Scene, Signal
from ccs_hw import Channel, InputError, Settings, StopEvent
from ccs_hw.coordination.intermod import Spacings, best_fit
from ccs_hw.events.free import edges_of, free_ranges
from tests.conftest import CASES
from tests.scan.harness import mhz, on_plutos, scan, watch_plutos

USUAL = Spacings(350e3, 100e3, 50e3, 50e3)


def are_clear(carriers, spacings=USUAL):
    def misses(product, parts, distance):
        return all(abs(product - x) >= distance for x in carriers if x not in parts)

    return all(
        abs(a - b) >= spacings.carrier_hz
        and misses(2 * a - b, (a, b), spacings.third_hz)
        and misses(3 * a - 2 * b, (a, b), spacings.higher_hz)
        and misses(4 * a - 3 * b, (a, b), spacings.higher_hz)
        for a, b in itertools.permutations(carriers, 2)
    ) and all(
        misses(a + b - c, (a, b, c), spacings.triple_hz)
        for a, b, c in itertools.permutations(carriers, 3)
    )


def clearance_hz(result):
    """Returns the distance from the picks to the nearest channel that is not idle."""
    taken = [c for c in result.channels if c.verdict != "idle"]
    return min(abs(hz - c.center_hz) - c.width_hz / 2 for hz in result.picked for c in taken)


@pytest.mark.parametrize("seed", range(12))
def test_a_small_case_gets_the_largest_set_that_there_is(seed):
    rng = random.Random(seed)
    candidates = sorted(500e6 + 25e3 * n for n in rng.sample(range(160), 11))
    spacings = Spacings(*(25e3 * rng.randint(low, 8) for low in (1, 0, 0, 0)))
    carriers, is_largest = best_fit(np.array(candidates), 11, spacings)
    assert is_largest and are_clear(carriers, spacings)
    larger = itertools.combinations(candidates, len(carriers) + 1)
    assert not any(are_clear(one, spacings) for one in larger)


@pytest.mark.parametrize("band", ["470M:608M", "470M:608M:50k"])
def test_24_fit_in_the_television_band_clear_of_what_is_busy(band):
    count = 100 if band.endswith("M") else 2760
    result, events = scan(bands=band, find="idle", plant=count - count // 50, pick=24, seed=1)
    assert (result.status, len(result.picked), result.warnings) == ("decided", 24, [])
    assert are_clear(result.picked) and clearance_hz(result) >= 350e3
    assert all(hz % 25e3 == 0 and 470.1e6 <= hz <= 607.9e6 for hz in result.picked)
    assert isinstance(events[-1], StopEvent) and events[-1].result == result


def test_too_many_get_as_many_as_fit_and_a_warning():
    result, _ = scan(bands="863M:864.5M:100k", find="idle", plant=15, pick=9, seed=1)
    assert (result.status, len(result.picked)) == ("fewer", 4) and are_clear(result.picked)
    assert "only 4 of the 9 to pick fit" in result.warnings[0]


def test_a_list_gives_its_own_centres_and_they_do_not_overlap():
    channels = [Channel(2412e6 + 5e6 * n, 20e6, f"WLAN {n + 1}") for n in range(13)]
    result, _ = scan(channels=channels, find="idle", plant=13, pick=3, seed=1)
    assert set(result.picked) < {one.center_hz for one in channels}
    assert are_clear(result.picked) and np.diff(result.picked).min() >= 20e6


def test_a_radio_stops_once_a_set_is_proved(libiio):
    scene = Scene((Signal(474e6, 7.6e6, 20), Signal(483.3e6, 200e3, 25)))
    result, _ = on_plutos(scene, bands="470M:3000M:200k", find="idle", pick=8)
    assert (result.status, len(result.picked)) == ("decided", 8)
    assert are_clear(result.picked) and clearance_hz(result) >= 350e3
    assert not any(470e6 < hz < 478.1e6 or abs(hz - 483.3e6) < 450e3 for hz in result.picked)
    assert sum(c.reason == "unheard" for c in result.channels) > len(result.channels) / 2


def test_eight_are_picked_from_an_analysers_trace(tmp_path):
    path = shutil.copy(CASES / "sweeps/tinysa.csv", tmp_path)
    result, _ = scan(recording=path, find="idle", pick=8)
    assert len(result.picked) == 8 and are_clear(result.picked)
    for low_hz, high_hz in (473.2e6, 473.2e6), (478.3e6, 485.7e6), (491.5e6, 491.5e6):
        assert not any(low_hz - 350e3 < hz < high_hz + 350e3 for hz in result.picked)


def test_a_settings_file_changes_the_spacings(command, tmp_path):
    keys = "band: 600M:610M:100k\nfind: idle\nplant: 95\nseed: 1\npublish: off\npick: 4\n"
    keys += (
        "pick-spacing: 1M\npick-im3: 300k\npick-im3-triple: 200k\npick-im5: 0\npick-step: 125k\n"
    )
    (tmp_path / "job.yaml").write_text(keys)
    picked = json.loads(command("ccs-scan", "--config", tmp_path / "job.yaml", "--json").stdout)[
        "picked"
    ]
    assert len(picked) == 4 and are_clear(picked, Spacings(1e6, 300e3, 200e3, 0))
    assert all(hz % 125e3 == 0 for hz in picked)
    text = command("ccs-scan", "--config", tmp_path / "job.yaml").stdout
    assert "9.5 MHz is free" in text and f" {picked[-1] / 1e6:g} MHz\n" in text


@pytest.mark.parametrize("asked", [{}, {"find": "idle", "first": 2}])
def test_a_pick_goes_only_with_its_own_question(asked):
    with pytest.raises(InputError, match="--pick"):
        Settings(pick=2, **asked)


@pytest.mark.parametrize(
    ("channels", "free"),
    [
        ("0-1 1-2 2-3* 3-4 4-5 5-6 8-9", [(3, 6), (0, 2), (8, 9)]),
        ("0-9 2-3* 8-12", [(3, 12), (0, 2)]),
        ("0-9* 2-3", []),
        ("0-1*", []),
    ],
)
def test_free_ranges_are_unbroken_and_widest_first(channels, free):
    ends = [[*map(int, word.strip("*").split("-"))] for word in channels.split()]
    edges = edges_of([Channel((low + high) / 2, high - low) for low, high in ends])
    is_free = np.array(["*" not in word for word in channels.split()])
    assert [(one.low_hz, one.high_hz) for one in free_ranges(edges, is_free)] == free


def test_in_a_watch_what_was_ever_busy_is_not_free():
    result, _ = scan(
        channels=10, find="idle", plant=7, watch=True, churn_s=0.05, timeout_s=0.3, seed=1
    )
    for channel in result.channels:
        is_in = any(one.low_hz < channel.center_hz < one.high_hz for one in result.free)
        assert is_in == (channel.verdict == "idle" and not channel.occupancy)


BEACONS = Scene(
    tuple(
        Signal(hz, 200e3, 20, on_s=0.011 * n, pulse_s=0.008, period_s=period_s)
        for n, (hz, period_s) in enumerate([(470.1e6, 0.1), (470.5e6, 0.1), (471.1e6, 0.24)])
    )
)


def test_a_beacon_that_the_first_short_look_meets_is_busy(libiio):
    """One of these is always on. Its mean over a later, longer look is far lower."""
    beacons = (
        Signal(470.1e6 + 4e5 * n, 200e3, 20, on_s=0.02 * n, pulse_s=0.022, period_s=0.1)
        for n in range(5)
    )
    result, _ = on_plutos(Scene(tuple(beacons)), bands="470M:608M:200k", find="idle", pick=4)
    assert mhz(result, "busy") == [470.1, 470.5, 470.9, 471.3, 471.7]


def test_no_pick_lies_on_a_beacon_and_only_its_window_is_listened_to(libiio):
    result, _ = on_plutos(BEACONS, bands="470M:608M:200k", find="idle", pick=4)
    assert (mhz(result, "busy"), len(result.picked), result.warnings) == (
        [470.1, 470.5, 471.1],
        4,
        [],
    )
    assert clearance_hz(result) >= 350e3
    assert min(c.heard_s for c in result.channels if c.verdict == "idle") >= 0.25
    assert all(c.verdict == "unknown" for c in result.channels if c.center_hz > 500e6)


def test_one_free_channel_is_listened_to_as_long_unless_listen_is_given(libiio):
    asked = {"bands": "470M:470.6M:200k", "find": "idle", "first": 1, "sample_rate_hz": "2.5M"}
    assert on_plutos(BEACONS, **asked)[0].found == [1]
    result, _ = on_plutos(Scene(), listen_s=0, **asked)
    assert result.channels[result.found[0]].heard_s < 0.01


def test_a_window_that_is_busy_throughout_is_not_listened_to(libiio):
    scene = Scene((Signal(471e6, 2e6, 20),))
    result, _ = on_plutos(scene, bands="470M:474M:200k", find="idle", pick=1, sample_rate_hz="2.5M")
    assert result.picked[0] > 472e6 and result.channels[0].heard_s < 0.02


@pytest.mark.parametrize(("seconds", "picks"), [(0.1, 0), (1, 1)])
def test_a_watch_picks_only_what_it_has_heard_for_long_enough(libiio, seconds, picks):
    result, _ = watch_plutos(Scene(), seconds, bands="470M:471M:200k", find="idle", pick=1)
    assert len(result.picked) == picks
    assert any("watch for longer" in warning for warning in result.warnings) == (not picks)
