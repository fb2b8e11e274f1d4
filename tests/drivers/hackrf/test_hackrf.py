"""A HackRF and an Airspy, over stand-ins for their libraries, natively and under SoapySDR."""

import ctypes
import signal
import subprocess
import sys
from collections import deque
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.hackrf import library
from ccs_drivers.hackrf.library import Transfer
from ccs_drivers.hackrf.stream import TRANSFER_BYTES, HackRFStream
from ccs_drivers.hackrf.sweep_plan import SweepRange, plan_sweeps
from ccs_drivers.radio.profile import load_profile
from tests.drivers.harness import CARRIERS_HZ, busy_mhz, strongest, wait_until

NATIVE, SOAPY = "hackrf:0", "soapy:driver=hackrf"
FIVE = [433.95, 512.35, 650.05, 777.75, 868.35]


def sees_tone(radio, center_hz):
    radio.tune(center_hz, 0)
    return strongest(radio.read(8192), radio.info.sample_rate_hz) is not None


@pytest.mark.parametrize(
    ("uri", "rate", "amplitude"), [(NATIVE, "20M", 3), (NATIVE, "10M", 300), (SOAPY, "20M", 300)]
)
def test_five_carriers_are_five_channels_with_the_amplifier_off(hackrf, uri, rate, amplitude):
    hackrf.set(FAKE_AMPLITUDE=amplitude)
    result = hackrf.scan(uris=[uri], bands="400M:900M:100k", sample_rate_hz=rate)
    assert (result.status, busy_mhz(result)) == ("decided", FIVE)


def test_attenuation_stops_before_quantisation_spurs_would_appear_as_signals(hackrf):
    hackrf.set(FAKE_AMPLITUDE=1500)
    result = hackrf.scan(uris=[NATIVE], bands="430M:440M:100k")
    assert busy_mhz(result) == [433.95]
    assert {channel.reason for channel in result.channels} == {None, "clipped"}


def test_an_overloaded_airspy_reports_only_its_one_carrier(airspy):
    airspy.set(FAKE_AMPLITUDE=3000)
    result = airspy.scan(uris=["soapy:driver=airspy"], bands="430M:438M:8k")
    assert result.status == "decided" and 433.916 in busy_mhz(result)
    assert len(busy_mhz(result)) <= 3


@pytest.mark.parametrize(
    ("trouble", "message"), [("unplug", "no answer"), ("repeat", "same buffer")]
)
def test_it_fails_and_comes_back(hackrf, trouble, message):
    radio = hackrf.open(NATIVE)
    assert sees_tone(radio, 431e6)
    hackrf.trouble(trouble)
    with pytest.raises(ReceiverFault, match=message):
        for _ in range(1000):
            radio.read(131072)
    if trouble == "unplug":
        with pytest.raises(ReceiverFault, match="cannot open it"):
            radio.reconnect()
    hackrf.trouble("")
    radio.reconnect()
    assert [sees_tone(radio, 300e6), sees_tone(radio, 431e6)] == [False, True]


def test_a_buffer_that_the_module_skips_is_never_returned(hackrf):
    radio = hackrf.open(SOAPY)
    hackrf.trouble("hurry")
    right = []
    for center_hz in (431e6, 300e6) * 400:  # a slow host gives up most reads
        if len(right) == 6:
            break
        radio.tune(center_hz, 0)
        try:
            block = radio.read(8192)
        except ReceiverFault:  # it may give up, but not be wrong
            radio.reconnect()
        else:
            right.append((strongest(block, 20e6) is not None) == (center_hz == 431e6))
    assert right == [True] * 6


def test_a_tune_that_fails_costs_only_its_channels_though_a_sweep_would_hide_it(hackrf):
    hackrf.set(FAKE_FAIL_HZ=870e6)
    result = hackrf.scan(uris=[NATIVE], bands="800M:900M:1M")
    unknown = [channel.center_hz for channel in result.channels if channel.verdict == "unknown"]
    assert (busy_mhz(result), len(unknown), min(unknown)) == ([868.5], 30, 870.5e6)


@pytest.mark.parametrize(("powered", "count"), [(False, 50), (True, 50), (False, 12)])
def test_a_sweep_gives_each_centre_its_own_settled_samples(hackrf, tmp_path, powered, count):
    hackrf.set(POWER_LOG=tmp_path / "power")
    hackrf.open(NATIVE, bias_tee=powered, ppm=3)
    even = [405.3e6 + 9.9e6 * step for step in range(count)]
    blocks = hackrf.run("list(held[0].sweep(centers))", centers=[100e6, *even, 2e9])
    swept = [block.center_hz for block in blocks]
    assert sorted(swept) == even and (swept == even or count < 32)  # so that none waits to be used
    for block in blocks:
        near = [hz for hz in CARRIERS_HZ if abs(hz - block.center_hz) < 5e6]
        if near:
            assert strongest(block, 20e6) == pytest.approx(near[0], abs=6e3)
    assert sees_tone(hackrf, 431e6)


def test_only_long_runs_of_even_steps_are_swept():
    los_hz = [5, *range(100, 1300, 100), 1350, *range(2000, 2550, 50), *range(3000, 3050, 10)]
    assert list(plan_sweeps(los_hz)) == [SweepRange(1, 100, 100, 12), SweepRange(14, 2000, 50, 11)]


def test_a_portapacks_start_up_delay_is_not_an_overrun(hackrf):
    hackrf.set(FAKE_START_MS=18)
    radio = hackrf.open(NATIVE, sample_rate_hz=20e6)
    assert [sees_tone(radio, hz) for hz in (431e6, 300e6) * 3] == [True, False] * 3


@pytest.mark.parametrize(
    ("delays_ms", "is_late"),
    [
        ([18] * 9, False),
        ([18, 18, 18, 18, 30, 24], False),
        ([18] * 5 + [36], True),
        ([45, 39, 32, 26], True),
    ],
)
def test_a_transfer_is_late_by_how_far_its_delay_exceeds_the_least(monkeypatch, delays_ms, is_late):
    clock = SimpleNamespace(monotonic=lambda: now_s)
    for module in "hackrf.stream", "radio.device":
        monkeypatch.setattr(f"ccs_drivers.{module}.time", clock)
    now_s, data = 0.0, ctypes.create_string_buffer(TRANSFER_BYTES)
    stream = HackRFStream(20e6, 0, deque())
    for number, delay_ms in enumerate(delays_ms, 1):
        now_s = number * TRANSFER_BYTES / 2 / 20e6 + delay_ms / 1e3
        stream.callback(Transfer(None, ctypes.addressof(data), len(data), len(data)))
    assert stream.is_broken == is_late


@pytest.mark.parametrize("uri", [NATIVE, SOAPY])
def test_the_first_samples_after_a_start_are_not_used(hackrf, uri):
    radio = hackrf.open(uri, sample_rate_hz=20e6)
    radio.tune(431e6, 0)
    assert strongest(radio.read(8192), 20e6) == pytest.approx(CARRIERS_HZ[0], abs=6e3)


@pytest.mark.parametrize(
    "old", [{"FAKE_API": 0x100}, {"FAKE_API": 0x102}, {"FAKE_API": 0x104}, {"FAKE_LIBRARY": "0.6"}]
)
def test_old_firmware_or_an_old_library_retunes_instead_of_sweeping_and_warns(hackrf, old):
    hackrf.set(**old)
    result = hackrf.scan(uris=[NATIVE], bands="400M:520M:100k")
    assert (result.status, busy_mhz(result)) == ("decided", FIVE[:2])
    assert ["2022.09" in warning for warning in result.warnings] == [True]


def test_an_old_library_is_given_time_to_stop_before_a_broken_stream_starts_again(hackrf):
    hackrf.set(FAKE_LIBRARY="0.6")
    radio = hackrf.open(NATIVE)
    assert sees_tone(radio, 431e6)
    wait_until(lambda: hackrf.run("held[0].device._running.is_broken"))  # as nobody reads it
    assert sees_tone(radio, 431e6)


@pytest.mark.parametrize(("version", "numbers"), [("0.10.0", (0, 10)), ("0.6", (0, 6))])
def test_a_librarys_version_is_compared_by_its_numbers(monkeypatch, version, numbers):
    stub = SimpleNamespace(hackrf_library_version=version.encode)
    monkeypatch.setattr(library, "libhackrf", lambda: stub)
    assert library.version()[:2] == numbers


@pytest.mark.parametrize(("board", "name"), [(2, "hackrf"), (4, "hackrf"), (5, "hackrf-pro")])
@pytest.mark.parametrize("uri", [NATIVE, SOAPY])
def test_each_board_gets_its_profile_and_accurate_gain_steps(hackrf, uri, board, name):
    hackrf.set(FAKE_BOARD=board)
    radio = hackrf.open(uri)
    assert hackrf.run("held[0].profile.name") == name
    levels_db = []
    for attenuation_db in -16, -8, 0:
        radio.tune(300e6, attenuation_db)
        levels_db.append(10 * np.log10(radio.read(16384).samples.var()) + attenuation_db)
    assert np.ptp(levels_db) < 0.7


@pytest.mark.parametrize("board", [2, 5])
def test_the_floor_step_at_a_mixer_edge_is_not_a_signal(hackrf, board):
    hackrf.set(FAKE_BOARD=board)
    result = hackrf.scan(uris=[NATIVE], bands="2100M:2800M:1M")
    assert {channel.verdict for channel in result.channels} == {"idle"}


def test_a_pro_keeps_its_amplifier_off_up_to_the_gain_at_which_a_one_does():
    profile = load_profile("hackrf-pro")
    stages = [profile.quirks.stage_values(profile.gain_at(1e9, db)) for db in range(117)]
    assert {values["LNA"] for values in stages} == {0, 16, 32}
    assert [bool(values["AMP"]) for values in stages] == [False] * 103 + [True] * 14


def test_the_amplifier_is_the_last_stage_to_rise():
    profile = load_profile("hackrf")
    assert profile.gain_steps_db == (*range(0, 103, 2), 116)
    for gain_db in profile.gain_steps_db:
        values = profile.quirks.stage_values(gain_db)
        assert sum(values.values()) == gain_db and values["LNA"] % 8 == values["VGA"] % 2 == 0
        assert bool(values["AMP"]) == (gain_db == 116)


@pytest.mark.parametrize("uri", [NATIVE, SOAPY])
def test_power_and_the_amplifier_come_back_after_each_stop(hackrf, uri, tmp_path):
    hackrf.set(POWER_LOG=(log := tmp_path / "power"))
    radio = hackrf.open(uri, bias_tee=True, gain_db=116)
    for center_hz in 100e6, 200e6:
        hackrf.run("list(held[0].sweep([n * 1e7 for n in range(10, 22)]))")
        radio.tune(center_hz, 0)
        radio.read(1024)
        assert {"amp 1", "antenna 1"} <= set(log.read_text().rpartition("stop 0")[2].splitlines())
    radio.close()
    assert "antenna 0" in log.read_text().rpartition("antenna 1")[2]


def test_the_antennas_power_goes_off_when_the_command_is_ended(hackrf_env, tmp_path):
    (log := tmp_path / "power").touch()
    argv = [Path(sys.executable).with_name("ccs-scan"), "--backend=hackrf", "--uri", NATIVE]
    argv += ["-f", "433M:434M:100k", "--watch", "--bias-tee", "--publish=off"]
    with subprocess.Popen(argv, env=hackrf_env | {"POWER_LOG": str(log)}) as scan:
        try:
            wait_until(lambda: "antenna 1" in log.read_text())
        finally:
            scan.send_signal(signal.SIGTERM)
    assert "antenna 0" in log.read_text().rpartition("antenna 1")[2]
