"""Scripts can rely on the output formats and exit statuses that the manual has described."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from ccs_drivers.emulator import Emulator, Scene

HERE = Path(__file__).parent
SCAN = ("ccs-scan", "--publish", "off", "--seed", "1")


def start(name, *args):
    argv = [Path(sys.executable).with_name(name), *args]
    return subprocess.Popen(argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_watch_prints_a_line_for_each_change_and_then_the_result(command):
    done = command(*SCAN, "--watch", "--json", "--channels", 4, "--timeout", "100ms")
    *changes, result = map(json.loads, done.stdout.splitlines())
    released = json.loads((HERE / "45b98fd/result_watch.json").read_text())
    assert done.returncode == 0 and changes
    for change in changes:
        assert set(change) >= {"time", "index", "name", "center_hz", "verdict", "snr_db", "llr"}
    assert set(result) >= set(released)
    assert set(result["channels"][0]) >= set(released["channels"][0])


def test_the_study_prints_its_released_columns(command):
    policies = "ccs-plus,ccs,dgf,chernoff,sluggish,sweep"
    done = command("ccs-simulate", "--policy", policies, "--trials", 2, "--jobs", 1, "--json")
    rows = json.loads(done.stdout)
    means = {"error_rate", "steps", "retunes", "cost", "bayes_risk", "relative_loss"}
    settings = {"channels": 100, "receivers": 10, "targets": 1, "sigma_f": 1, "sigma_g": 2}
    settings |= {"delay_cost": 1e-5, "switch_ratio": 5, "sluggish_p": 0.1, "trials": 2}
    assert [row["policy"] for row in rows] == policies.split(",")
    assert set(rows[0]) >= means | {f"{name}_se" for name in means}
    assert rows[0].items() >= settings.items()


def test_csv_rows_keep_the_columns_of_rtl_power(command, tmp_path):
    assert command(*SCAN, "-f", "100M:104M:1M", "--csv", tmp_path / "out.csv").returncode == 0
    day, clock, low, high, step, looks, *levels = (tmp_path / "out.csv").read_text().split(", ")
    assert (day.count("-"), clock.count(":")) == (2, 2)
    assert (low, high, step) == ("100000000", "104000000", "1000000.00")
    assert int(looks) > 0 and len([*map(float, levels)]) == 4


@pytest.mark.parametrize("timing", ["-1", "-i 1 -e 100ms"])
def test_a_command_line_of_rtl_power_writes_rows(command, tmp_path, timing):
    words = (*SCAN, "-f", "100M:104M:1M", *timing.split())
    assert command(*words, tmp_path / "out.csv").returncode == 0
    for rows in (tmp_path / "out.csv").read_text(), command(*words, "-").stdout:
        assert rows.split(", ")[2:5] == ["100000000", "104000000", "1000000.00"]


@pytest.mark.parametrize(
    ("status", "argv"),
    [
        (3, (*SCAN, "--sigma-g", "1.01", "--timeout", "10ms")),
        *((2, (name, "--nonsense")) for name in ("ccs-scan", "ccs-simulate", "ccs-dashboard")),
        (2, ("ccs-pluto", "nonsense")),
    ],
)
def test_bad_input_and_no_answer_keep_their_exit_statuses(command, status, argv):
    assert command(*argv).returncode == status


def test_a_fault_exits_with_1(command, libiio):
    with Emulator(Scene()) as emulator:
        emulator.boards[0].inject("unplug")
        assert command(*SCAN, "--backend", "pluto", "--uri", emulator.uris[0]).returncode == 1


def test_an_interrupted_scan_exits_with_130():
    flags = ("--publish", "tcp://127.0.0.1:*", "--wait-for-subscriber")
    with start("ccs-scan", *flags) as process:
        try:
            assert "waiting" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
