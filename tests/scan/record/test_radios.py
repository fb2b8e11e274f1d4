"""Saving from radios, which have other windows to visit and lose samples."""

import dataclasses
import threading
import time
from datetime import datetime
from pathlib import Path

import msgspec
import numpy as np
import pytest

from ccs_drivers.emulator import Emulator, Scene, Signal
from ccs_hw import IqBlock, LookEvent, ReceiverInfo, SavedEvent, Settings, run_scan
from ccs_hw.api import hook
from ccs_hw.formats.saved.folder import Folder
from ccs_hw.scan.record import spool_pool, transmissions
from ccs_hw.scan.record.dates import PipeDates
from ccs_hw.scan.schedule import holds
from tests.events.script import Script
from tests.scan.harness import of_kind
from tests.scan.record.made_up import fm, rows, sigmf, sound, synthesise
from tests.scan.stepped_radios import Sender, watch

FOUR_WINDOWS = {"bands": "100M:103.2M:100k", "save": "unused"}


def windows(events, start_s, end_s):
    return {e.window for e in of_kind(events, LookEvent) if start_s < e.at_s < end_s}


def test_one_radio_stays_on_a_call_and_reports_the_missed_revisits():
    result, events = watch([Sender(101.25e6, 60e3, 20, [(1, 3)])], 4, **FOUR_WINDOWS)
    assert windows(events, 1.2, 3.1) == {1} and len(windows(events, 3.5, 4)) == 4
    assert 2 < result.longest_gap_s < 2.6 and result.heard_share < 0.12
    assert "stayed for --save" in result.warnings[0]
    assert max(c.occupancy for c in result.channels) == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("policy", ["ccs-plus", "sweep"])
def test_another_radio_takes_over_its_windows(policy):
    result, events = watch(
        [Sender(101.25e6, 60e3, 20, [(0.5, 3)])], 2.5, radios=2, policy=policy, **FOUR_WINDOWS
    )
    looks = [e for e in of_kind(events, LookEvent) if e.at_s > 1 and e.window == 1]
    assert len({e.receiver for e in looks}) == 1 and sum(e.heard_s for e in looks) > 1.1
    assert result.longest_gap_s < 1 and result.warnings == []


@pytest.mark.parametrize(("start_s", "left_s"), [(0, 0.5), (1, 2)])
def test_an_endless_carrier_does_not_hold_the_radio_for_ever(monkeypatch, start_s, left_s):
    monkeypatch.setattr(holds, "MAX_STAY_S", 1.0)
    monkeypatch.setattr(holds, "SAMPLE_S", 0.5)
    _, events = watch([Sender(101.25e6, 60e3, 20, [(start_s, 99)])], 3.3, **FOUR_WINDOWS)
    assert windows(events, left_s - 0.3, left_s) == {1}
    assert all(len(windows(events, s, s + 0.3)) == 4 for s in np.arange(left_s + 0.6, 3, 0.1))


class Radio:
    """Delivers one window as fast as it is read, and loses 0.2 s at each of `losses_s`."""

    info = ReceiverInfo(name="r", sample_rate_hz=250e3, span_hz=200e3, reach_hz=((144e6, 146e6),))

    def __init__(self, seconds, *senders, losses_s=()):
        self.samples, self.losses_s = synthesise(250e3, seconds + 1, *senders), list(losses_s)
        self.seconds, self.at, self.ended = seconds, 0, threading.Event()

    def tune(self, center_hz, attenuation_db):
        self.center_hz, self.gapless = center_hz, False

    def read(self, count):
        if self.losses_s and self.at / 250e3 > self.losses_s[0]:
            self.at, self.losses_s, self.gapless = self.at + 50_000, self.losses_s[1:], False
        if self.at / 250e3 > self.seconds:
            self.ended.set()
            time.sleep(0.2)
        start_s, self.at = self.at / 250e3, self.at + count
        turn = np.exp(
            2j * np.pi * (145e6 - self.center_hz) / 250e3 * np.arange(self.at - count, self.at)
        )
        samples = (self.samples[self.at - count : self.at] * turn).astype(np.complex64)
        block = IqBlock(samples, self.center_hz, start_s, self.gapless)
        self.gapless = True
        return dataclasses.replace(block, read_at=1.8e9 + self.at / 250e3)

    def close(self):
        pass


@pytest.fixture
def listen(tmp_path, monkeypatch):
    """Runs a watch, with the radio's sample clock in place of the wall clock."""

    def listen(radio, **settings):
        monkeypatch.setattr(
            "ccs_hw.scan.session.Session.seconds", property(lambda _: radio.at / 250e3)
        )
        outputs = {"save": tmp_path / "out", "transmissions": tmp_path / "list.csv"}
        settings = Settings(bands="144.9M:145.1M:25k", watch=True, **outputs, **settings)
        events = []
        return run_scan(
            settings, receivers=[radio], stop=radio.ended, on_event=events.append
        ), events

    return listen


CALL = 62.5e3, 0.5, 2.0, fm(1000, 2000)


def test_lost_samples_are_reported_and_the_gap_keeps_its_length(listen, tmp_path):
    _, events = listen(Radio(2.5, CALL, losses_s=[1.2]), save_as=["iq", "fm", "cu8"])
    [event], folder = of_kind(events, SavedEvent), tmp_path / "out"
    assert not event.whole and event.lost_s == pytest.approx(0.2, abs=0.001)
    assert all("_gaps" in file.path for file in event.files)
    meta, samples, rate_hz = sigmf(*folder.glob("*-meta"))
    first, second = meta["captures"]
    dates = [datetime.fromisoformat(c["core:datetime"]).timestamp() for c in (first, second)]
    assert dates[0] == pytest.approx(1.8e9 + 0.4, abs=0.01)
    assert dates[1] - dates[0] == pytest.approx(second["core:sample_start"] / rate_hz + 0.2, 1e-3)
    assert len(samples) / rate_hz == pytest.approx(1.5, abs=0.02)
    values, rate_hz = sound(*folder.glob("*.wav"))
    assert (len(values) / rate_hz, (values == 0).sum() / rate_hz) == pytest.approx(
        (1.5, 0.2), abs=0.02
    )
    assert next(folder.glob("*.cu8")).stat().st_size / 500e3 == pytest.approx(1.7, abs=0.02)


def test_an_endless_carrier_gets_one_file_while_it_is_still_on(listen, tmp_path, monkeypatch):
    monkeypatch.setattr(transmissions, "MAX_FILE_S", 1.5)
    _, events = listen(Radio(6.5, (62.5e3, 0.5, 7.4, fm(1000, 2000))))
    [event], [row] = of_kind(events, SavedEvent), rows(tmp_path / "list.csv")
    assert event.end_s - event.start_s == pytest.approx(1.5, abs=0.06) and not event.whole
    assert "_part_" in row["file"]
    assert row["file"] == event.files[0].path and float(row["duration_s"]) > 5.9


@pytest.mark.parametrize(("max_samples", "is_whole"), [(10**9, True), (10**4, False)])
def test_a_long_call_is_cut_only_if_it_is_large_too(listen, monkeypatch, max_samples, is_whole):
    monkeypatch.setattr(spool_pool, "LARGE_SPOOL_S", 1.5)
    monkeypatch.setattr(spool_pool, "LARGE_SPOOL_SAMPLES", max_samples)
    _, events = listen(Radio(5, (62.5e3, 0.5, 4.5, fm(1000, 2000))))
    assert [event.whole for event in of_kind(events, SavedEvent)] == [is_whole]


def test_a_full_disk_costs_one_warning(listen, tmp_path, monkeypatch):
    monkeypatch.setattr(Folder, "draft", lambda _: Path("/dev/full").open("r+b", buffering=0))  # noqa: SIM115
    result, _ = listen(Radio(2.5, CALL))
    assert len(result.warnings) == 1 and "No space left" in result.warnings[0]
    assert [row["file"] for row in rows(tmp_path / "list.csv")] == [""]
    assert list(tmp_path.glob("out/*")) == []


def test_a_stalled_disk_costs_samples_and_a_warning_while_the_scan_goes_on(listen, monkeypatch):
    radio, draft = Radio(4.5, CALL), Folder.draft

    def stalled(folder):
        assert not radio.at or radio.ended.wait(60)
        return draft(folder)

    monkeypatch.setattr(Folder, "draft", stalled)
    monkeypatch.setattr(spool_pool, "MAX_BUFFERED_SAMPLES", 300_000)
    result, events = listen(radio)
    assert "cannot keep up" in result.warnings[0] and not of_kind(events, SavedEvent)[0].whole


def test_a_slow_or_failing_hook_costs_a_warning(monkeypatch, tmp_path):
    monkeypatch.setattr(hook, "SLOW_HOOK_S", 0.05)
    wait = f"sh -c 'until test -e {tmp_path}/go; do sleep 0.02; done; exit 3'"
    slow = threading.Event()
    run = hook.Hook(wait, lambda warning: (warnings.append(warning), slow.set()))
    warnings = []
    run(tmp_path / "a.wav")
    assert slow.wait(60)
    (tmp_path / "go").touch()
    run.close()
    assert "is slow" in warnings[0] and "status 3" in warnings[1]


@pytest.mark.parametrize(("speed", "date"), [(1, pytest.approx(1.8e9 + 1, abs=0.01)), (3, None)])
def test_a_pipe_is_dated_only_if_it_stays_in_step_with_the_clock(speed, date):
    script, dates = Script(), PipeDates()
    for _ in range(50):
        look = script.look(heard_s=0.1)
        dates(msgspec.structs.replace(look, time=1.8e9 + look.at_s / speed))
    assert dates.time_at(1) == date


def test_a_pluto_that_hops_keeps_most_of_a_call_in_one_file(libiio, tmp_path):
    stop = threading.Event()
    with Emulator(Scene((Signal(446.1e6, 12e3, 25, on_s=1, off_s=5),))) as emulator:
        band = {"bands": "440M:450M:25k", "sample_rate_hz": "2.5M", "uris": emulator.uris}
        settings = Settings(watch=True, save=tmp_path, timeout_s=30, **band)
        run_scan(settings, stop=stop, on_event=lambda e: isinstance(e, SavedEvent) and stop.set())
    meta, samples, rate_hz = sigmf(*tmp_path.glob("*-meta"))
    # A busy host loses some, and the file must then say so.
    assert len(samples) / rate_hz + meta["annotations"][0]["ccs:lost_s"] > 2.5
