"""The programs and commands in a released manual still work."""

import contextlib
import gzip
import re
import shlex
import shutil
from pathlib import Path

import pytest

from ccs_hw.cli import dashboard, pluto, scan

HERE = Path(__file__).parent
RELEASE = HERE / "23b4cde"


def blocks(language):
    text = (RELEASE / "manual.md").read_text()
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


@pytest.mark.parametrize("code", blocks("python"), ids=range(len(blocks("python"))))
def test_a_program_runs(code, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    shutil.copy(HERE / "0.1.0/scan.jsonl", "run.jsonl")
    exec(code, {})


@pytest.mark.parametrize("script", blocks("sh"), ids=lambda script: script.splitlines()[0])
def test_commands_run_with_no_radio(script, run, libiio, monkeypatch):
    monkeypatch.setenv("CCS_PLUTO_URIS", "emulator:")
    shutil.copytree(RELEASE / "examples", "examples")
    for scene in Path("examples/scenes").iterdir():  # so that a busy host loses no samples
        scene.write_text(scene.read_text() + "time_scale: 0\n")
    for line in script.splitlines():
        line, _, saved_as = line.partition(" > ")
        line = line.replace("--timeout 3s", "--timeout 0.5s")  # to keep the suite fast
        output = Path(saved_as or "printed.txt")
        with output.open("w") as file, contextlib.redirect_stdout(file):
            status, errors = run(f"{line} --publish off")
        assert (status, bool(output.read_text())) == (0, True), errors


@pytest.mark.parametrize("line", blocks("text")[0].splitlines())
def test_a_command_is_accepted(line, monkeypatch, tmp_path):
    """The command is only parsed, so no radio or socket is opened."""
    monkeypatch.chdir(tmp_path)
    rows = (HERE / "45b98fd/rows.csv").read_bytes()
    for name in ("survey.csv", "today.csv", "tinysa.csv"):
        Path(name).write_bytes(rows)
    Path("survey.csv.gz").write_bytes(gzip.compress(rows))
    parsers = {
        "ccs-scan": scan.parse_command,
        "ccs-pluto": pluto._parser().parse_args,
        "ccs-dashboard": dashboard._parser().parse_args,
    }
    name, *args = shlex.split(line)
    parsers[name](args)
