"""The manual's commands and examples run, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ccs_drivers.emulator import Emulator, load_scene
from tests.scan.harness import shaped_noise

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


COMMANDS = [
    line.split("#")[0].strip()
    for page in (README, ROOT / "docs/scanning.md")
    for block in blocks(page, "sh")
    for line in block.splitlines()
    if line.startswith("ccs-")
]


@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_runs(line, libiio, tmp_path):
    """One that goes on until Ctrl-C gets it, once it has printed something."""
    samples = shaped_noise(np.random.default_rng(1), 600_000, 250e3, [(20e3, 10e3, 20)])
    (samples.view(np.float32) * 4 + 128).astype("u1").tofile(tmp_path / "g001_433.92M_250k.cu8")
    (tmp_path / "chirp.csv").write_text("Location,Name,Frequency,Mode\n1,PMR 1,446.006250,NFM\n")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    name, *args = shlex.split(line)
    endless = bool({"--watch", "--dashboard", "emulate"} & set(args)) and "--timeout" not in args
    if name == "ccs-scan":
        args += ["--publish", "tcp://127.0.0.1:*"]
    with (
        Emulator(replace(load_scene(), time_scale=0), count=2) as emulator,
        subprocess.Popen(
            [Path(sys.executable).with_name(name), *args],
            cwd=tmp_path,
            env=os.environ | {"CCS_PLUTO_URIS": ",".join(emulator.uris)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as process,
    ):
        if "--dashboard" in args:
            next(said for said in process.stderr if "stays up" in said)
        assert process.stdout.readline(), process.stderr.read()
        if endless:
            process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=100)
    assert process.returncode == 0, errors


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
