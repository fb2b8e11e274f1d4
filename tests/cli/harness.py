"""Runs the commands in the test's own process."""

import contextlib
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from ccs_hw.cli import dashboard, pluto, scan, simulate

PROMISES = Path(__file__).parents[1] / "promises"
MAINS = {
    "ccs-scan": scan.main,
    "ccs-simulate": simulate.main,
    "ccs-dashboard": dashboard.main,
    "ccs-pluto": pluto.main,
}
IQ = "a_100M_100k.cf32"


@pytest.fixture
def run(monkeypatch, capfd, tmp_path):
    """Runs a command line in this process. Returns its status and its standard error."""
    monkeypatch.chdir(tmp_path)
    samples().tofile(IQ)
    shutil.copy(PROMISES / "0.1.0/watch.jsonl", "run.jsonl")
    monkeypatch.setattr("uvicorn.Server.run", lambda *_: None)  # the page ends once it is up
    monkeypatch.setattr("ccs_hw.cli.common.starting_up", contextlib.nullcontext)
    monkeypatch.setattr("ccs_hw.scan.runner.GRACE_S", 0.1)
    before = signal.getsignal(signal.SIGTERM)

    def run_line(line):
        monkeypatch.setattr(sys, "argv", line.split())
        return MAINS[sys.argv[0]](), capfd.readouterr().err

    yield run_line
    signal.signal(signal.SIGTERM, before)


@contextlib.contextmanager
def standard_input(descriptor):
    before = os.dup(0)
    os.dup2(descriptor, 0)
    os.close(descriptor)
    try:
        yield
    finally:
        os.dup2(before, 0)
        os.close(before)


def pipe_of(data):
    reader, writer = os.pipe()
    os.write(writer, data)
    os.close(writer)
    return standard_input(reader)


def samples():
    """Noise, and a tone that comes and goes."""
    index = np.arange(50_000)
    tone = 0.1 * np.exp(0.2j * np.pi * index) * (index // 10_000 == 2)
    return (tone + np.random.default_rng(1).normal(0, 0.02, (len(index), 2)) @ [1, 1j]).astype("c8")
