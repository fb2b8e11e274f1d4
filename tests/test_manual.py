"""The manual's commands and examples run, and its links lead somewhere."""

import csv
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ccs_hw.cli.flags import ALL_OPTIONS
from ccs_hw.formats.config import read_config
from ccs_hw.scan.plan.bands import divide

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


SCRIPTS = [
    [line.split("#")[0].strip() for line in block.splitlines() if line.startswith("ccs-")]
    for page in (README, *(ROOT / f"docs/{name}.md" for name in ("scanning", "watching", "free")))
    for block in blocks(page, "sh")
]


def run_line(line, folder):
    """Runs a command and returns its output. An endless watch is stopped at its first signal."""
    line, _, saved_as = line.partition(" > ")
    name, *args = shlex.split(line)
    assert "rtlsdr" not in args, "it would search USB"
    argv = [Path(sys.executable).with_name(name), *args, "--publish", "tcp://127.0.0.1:*"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(argv, cwd=folder, text=True, **pipes) as process:
        if "--watch" in args and "--timeout" not in args:
            next(text for text in process.stdout if " MHz " in text)
            process.terminate()
        printed, errors = process.communicate(timeout=100)
    assert (process.returncode, bool(printed)) == (0, True), errors
    if saved_as:
        (folder / saved_as).write_text(printed)
    return printed


@pytest.mark.parametrize("lines", [s for s in SCRIPTS if s], ids=lambda lines: lines[0])
def test_commands_run_as_written_with_no_radio(lines, libiio, tmp_path, monkeypatch):
    monkeypatch.setenv("CCS_PLUTO_URIS", "emulator:")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for line in lines:
        run_line(line, tmp_path)


def mhz_in(printed):
    return [float(text) for text in re.findall(r"([\d.]+) MHz", printed)]


@pytest.fixture
def job(libiio, tmp_path):
    """Runs the walk-through under a heading, and gives what each of its lines printed."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")

    def run(heading):
        for scene in (tmp_path / "examples/scenes").iterdir():  # so that a busy host loses nothing
            scene.write_text(scene.read_text() + "time_scale: 0\n")
        section = (ROOT / "docs/jobs.md").read_text().split(f"## {heading}")[1].split("\n## ")[0]
        return [run_line(line, tmp_path) for line in re.findall("^ccs-.*", section, re.M)]

    return run


def test_the_walk_through_of_a_recording(job, tmp_path):
    _, whole, closer = job("What is in this recording")
    assert {433.92, 434.5} <= {round(mhz, 2) for mhz in mhz_in(whole)}
    assert {round(mhz, 2) for mhz in mhz_in(closer)} == {433.92}
    assert (tmp_path / "sensor.png").exists()


def test_the_walk_through_of_a_site(job):
    assert [round(mhz, 2) for mhz in mhz_in(job("What is new")[-1])] == [433.6]


def test_the_walk_through_of_clear_channels(job):
    picks = mhz_in(job("Find clear channels")[0].partition("Picked 8,")[2])
    assert len(picks) == 8 and all(abs(mhz - tv) > 4 for mhz in picks for tv in (474, 490, 514))


def test_the_walk_through_of_a_log(job, tmp_path):
    job("Log a band")
    rows = list(csv.DictReader((tmp_path / "heard.csv").read_text().splitlines()))
    sensor = [row for row in rows if abs(int(row["center_hz"]) - 433.92e6) < 10e3]
    assert sensor and all((tmp_path / row["file"]).exists() for row in sensor)


def test_the_70_cm_example_is_on_the_raster():
    (band,) = read_config(ROOT / "examples/watch-70cm.yaml", ALL_OPTIONS)["bands"]
    assert {channel.center_hz % 12.5e3 for channel in divide([band], 0)} == {0}


EXAMPLES = [*blocks(README, "python"), *blocks(ROOT / "docs/api.md", "python")]


@pytest.mark.parametrize("code", EXAMPLES, ids=range(len(EXAMPLES)))
def test_an_example_runs(code):
    exec(code, {})


def test_the_readme_shows_the_demos_real_output(command):
    [shown] = blocks(README, "text")
    printed = command("ccs-scan", "--targets", 1, "--seed", 1, "--publish", "off").stdout
    assert re.sub(r" in \S+ m?s,", "", printed) == re.sub(r" in \S+ m?s,", "", shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings_that_exist(page):
    for path, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
