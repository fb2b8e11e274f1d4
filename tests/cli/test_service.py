"""A watch that is left running: rotation, kills, and outputs that fail and come back."""

import gzip
import json
import os
import pty
import resource
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from ccs_hw import StartEvent, read_journal
from ccs_hw.events.line_file import first_bytes
from ccs_hw.events.outage import Outage
from ccs_hw.formats.stream import NonBlockingWriter
from tests.events.script import until

EXAMPLES = Path(__file__).parents[2] / "examples"
SCAN = [Path(sys.executable).with_name("ccs-scan"), "--publish", "off", "--channels", "4"]
WATCH = [*SCAN, "--watch", "--receivers", "1", "--churn", "50ms", "--seed", "1"]


@pytest.fixture
def launch(tmp_path):
    with ExitStack() as stack:

        def run(*argv, **options):
            options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE} | options
            process = stack.enter_context(subprocess.Popen(argv, cwd=tmp_path, **options))
            stack.callback(process.kill)
            return process

        yield run


def size(path):
    return path.stat().st_size if path.exists() else 0


def end(process):
    process.terminate()
    return process.wait(60), process.stderr.read().decode()


def test_the_systemd_units_command_survives_rotation_and_resumes_after_a_kill(launch, tmp_path):
    [command] = [
        line for line in (EXAMPLES / "ccs-scan.service").read_text().splitlines()
        if line.startswith("ExecStart=")
    ]  # fmt: skip
    (tmp_path / "watch.yaml").write_text("csv: rows.csv.gz\njournal: run.jsonl\nreceivers: 1\n")
    argv = [*SCAN, *shlex.split(command.replace("/etc/ccs-scan/", ""))[1:]]
    rows, journal = tmp_path / "rows.csv.gz", tmp_path / "run.jsonl"
    process = launch(*argv)
    until(lambda: size(rows))
    old = journal.rename(tmp_path / "run.jsonl.1")
    rows.unlink()
    process.send_signal(signal.SIGHUP)
    until(lambda: size(rows) and first_bytes(rows) and size(journal))  # not a bare gzip header
    process.kill()
    assert process.wait() == -signal.SIGKILL
    numbers = [event.seq for path in (old, journal) for event in read_journal(path)]
    assert set(numbers) == set(range(max(numbers) + 1))

    kept, before = gzip.decompress(rows.read_bytes()), size(journal)
    for path, torn in ((rows, rows.read_bytes()[:20]), (journal, b'{"type":"lo')):
        path.write_bytes(path.read_bytes() + torn)
    process = launch(*argv)
    until(lambda: size(journal) > before + 20_000)
    assert end(process)[0] == 0
    text = gzip.decompress(rows.read_bytes())
    assert text.startswith(kept) and text != kept
    assert {line.count(b",") for line in text.splitlines()} == {9}
    assert all(json.loads(line) for line in journal.read_bytes().splitlines())
    assert len({e.run for e in read_journal(journal) if isinstance(e, StartEvent)}) == 2


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_is_a_line_for_each_output_and_all_resume(launch, tmp_path):
    files = out, rows, journal = [tmp_path / name for name in ("out", "rows.csv", "run.jsonl")]
    with out.open("w") as stdout:
        process = launch(*WATCH, "--json", "--csv", rows, "--journal", journal, stdout=stdout)
    until(lambda: size(out))
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (10, -1))
    failed = []
    while len(failed) < 3:
        line = next(process.stderr)
        failed += [line] * (b"cannot write" in line)
    assert all(any(name in line for line in failed) for name in (b"standard", b"rows", b"journal"))
    sizes = [size(path) for path in files]
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (-1, -1))
    until(lambda: all(size(path) > before for path, before in zip(files, sizes, strict=True)))
    status, said = end(process)
    assert (status, "cannot" in said, "Traceback" in said) == (0, False, False)
    for path in (out, journal):
        assert all(json.loads(line) for line in path.read_text().splitlines())
    assert {line.count(",") for line in rows.read_text().splitlines()} == {9}


def test_a_watch_survives_its_reader_and_serves_the_next(launch, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with pipe.open("w") as stdout:
        process = launch(*WATCH, "--json", stdout=stdout)
    os.close(reader)
    assert b"Broken pipe" in next(line for line in process.stderr if b"cannot write" in line)
    with pipe.open() as second:
        assert json.loads(second.readline())["time"] > 0
        assert end(process)[0] == 0


def test_a_watch_goes_on_behind_a_stalled_reader_and_still_obeys_sigterm(launch, tmp_path):
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    os.write(writer, bytes(1 << 20))  # fills it
    os.set_blocking(writer, True)
    process = launch(*WATCH, "--json", "--csv", "rows.csv", stdout=writer)
    until(lambda: size(tmp_path / "rows.csv"))
    status, said = end(process)
    os.close(reader), os.close(writer)
    assert (status, said.count("cannot write to standard output")) == (0, 1)


def test_a_watch_ends_cleanly_when_its_terminal_closes(launch, tmp_path):
    ours, theirs = pty.openpty()
    process = launch(*WATCH, "--journal", "j", stdout=theirs, stderr=theirs)
    os.close(theirs)
    until(lambda: size(tmp_path / "j") > 20_000)
    os.close(ours)
    process.send_signal(signal.SIGHUP)
    assert process.wait(60) == 0
    assert [*read_journal(tmp_path / "j")][-1].result


@pytest.mark.parametrize(
    ("tail", "errors"),
    [(">/dev/full", 1), (">&-", 1), ("--csv - >/dev/full", 1), ("", 0), ("--csv -", 0)],
)
def test_a_scan_that_cannot_print_fails_in_one_line_or_silently_on_a_broken_pipe(
    launch, tail, errors
):
    reader, writer = os.pipe()
    os.close(reader)
    process = launch("sh", "-c", f"{shlex.join(map(str, SCAN))} {tail}", stdout=writer)
    os.close(writer)
    said = process.stderr.read().decode()
    assert (process.wait(), said.count("error: cannot write")) == (1, errors)
    assert "Traceback" not in said and "Exception" not in said and "pipe" not in said


def test_a_stalled_reader_costs_bounded_memory_and_gets_only_whole_lines(monkeypatch):
    monkeypatch.setattr("ccs_hw.formats.stream.BACKLOG_BYTES", 100_000)
    reader, writer = os.pipe()
    warnings, taken = [], bytearray()
    stream = NonBlockingWriter(writer, Outage("the pipe", warnings.append), blocking=False)
    for number in range(1000):
        stream.write(b"%4999d\n" % number)
    os.set_blocking(reader, False)

    def has(last):
        with suppress(BlockingIOError):
            taken.extend(os.read(reader, 1 << 20))
        return last(taken)

    until(lambda: has(lambda text: len(text) > 100_000))
    stream.write(b"1000\n")
    until(lambda: has(lambda text: text.endswith(b"1000\n")))
    stream.close()
    os.close(reader), os.close(writer)
    *early, _ = map(int, taken.splitlines())
    assert early == list(range(len(early))) and len(early) < 300
    assert "fallen behind" in warnings[0]
