import io
import re
import signal
import subprocess
import sys
import time
from configparser import ConfigParser
from pathlib import Path

import pytest

from ccs_drivers.emulator import Board, Emulator, Fault, Scene, Signal
from ccs_drivers.pluto import discovery, link
from ccs_drivers.pluto.calibration_file import CALIBRATIONS
from ccs_drivers.radio.clock_file import CLOCKS
from ccs_hw.cli.pluto import main

NARROW = ("-f", "895M:905M")


@pytest.fixture(autouse=True)
def nothing_on_usb(monkeypatch):
    monkeypatch.setattr(discovery, "usb_boards", dict)


@pytest.fixture
def run(libiio, capsys):
    def run_on(boards, *args, signals=()):
        with Emulator(Scene(signals, boards, time_scale=0)) as emulator:
            status = main([*args, *(f"--uri={uri}" for uri in emulator.uris)])
        return status, *capsys.readouterr()

    return run_on


def test_help_shows_examples_and_imports_nothing_heavy():
    script = """
import sys
from ccs_hw.cli.pluto import main
try:
    main(["--help"])
finally:
    assert not {"scipy", "adi", "iio"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0 and "ccs-pluto emulate --count 3" in done.stdout


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_emulate_prints_a_uri_a_line_and_serves_until_it_is_stopped(libiio, capsys, stop):
    argv = [Path(sys.executable).with_name("ccs-pluto"), "emulate", "--count", "2"]
    with subprocess.Popen(
        argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            uris = [server.stdout.readline().strip() for _ in range(2)]
            assert main(["list", *(f"--uri={uri}" for uri in uris)]) == 0
        finally:
            server.send_signal(stop)
        rest, description = server.communicate(timeout=60)
    assert capsys.readouterr().out.count("Emulated PlutoSDR") == 2
    assert (server.returncode, rest) == (0, "")
    assert "868.5 MHz  20 dB in 600 kHz" in description


def test_list_shows_boards_by_serial_and_names_a_dead_one(run):
    boards = Board(serial="b", wide=True), Board(serial="a"), Board(faults=(Fault("unplug"),))
    status, out, err = run(boards, "list")
    rows = [line.split() for line in out.splitlines()[1:]]
    assert [(row[0], row[2], row[3]) for row in rows] == [
        ("a", "ad9363", "325"),
        ("b", "ad9364", "70"),
    ]
    assert status == 1 and "connection refused" in err


def test_list_with_no_board_says_what_to_check(capsys):
    assert main(["list"]) == 1
    assert "no Pluto was found on USB; check the cable" in capsys.readouterr().err


def test_check_passes_a_healthy_board(run):
    status, out, _ = run((Board(serial="s1"),), "check", *NARROW)
    assert status == 0 and "serial s1" in out and "pyadi-iio" in out
    for line in "stale buffers  none", "floor          3.", "clipping       none":
        assert f"ok    {line}" in out


def test_check_says_what_to_fix(run):
    board = Board(dc_counts=300, gain_offset_db=-15, missing=("buffers_count",))
    loud = (Signal(950e6, 1e6, 90),)
    status, out, _ = run((board,), "check", "-f", "800M:960M", signals=loud)
    assert status == 0
    for subject in "stale buffers", "floor", "DC offset", "clipping":
        assert f"warn  {subject}" in out
    assert "fix: lower --gain" in out


def test_check_fails_a_board_with_stale_or_short_buffers(run, monkeypatch):
    monkeypatch.setattr(link.IioLink, "try_kernel_blocks", lambda *_: True)
    status, out, _ = run((Board(), Board(faults=(Fault("short"),))), "check", *NARROW)
    assert status == 1
    assert "FAIL  stale buffers  old samples" in out and "returns short buffers" in out


def test_check_reports_leftover_state_iiod_1_a_low_gain_and_a_spurious_response(run):
    board = Board(left=("lo_off", "tracking_off"), iiod=1, harmonics=True, gain_offset_db=-18)
    signals = Signal(2703e6, 1e6, 55), Signal(870e6, 2e6, 30)
    status, out, _ = run((board,), "check", "-f", "860M:920M", signals=signals)
    assert status == 0 and "ok    stale buffers  none" in out
    assert "the receiver's LO off, image tracking off, DC tracking off" in out
    assert "1.0; a stale block" in out and "within 25 ppm, or 23 kHz at 920 MHz" in out
    assert re.search("costs [34] dB of sensitivity", out)
    assert out.count("from 3 times the LO") == out.count("times the LO") == 1


def test_check_does_not_report_a_real_signal_as_spurious(libiio, capsys):
    assert main(["check", "--uri", "emulator:", "-f", "860M:960M"]) == 0
    assert "warn" not in capsys.readouterr().out


def test_check_reports_a_board_that_another_program_uses_or_changes(libiio, capsys, monkeypatch):
    import adi

    with Emulator(Scene(time_scale=0)) as emulator:
        argv, sdr = ["check", "--uri", emulator.uris[0], *NARROW], adi.Pluto(emulator.uris[0])
        sdr.rx()
        assert main(argv) == 1 and "another program is using it" in capsys.readouterr().out
        sdr.rx_destroy_buffer()
        refill = link.IioLink.refill

        def interfere(self):
            if emulator.boards[0].counters.blocks == 3:
                sdr.rx_lo = 2_000_000_000
            return refill(self)

        monkeypatch.setattr(link.IioLink, "refill", interfere)
        assert main(argv) == 0
    assert "warn  shared         another program changed its frequency" in capsys.readouterr().out


@pytest.mark.parametrize("carrier", [True, False])
def test_clock_measures_each_board_afresh_and_stores_it_by_serial(run, carrier):
    boards = Board(serial="a", ppm=23), Board(serial="b", ppm=-8.5), Board(missing=("hw_serial",))
    signals = Signal(866.00625e6, 8e3, 25, carrier), Signal(866.5e6, 200e3, 40)
    for used in boards, boards[:1]:
        status, out, _ = run(used, "clock", "--reference", "866.00625M", signals=signals)
        assert status == 0 and ("so give -p ip:" in out) == (len(used) > 1)
        stored = {clock.serial: clock.ppm for clock in CLOCKS.read()}
        assert stored == pytest.approx({"a": 23, "b": -8.5}, abs=0.2)


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        ((), "no carrier"),
        ((Signal(866e6, 200e3, 25),), "too wide"),
        ((Signal(866e6, 8e3, 25, True), Signal(866.025e6, 8e3, 24, True)), "several signals"),
    ],
)
def test_clock_stores_nothing_without_one_clear_carrier(run, signals, message):
    status, _, err = run((Board(),), "clock", "--reference", "866M", signals=signals)
    assert (status, CLOCKS.read()) == (1, []) and message in err


def test_a_mistyped_reference_does_not_replace_a_stored_clock(run):
    boards, signals = (Board(serial="a", ppm=10),), (Signal(866e6, 8e3, 25, True),)
    for reference in "866M", "866.05M":
        status, out, _ = run(boards, "clock", "--reference", reference, signals=signals)
        assert [clock.ppm for clock in CLOCKS.read()] == pytest.approx([10], abs=0.2)
    assert status == 0 and "ppm is kept" in out


def test_calibrate_stores_each_board_that_has_a_serial(run):
    boards = Board(serial="a"), Board(missing=("hw_serial",)), Board(serial="b")
    status, out, err = run(boards, "calibrate", "-g", "50", "--sample-rate", "5M", *NARROW)
    stored = [(c.serial, c.gain_db, c.sample_rate_hz) for c in CALIBRATIONS.read()]
    assert stored == [("a", 50, 5e6), ("b", 50, 5e6)]
    assert "a: 893 MHz to 907 MHz at 50 dB and 5 MS/s" in out
    assert status == 1 and "has no serial" in err


@pytest.mark.parametrize(
    ("typed", "flags", "status"), [("", [], 130), ("\n", [], 0), ("", ["-y"], 0)]
)
def test_calibrate_asks_about_the_antenna_on_a_terminal(run, monkeypatch, typed, flags, status):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})
    monkeypatch.setattr(sys, "stdin", terminal(typed))
    result, _, err = run((Board(),), "calibrate", *flags, *NARROW)
    assert (result, "antenna off" in err) == (status, not flags)
    assert len(CALIBRATIONS.read()) == (status == 0)


def test_a_calibration_that_is_stopped_stores_nothing_and_releases_the_boards(libiio):
    with Emulator(Scene(), count=2) as emulator:
        argv = [Path(sys.executable).with_name("ccs-pluto"), "calibrate", "--yes"]
        with subprocess.Popen([*argv, *(f"--uri={uri}" for uri in emulator.uris)]) as process:
            while process.poll() is None and emulator.boards[1].counters.blocks < 3:
                time.sleep(0.01)
            process.terminate()
        assert (process.returncode, CALIBRATIONS.read()) == (130, [])
        assert not any(board.counters.blocks > 400 for board in emulator.boards)


@pytest.mark.parametrize("name", ["check", "calibrate"])
def test_a_range_that_the_board_does_not_reach_is_refused(run, name):
    status, _, err = run((Board(),), name, "-f", "88M:108M")
    assert status == 2 and "reaches 325 MHz to 3800 MHz" in err


def test_setup_gives_each_board_a_subnet_and_overwrites_nothing(tmp_path, capsys):
    argv = ["setup", "--count", "3", "--output", str(tmp_path)]
    assert main(argv) == 0
    out = capsys.readouterr().out
    assert "fw_setenv attr_val ad9364" in out
    assert "CCS_PLUTO_URIS=ip:192.168.2.1,ip:192.168.3.1,ip:192.168.4.1" in out
    config, path = ConfigParser(), tmp_path / "pluto3" / "config.txt"
    config.read(path)
    assert dict(config["NETWORK"]) == {
        "hostname": "pluto3",
        "ipaddr": "192.168.4.1",
        "ipaddr_host": "192.168.4.10",
        "netmask": "255.255.255.0",
    }
    path.write_text("mine")
    assert (main(argv), path.read_text()) == (2, "mine")


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ([], "required: COMMAND"),
        (["emulate", "--count", "0"], "cannot emulate 0 boards"),
        (["emulate", "absent.yaml"], "cannot read absent.yaml"),
        (["setup", "--count", "999"], "cannot set up 999 boards"),
        (["calibrate", "-f", "960M:860M"], "is not a range"),
        (["clock", "--reference", "866"], "not a carrier frequency"),
        (["check", "--uri", "rtltcp:127.0.0.1:1"], "is not a Pluto"),
        (["check", "--gain", "loud"], "'loud' is not a level"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(capsys, argv, message):
    handler = signal.getsignal(signal.SIGINT)
    assert main(argv) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and signal.getsignal(signal.SIGINT) is handler
