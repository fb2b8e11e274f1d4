"""ccs-scan as someone who knows rtl_power types it."""

import gzip
import json
import signal
import socket
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from ccs_dsp.kernels import in_use
from ccs_hw.cli import scan
from ccs_hw.cli.flags import parser
from ccs_hw.settings import OPTIONS

BAND = ("-f", "100M:104M:1M")
ROW = ", 100000000, 104000000, 1000000.00, "
RECORDING = "x_16k.cf32"


@pytest.fixture
def ccs_scan(monkeypatch, capfd, tmp_path):
    monkeypatch.chdir(tmp_path)
    np.random.default_rng(1).normal(size=64_000).astype("<f4").tofile(RECORDING)
    before = signal.getsignal(signal.SIGTERM)

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["ccs-scan", "--publish", "off", *map(str, args)])
        return scan.main(), *capfd.readouterr()

    yield run
    signal.signal(signal.SIGTERM, before)


@pytest.mark.parametrize("args", ["--csv -", "-", "-1", "-e 0.2", "-i 1 -e 0.2", "-1 -i 0.2"])
def test_rows_are_alone_on_standard_output(ccs_scan, args):
    status, out, err = ccs_scan(*BAND, *args.split())
    assert (status, out.count("\n"), out.count(ROW)) == (0, 1, 1)
    assert "retunes" in err


@pytest.mark.parametrize(
    ("args", "watch", "csv", "interval_s", "timeout_s"),
    [
        ("-i 5m -e 1h a.csv", True, "a.csv", 300, 3600),
        ("-e1h", True, "-", 10, 3600),
        ("-e 1h --json", True, "None", None, 3600),
        ("--timeout 1h", False, "None", None, 3600),
        ("--watch -e 1h", True, "None", None, 3600),
        ("--first 1 -e 1h", False, "None", None, 3600),
        ("-i 5m -1 -e 1h a.csv.gz", True, "a.csv.gz", 1e9, 300),
        ("-1 -p -1 --min-snr -1 a.csv", False, "a.csv", None, None),
        ("-p -1", False, "None", None, None),
    ],
)
def test_the_timing_flags_mean_what_they_do_in_rtl_power(
    ccs_scan, monkeypatch, args, watch, csv, interval_s, timeout_s
):
    def spy(settings, *_, **__):
        seen.extend([settings.watch, str(settings.csv), settings.interval_s, settings.timeout_s])
        raise KeyboardInterrupt

    seen = []
    monkeypatch.setattr("ccs_hw.api.run.Scan", spy)
    ccs_scan(*BAND, *args.split())
    assert seen == [watch, csv, interval_s, timeout_s]


def test_the_last_argument_gets_the_rows_on_each_run_and_may_follow_a_recording(ccs_scan):
    for _ in range(2):
        assert ccs_scan(*BAND, "--backend", "sim", "out.csv.gz")[0] == 0
        assert gzip.decompress(Path("out.csv.gz").read_bytes()).decode().count(ROW) == 1
    assert ccs_scan(RECORDING, "--center", 0, "--channels", 4, "out.csv")[0] == 0
    assert ", -6400, 6400, 3200.00, " in Path("out.csv").read_text()


@pytest.mark.parametrize(
    ("args", "said"),
    [
        ("--csv - --json", "both take standard output"),
        ("-f 2400:2490", "was 2400M:2490M meant? If not, write 2400Hz:2490Hz"),
        ("-f 88:108M:125k", "was 88M:108M:125k meant?"),
        ("-f 2400:2490:1M", "was 2400M:2490M:1M meant?"),
        ("--ignore 900:910", "was 900M:910M meant?"),
        ("-c 20%", "-c is rtl_power's crop"),
        ("-d0", "--uri rtlsdr:"),
        *((f"-{flag}", f"-{flag} is rtl_power's") for flag in "wFPDOst"),
        ("-1 --watch", "give one"),
        ("rows.csv -f 1M:2M", "no bin of rows.csv"),
        ("-1 -f 1M:2M rows.csv --targets 999", "--targets"),
        ("- --format cu8 --center 1M", "give --sample-rate"),
        ("- --format cu8 --center 1M --sample-rate 1M --annotate a", "describes a file"),
        ("rows.csv ./rows.csv", "both sweep files"),
        ("absent.csv", "does not exist"),
        ("-f 1M:2M list.csv", "--channels list.csv"),
        ("-f 1M:2M iq.csv", "--center"),
        ("-f 1M:2M typo.cu8", "no recording typo.cu8"),
        (f"{RECORDING} {RECORDING}", "both name a recording"),
        ("-f 1M:2M --csv a.csv b.csv", "give one"),
        ("--baseline list.csv --csv list.csv", "list.csv"),
        ("--csv a.png --plot a.png", "also"),
        ("--dashboard-port 70000", "not a port"),
        ("--threshold -60", "-60dBFS or -95dBm"),
        ("--mqt mqtt://me:hunter2@127.0.0.1/t", "--mqt"),
        ("--watch mqtt://me:hunter2@127.0.0.1/t", "***"),
    ],
)
def test_an_ambiguous_command_is_refused_in_one_line_and_changes_no_file(ccs_scan, args, said):
    Path("rows.csv").write_text("2026-01-01, 10:00:00, 1, 3, 1.00, 1, -1.00, -2.00\n")
    Path("list.csv").write_text("name,frequency\na,100M\n")
    Path("iq.csv").write_bytes(Path(RECORDING).read_bytes())
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = ccs_scan(*args.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert said in err and "hunter2" not in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("args", ["-1", "-i 1 -e 0.1", "-e 0.1", "--csv"])
def test_a_simulation_that_is_not_named_keeps_the_file_that_it_would_replace(ccs_scan, args):
    survey = "2026-01-01, 10:00:00, 1, 3, 1.00, 1, -1.00, -2.00\n"
    Path("mine.csv").write_text(survey)
    for number in (1, 2):
        status, _, err = ccs_scan(*BAND, *args.split(), "mine.csv")
        assert status == 0 and f"kept as mine.old{number}.csv" in err
    assert Path("mine.old1.csv").read_text() == survey and ROW in Path("mine.csv").read_text()


@pytest.mark.parametrize("text", ["", "# to do\n", "version: 1\n"])
def test_an_empty_settings_file_gets_a_warning(ccs_scan, text):
    Path("job.yaml").write_text(text)
    status, _, err = ccs_scan("--config", "job.yaml")
    assert status == 0 and "job.yaml holds no settings" in err


@pytest.mark.parametrize("args", ["-f 2400Hz:4400Hz", f"{RECORDING} --center 0 -f 2400:4400"])
def test_a_low_band_is_scanned_where_it_is_plainly_meant(ccs_scan, args):
    status, out, _ = ccs_scan(*args.split(), "--channels", 2, "--json")
    assert (status, [c["center_hz"] for c in json.loads(out)["channels"]]) == (0, [2900, 3900])


def test_the_dashboard_is_sent_to_the_port_that_is_named(ccs_scan):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        status, _, err = ccs_scan("--publish", "tcp://127.0.0.1:*", "--dashboard-port", port)
    assert status == 2 and str(port) in err and "--dashboard-port" in err


def test_plot_draws_the_scan(ccs_scan):
    assert ccs_scan(*BAND, "--plot", "scan.svg")[0] == 0
    assert "</svg>" in Path("scan.svg").read_text()


def test_running_out_of_memory_is_one_line(ccs_scan, monkeypatch):
    monkeypatch.setattr("ccs_hw.api.run.Scan", lambda *_, **__: np.empty(1 << 58))
    status, _, err = ccs_scan()
    assert (status, err.count("\n")) == (1, 1) and "out of memory" in err


@pytest.mark.parametrize("name", ["ccs-scan", "ccs-simulate", "ccs-dashboard", "ccs-pluto"])
def test_each_command_prints_its_version(command, name):
    done = command(name, "--version")
    assert (done.returncode, done.stdout) == (0, f"{name} {version('ccs-hw')} ({in_use()})\n")


def test_the_help_opens_with_examples_and_help_all_lists_every_flag(command):
    short, whole = (command("ccs-scan", flag).stdout for flag in ("--help", "--help-all"))
    assert short.index("examples:") < short.index("--version") and short.count("\n") < 60
    assert "--sigma-f" not in short and all(f"--{o.flag}" in whole for o in OPTIONS.values())


@pytest.mark.parametrize("typed", ["-60dBFS", "-60 dbfs", "−60dBFS", "-.6e2dBFS"])
def test_a_threshold_may_follow_its_flag_after_a_space(typed):
    flags = parser().parse_intermixed_args(["--threshold", typed, "--dbm-offset", "-30dB", "a"])
    assert (str(flags.threshold), flags.dbm_offset_db, flags.words) == ("-60 dBFS", -30, ["a"])
