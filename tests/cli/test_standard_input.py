"""A simulation never runs by default while data is arriving on standard input."""

import os
import pty
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from tests.cli.harness import IQ, pipe_of, standard_input

SCAN = "ccs-scan --publish off"
NO_SOURCE = ["", "-f 1M:4M:1M", "-f 1M:4M:1M -1 -", "--center 1M", "- --center 1M", "-1"]
NO_SOURCE += ["--format cu8 --center 1M --sample-rate 1M", "-f 1M:4M:1M out.csv"]
SHORT_WAIT = "ccs_hw.cli.stdin.PIPE_WAIT_S", 0.01


def is_refusal(status, said):
    return (status, said.count("\n")) == (2, 1) and "--format" in said and "--backend sim" in said


@pytest.mark.parametrize("words", NO_SOURCE)
def test_data_in_a_pipe_a_file_or_a_socket_is_refused(run, words):
    ours, theirs = socket.socketpair()
    with ours:
        ours.send(b"data")
        for given in pipe_of, lambda _: standard_input(os.open(IQ, os.O_RDONLY)):
            with given(b"data"):
                assert is_refusal(*run(f"{SCAN} {words}"))
        with standard_input(theirs.detach()):
            assert is_refusal(*run(f"{SCAN} {words}"))


@pytest.mark.parametrize("words", ["-", "-f 1M:4M:1M -", "--center 1M"])
def test_flags_that_suggest_a_pipe_wait_for_its_writer(run, words):
    reader, writer = os.pipe()
    (late := threading.Timer(0.1, lambda: (os.write(writer, b"data"), os.close(writer)))).start()
    with standard_input(reader):
        status, said = run(f"{SCAN} {words}")
        late.join()
    assert (status, said.count("\n"), "--format" in said) == (2, 1, True)


@pytest.mark.parametrize("words", ["-", "- --json", "-f 2430M:2440M -", "- --watch"])
def test_a_dash_reads_sweeps_when_they_are_piped_in(run, made, words):
    with standard_input(os.open(made("surveys") / "hackrf.csv", os.O_RDONLY)):
        assert run(f"{SCAN} {words} --export gqrx:finds.csv") == (0, "")
    assert " 2437040000;" in Path("finds.csv").read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize("words", ["", "-f 1M:4M:1M", "-f 1M:4M:1M -1 -"])
def test_a_program_that_is_piped_in_is_noticed_before_it_writes(run, monkeypatch, words):
    monkeypatch.setattr(*SHORT_WAIT)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["cat"], **pipes) as slow, standard_input(os.dup(slow.stdout.fileno())):
        assert is_refusal(*run(f"{SCAN} {words}"))


@pytest.mark.parametrize("words", ["-", "- --center 1M", "--center 1M"])
def test_a_writer_that_has_failed_gives_no_simulation(run, words):
    with pipe_of(b""):
        status, said = run(f"{SCAN} {words}")
    assert (status == 2 and "nothing came on standard input" in said) or is_refusal(status, said)


@pytest.mark.parametrize("words", ["--channels 4", "-f 1M:4M:1M -", "-f 1M:4M:1M -1"])
def test_a_terminal_nothing_or_an_inherited_pipe_is_no_data(run, monkeypatch, words):
    monkeypatch.setattr(*SHORT_WAIT)
    (ours, terminal), (idle, writer), (ended, gone) = pty.openpty(), os.pipe(), os.pipe()
    os.write(ours, b"typed ahead\n")
    os.close(gone)
    for descriptor in terminal, idle, ended, os.open(os.devnull, os.O_RDONLY):
        with standard_input(descriptor):
            assert run(f"{SCAN} {words}")[0] == 0
    with standard_input(ours):
        os.close(0)
        assert run(f"{SCAN} {words}")[0] == 0
    os.close(writer)


@pytest.mark.parametrize("source", [IQ, "--backend sim", "--uri emulator: -f 900M:904M:1M -"])
def test_with_a_source_standard_input_is_left_alone(run, libiio, source):
    with pipe_of(b"the rest of a script"):
        assert run(f"{SCAN} {source}")[0] == 0
        assert os.read(0, 99) == b"the rest of a script"
