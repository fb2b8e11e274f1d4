"""Boards that fail in the middle of a scan."""

import threading
from dataclasses import replace

import pytest

from ccs_drivers.emulator import Emulator, load_scene
from ccs_hw import FaultEvent, LookEvent, Settings, StartEvent, run_scan
from ccs_hw.scan import runner
from tests.scan.harness import BUILT_IN, mhz, of_kind

pytestmark = pytest.mark.usefixtures("libiio")


def scan_with(inject_faults, count, **settings):
    """`inject_faults(event, boards, stop)` sees each event."""
    events, stop = [], threading.Event()
    with Emulator(replace(load_scene(), time_scale=0), count=count) as emulator:

        def follow(event):
            events.append(event)
            inject_faults(event, emulator.boards, stop)

        settings = Settings(backend="pluto", uris=emulator.uris, timeout_s=60, **settings)
        result = run_scan(settings, on_event=follow, stop=stop)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("ccs")]
    return result, events


@pytest.mark.parametrize("kind", ["unplug", "hang", "late", "short", "repeat"])
def test_the_other_boards_replace_a_board_that_fails(kind):
    def inject_faults(event, boards, stop):
        if isinstance(event, LookEvent) and event.receiver == 0 and event.window is not None:
            boards[0].inject(kind)
        if isinstance(event, FaultEvent) and kind in ("hang", "late"):
            boards[0].inject("unplug")  # spares the test a second timeout

    result, events = scan_with(inject_faults, 2, bands="400M:1200M:1M")
    assert (result.status, mhz(result, "busy")) == ("decided", BUILT_IN)
    assert [(f.receiver, f.kind) for f in of_kind(events, FaultEvent)] == [(0, "failed")]
    for window in of_kind(events, StartEvent)[0].windows:  # only a find is measured a second time
        channels = [result.channels[index] for index in window.channels]
        assert channels[0].looks == 1 + any(channel.verdict == "busy" for channel in channels)


@pytest.mark.parametrize("kind", ["unplug", "repeat"])
def test_when_the_last_board_fails_what_is_known_is_kept(kind, monkeypatch):
    monkeypatch.setattr(runner, "GRACE_S", 1.2)

    def inject_faults(event, boards, stop):
        if isinstance(event, LookEvent) and event.window == 1:
            boards[0].inject(kind)

    result, events = scan_with(inject_faults, 1)
    assert (result.status, mhz(result, "busy")) == ("failed", BUILT_IN[:2])
    assert len(mhz(result, "unknown")) >= 100 - 48
    assert [fault.kind for fault in of_kind(events, FaultEvent)] == ["failed"]


def test_the_only_board_may_come_back_and_finish_the_scan():
    def inject_faults(event, boards, stop):
        if isinstance(event, LookEvent) and event.window == 2:
            boards[0].inject("unplug")
        if isinstance(event, FaultEvent):
            boards[0].clear()

    result, events = scan_with(inject_faults, 1)
    assert (result.status, mhz(result, "busy")) == ("decided", BUILT_IN)
    assert [fault.kind for fault in of_kind(events, FaultEvent)] == ["failed", "recovered"]


def test_a_board_rejoins_a_watch():
    seen = []

    def inject_faults(event, boards, stop):
        if isinstance(event, FaultEvent):
            seen.append(event.kind)
            boards[1].clear()
        elif isinstance(event, LookEvent) and event.receiver == 1 and event.channels:
            stop.set() if seen else boards[1].inject("unplug")

    scan_with(inject_faults, 2, watch=True, bands="430M:440M:1M", sample_rate_hz="2.5M")
    assert seen == ["failed", "recovered"]
