"""ccs-scan as a user runs it."""

import json
import os
import pty
import signal
import socket
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zmq

from ccs_drivers.emulator import Board, Emulator, Fault, load_scene
from ccs_hw.cli.scan import main

SCAN = [Path(sys.executable).with_name("ccs-scan"), "--publish", "off"]


@pytest.fixture
def ccs_scan(monkeypatch, capsys, tmp_path):
    """Runs it in this process, in an empty folder. Returns the status and both streams."""
    monkeypatch.chdir(tmp_path)
    before = signal.getsignal(signal.SIGTERM)

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["ccs-scan", "--publish", "off", *map(str, args)])
        return main(), *capsys.readouterr()

    yield run
    signal.signal(signal.SIGTERM, before)


def test_the_summary_gives_frequency_snr_error_bound_and_retunes(ccs_scan):
    status, out, err = ccs_scan("--seed", 1, "--targets", 1)
    assert (status, err) == (0, "")
    for said in ("Found 1 busy channel among 100", " MHz ", " dB ", "at most 0.001", "retunes"):
        assert said in out


def test_a_watch_for_idle_channels_prints_what_is_free(ccs_scan):
    flags = "--channels 10 --plant 9 --find idle --watch --churn 0 --timeout 2 --seed 1"
    out = ccs_scan(*flags.split())[1]
    assert out.count("90 MHz free now: ") == 1 and "90 MHz is free, in " in out


def test_a_recording_shows_its_levels_and_transmissions(ccs_scan):
    index = np.arange(100_000)
    tone = 0.1 * np.exp(0.2j * np.pi * index) * (index % 50_000 // 10_000 == 2)
    noise = np.random.default_rng(1).normal(0, 0.02, (len(index), 2)) @ [1, 1j]
    (tone + noise).astype("c8").tofile("a_100M_100k.cf32")
    lines = ccs_scan("a_100M_100k.cf32", "--channels", 5, "--dbm-offset", -30)[1].splitlines()
    rows = [line.split() for line in lines[lines.index("2 transmissions:") + 3 :][:2]]
    assert [float(row[0]) for row in rows] == pytest.approx([0.2, 0.7], abs=0.01)
    assert [(round(float(row[-2])), row[-1]) for row in rows] == [(-50, "dBm")] * 2


def test_json_has_the_documented_fields(ccs_scan):
    result = json.loads(ccs_scan("--seed", 1, "--first", 1, "--plant", 50, "--json")[1])
    assert (result["status"], result["policy"], result["error_bound"]) == (
        "decided",
        "ccs-plus",
        1e-3,
    )
    assert set(result["found"]) <= set(result["truth"])
    last = {"index": 99, "name": None, "center_hz": 959500000, "width_hz": 1000000}
    last |= {"verdict": "unknown", "snr_db": None, "llr": None, "looks": 0}
    assert last.items() <= result["channels"][99].items()


@pytest.mark.parametrize(
    ("args", "said"),
    [
        ("--channels 0", "--channels"),
        ("--channels 1e12", "2,000,000"),
        ("--channels nowhere.csv", "nowhere.csv"),
        ("-f 960M:860M", "LOW must be below HIGH"),
        ("-f 1M:2M:5M", "width"),
        ("-f 1M:2M:1k --channels 5", "give one"),
        ("--ignore 1M:2G", "no channel"),
        ("--error 1", "--error"),
        ("--error nan", "--error"),
        ("--targets 101", "100 channel"),
        ("--targets 1 --first 1", "give one"),
        ("--receivers 0", "--receivers"),
        ("--policy best", "ccs-plus"),
        ("--policy ccs", "ccs-plus"),
        ("--sigma-g 1", "too close"),
        ("--listen 5x", "duration"),
        ("--watch --first 1", "--watch"),
        ("--backend replay", "--recording"),
        ("--backend sim --recording x.cu8", "--backend replay"),
        ("--backend pluto --uri ip:127.0.0.1:1 --min-snr -9", "SNR wall"),
        ("--dashboard", "--publish"),
        ("--record finds", "IQ"),
        ("--csv no/such/folder.csv", "folder.csv"),
        ("--csv same --journal same", "also"),
        ("--colour", "--colour"),
    ],
)
def test_bad_input_is_one_line_and_exit_2_and_leaves_no_file(ccs_scan, tmp_path, args, said):
    status, out, err = ccs_scan(*args.split())
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert said in err
    assert list(tmp_path.iterdir()) == []


def test_flags_win_over_the_config_file(ccs_scan):
    Path("a.yaml").write_text("band: [1M:2M:100k]\ntargets: 2\nerror: 1e-2\njson: yes\nseed: 1\n")
    result = json.loads(ccs_scan("--config", "a.yaml", "--first", 1, "--channels", 4)[1])
    assert (len(result["channels"]), len(result["found"]), result["error_bound"]) == (4, 1, 0.01)


def test_an_output_never_replaces_an_input(ccs_scan):
    Path("list.csv").write_text(text := "name,frequency\na,100M\n")
    assert ccs_scan("--channels", "list.csv", "--csv", "./list.csv")[0] == 2
    assert Path("list.csv").read_text() == text


@pytest.mark.parametrize("mode", [[], ["--json"], ["--watch", "--timeout", "0.3"]], ids=str)
def test_names_reach_the_output_without_their_escape_codes(ccs_scan, mode):
    Path("list.csv").write_text("name,frequency\nTower \x1b[2J\x9b,118.1M\n", encoding="utf-8")
    _, out, _ = ccs_scan("--channels", "list.csv", *mode)
    assert "Tower" in out
    assert not {"\x1b", "\x9b"} & set(out)


def test_a_timeout_gives_what_is_known_and_exit_3(ccs_scan):
    status, out, _ = ccs_scan("--sigma-g", 1.001, "--timeout", "100ms", "--json")
    assert (status, json.loads(out)["status"]) == (3, "undecided")


def test_the_journal_holds_every_event(ccs_scan):
    result = json.loads(ccs_scan("--channels", 5, "--journal", "j", "--json")[1])
    events = [json.loads(line) for line in Path("j").read_text().splitlines()]
    assert [event["seq"] for event in events] == list(range(len(events)))
    assert sum(event["type"] == "tune" for event in events) == result["retunes"]
    assert events[-1]["result"] == result


def test_a_named_port_that_is_taken_is_refused(ccs_scan):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, err = ccs_scan("--publish", f"tcp://127.0.0.1:{taken.getsockname()[1]}")
    assert status == 2
    assert "in use" in err


def test_a_subscriber_that_is_waited_for_gets_every_event():
    args = ["--publish", "tcp://127.0.0.1:*", "--wait-for-subscriber"]
    with (
        subprocess.Popen(
            [*SCAN, *args], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as process,
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
    ):
        subscriber.rcvtimeo = 60_000
        subscriber.subscribe("")
        subscriber.connect(process.stderr.readline().decode().split()[-1])
        numbers, topic = [], None
        while topic != b"stop":
            topic, body = subscriber.recv_multipart()
            numbers.append(json.loads(body)["seq"])
    assert len(numbers) > 1000
    assert numbers == list(range(len(numbers)))


def test_a_watch_prints_a_line_per_change_and_ctrl_c_is_a_normal_end():
    args = ["--watch", "--json", "--channels", "3"]
    with subprocess.Popen([*SCAN, *args], stdout=subprocess.PIPE) as process:
        first = [json.loads(process.stdout.readline()) for _ in range(3)]
        process.send_signal(signal.SIGINT)
        result = json.loads(process.stdout.readlines()[-1])
    assert sorted((line["index"], line["verdict"]) for line in first) == [
        (i, "busy") for i in range(3)
    ]
    assert all(line["time"] > 1e9 and line["center_hz"] for line in first)
    assert (process.returncode, result["channels"][0]["occupancy"]) == (0, 1)


def test_a_terminal_shows_progress():
    ours, theirs = pty.openpty()
    args = ["--sigma-g", "1.01", "--timeout", "1s"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        [*SCAN, *args], stdout=subprocess.DEVNULL, stderr=theirs, env=environment
    ):
        os.close(theirs)
        shown = b""
        while b"retunes" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert b"/100 settled" in shown


def test_a_recording_is_searched_without_scipy_whose_import_is_slow(tmp_path):
    samples = np.random.default_rng(1).standard_normal(1 << 18, np.float32).view(np.complex64)
    samples[40_000:60_000] += 3 * np.exp(0.7j * np.arange(20_000))
    samples.tofile(path := tmp_path / "burst_433.92M_250k.cf32")
    code = "import sys; sys.modules['scipy'] = None\n"
    code += "from ccs_hw.cli.scan import main; sys.exit(main())"
    argv = [sys.executable, "-c", code, path, "--publish", "off", "--json"]
    assert len(json.loads(subprocess.run(argv, capture_output=True).stdout)["transmissions"]) == 1


def test_the_simulation_needs_no_libiio_and_help_no_numpy():
    code = "import sys; sys.modules['iio'] = sys.modules[sys.argv.pop(1)] = None\n"
    code += "from ccs_hw.cli.scan import main; sys.exit(main())"
    for blocked, args, said in (
        ("adi", ["--publish", "off"], "Found 3"),
        ("numpy", ["--help"], "examples:"),
        ("adi", ["--publish", "off", "--backend", "pluto", "--uri", "ip:127.0.0.1:1"], "libiio"),
    ):
        done = subprocess.run(
            [sys.executable, "-c", code, blocked, *args], capture_output=True, text=True
        )
        assert said in done.stdout + done.stderr
        assert "Traceback" not in done.stderr


@pytest.mark.parametrize("boards", [1, 3])
def test_boards_come_from_the_environment(libiio, command, boards):
    with Emulator(replace(load_scene(), time_scale=0), count=boards) as emulator:
        environment = os.environ | {"CCS_PLUTO_URIS": ",".join(emulator.uris)}
        args = ["--backend", "pluto", "--channels", 100, "--json", "--publish", "off"]
        done = command("ccs-scan", *args, env=environment)
        assert not any(board.transmitting for board in emulator.boards)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["found"] == [8, 21, 55, 77, 91]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_prints_what_is_known_and_releases_the_boards(libiio, number):
    with Emulator(load_scene(), count=2) as emulator:
        args = ["--backend", "pluto", "-f", "400M:3000M:1M", "--listen", "20ms", "--json"]
        args += [f"--uri={uri}" for uri in emulator.uris]
        with subprocess.Popen([*SCAN, *args], stdout=subprocess.PIPE) as process:
            while emulator.boards[0].counters.blocks < 6 and process.poll() is None:
                time.sleep(0.01)
            process.send_signal(number)
            result = json.loads(process.stdout.read())
        assert [board.open_buffers for board in emulator.boards] == [0, 0]
    assert (process.returncode, result["status"]) == (130, "undecided")
    assert {channel["verdict"] for channel in result["channels"]} >= {"idle", "unknown"}


def test_when_the_last_board_fails_the_exit_status_is_1(libiio, ccs_scan, monkeypatch):
    monkeypatch.setattr("ccs_hw.scan.runner.GRACE_S", 0.2)
    scene = replace(load_scene(), boards=(Board(faults=(Fault("repeat"),)),))
    with Emulator(scene) as emulator:
        status, out, err = ccs_scan("--backend", "pluto", "--uri", emulator.uris[0], "--json")
    assert (status, json.loads(out)["status"]) == (1, "failed")
    assert "same buffer" in err


@pytest.mark.parametrize("source", [(), ("--uri", "emulator:")])
def test_a_simulated_watch_says_so_first_and_last(ccs_scan, libiio, source):
    status, printed, _ = ccs_scan("--watch", "--timeout", "0.3s", *source)
    first, *_, last = printed.splitlines()
    assert (status, "a simulation" in first, "a simulation" in last) == (0, True, True)
