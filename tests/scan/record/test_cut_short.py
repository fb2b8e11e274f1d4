"""A saved file says so when the start or the end of its transmission was not received."""

import threading

import numpy as np
import pytest

from ccs_hw import LookEvent, SavedEvent, Settings, run_scan
from tests.scan.harness import of_kind, scan
from tests.scan.record.made_up import fm, recorded, sigmf, synthesise

RATE_HZ = 250e3
CALL = fm(1000, 2000)


def keyed(times_s):
    """On for 30 ms and off for 20 ms, which is too short a pause to end a transmission."""
    return CALL(times_s) * (times_s % 0.05 < 0.03)


def says_whole(events, folder):
    """Returns whether the file names, the annotation and the event say whole. They must agree."""
    [event], [path] = of_kind(events, SavedEvent), folder.glob("*.sigmf-meta")
    names = {"_part" not in file.path.rpartition("/")[2] for file in event.files}
    [said] = names | {event.whole, sigmf(path)[0]["annotations"][0]["ccs:whole"]}
    return said


def save(folder, samples, rate_hz=RATE_HZ, **settings):
    outputs = {"save": folder / "out", "save_as": ["iq", "fm"]}
    _, events = scan(recording=recorded(folder, samples, rate_hz), **outputs, **settings)
    return says_whole(events, folder / "out")


@pytest.mark.parametrize("channels", [10, 100, 1000])
@pytest.mark.parametrize("how", [{"listen_s": 0.5}, {"listen_s": 0.613}, {"first": 1}], ids=str)
def test_a_scan_that_stops_early_cuts_a_call_short(tmp_path, how, channels):
    samples = synthesise(RATE_HZ, 1.5, (50e3, 0.25, 1.3, CALL))
    assert not save(tmp_path, samples, channels=channels, **how)


@pytest.mark.parametrize("watch", [False, True])
@pytest.mark.parametrize(
    ("start_s", "seconds", "baseband", "is_whole"),
    [
        (0.0, 0.8, CALL, False),
        (0.2, 0.45, CALL, False),
        (0.2, 0.445, keyed, False),
        (0.05, 0.55, CALL, True),
    ],
)
def test_a_recording_may_begin_or_end_within_a_call(
    tmp_path, start_s, seconds, baseband, is_whole, watch
):
    samples = synthesise(RATE_HZ, 0.8, (50e3, start_s, 0.5, baseband))[: round(seconds * RATE_HZ)]
    assert save(tmp_path, samples, watch=watch) == is_whole


@pytest.mark.parametrize(("seconds", "is_whole"), [(0.09, False), (0.15, True)])
def test_a_wide_signal_with_short_margins_follows_the_same_rule(tmp_path, seconds, is_whole):
    def chirps(times_s):
        return np.exp(2j * np.pi * 3e6 * (times_s % 1e-4 - 5e-5) ** 2 / 2e-4)

    samples = synthesise(8e6, 0.15, (1.5e6, 0.05, 0.1, chirps))[: round(seconds * 8e6)]
    assert save(tmp_path, samples, 8e6) == is_whole


@pytest.mark.parametrize("watch", [False, True])
def test_ctrl_c_or_a_timeout_cuts_a_call_short(tmp_path, watch):
    path = recorded(tmp_path, synthesise(RATE_HZ, 3, (50e3, 0.2, 2.8, CALL)), RATE_HZ)
    events, stop = [], threading.Event()

    def follow(event):
        events.append(event)
        if isinstance(event, LookEvent) and event.at_s > 1.2:
            stop.set()

    settings = Settings(recording=path, watch=watch, save=tmp_path / "out")
    run_scan(settings, on_event=follow, stop=stop)
    assert not says_whole(events, tmp_path / "out")
