import gzip
import subprocess
import sys
from pathlib import Path

import pytest

from ccs_drivers.errors import InputError
from ccs_hw.events.codec import encode
from ccs_hw.events.journal import Journal, read_journal
from ccs_hw.events.progress import Progress
from ccs_hw.events.types import SnapshotEvent
from tests.events.script import Script, until, whole_run

EVENTS = whole_run(name="Café\n2")
TEXT = b"".join(encode(event) + b"\n" for event in EVENTS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def test_events_reach_the_disk_without_waiting_for_the_end(path):
    with Journal(path, warn=pytest.fail) as journal:
        for event in EVENTS:
            journal(event)
        until(lambda: path.read_bytes() == TEXT)
    assert list(read_journal(path)) == EVENTS


def test_a_path_that_cannot_be_made_is_refused(path):
    path.write_text("mine")
    with pytest.raises(InputError, match="cannot make the journal"):
        Journal(path / "inside", warn=pytest.fail)
    assert path.read_text() == "mine"


def test_a_journal_with_no_event_leaves_no_file(path):
    Journal(path, warn=pytest.fail).close()
    assert not path.exists()


def test_a_full_disk_warns_once_and_leaves_a_journal_that_opens(path):
    program = f"""
import resource
from ccs_hw.events.journal import Journal
from tests.events.script import Script
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
script = Script()
with Journal({str(path)!r}, warn=print) as journal:
    journal(script.start)
    for _ in range(5000):
        journal(script.look())
"""
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, "-Bc", program], cwd=root, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("\n") == 1 and "the scan goes on" in done.stdout
    assert [event.seq for event in read_journal(path)] == [*range(path.read_text().count("\n"))]


def write(path, events):
    with Journal(path, warn=pytest.fail) as journal:
        for event in events:
            journal(event)


def test_a_restart_adds_its_run_after_the_last_whole_event(path):
    second = whole_run(run="r2")
    for size in [*range(0, len(TEXT), 37), 3, len(TEXT) - 1, len(TEXT)]:
        path.write_bytes(TEXT[:size])
        write(path, second)
        expected = EVENTS[: TEXT[: size + 1].count(b"\n")] + second
        assert list(read_journal(path)) == expected
        assert path.read_bytes().count(b"\n") == len(expected)


def test_an_existing_journal_is_unchanged_until_something_is_measured(path, monkeypatch):
    monkeypatch.setattr("ccs_hw.events.journal._FLUSH_BYTES", 1)
    path.write_bytes(truncated := TEXT[:-9])
    script, progress = Script(kind="watch"), Progress()
    with Journal(path, warn=pytest.fail, progress=progress) as journal:
        for event in script.start, script.verdict(2):
            progress(event), journal(event)
        assert path.read_bytes() == truncated
        progress(look := script.look()), journal(look)
    *earlier, start, first, snapshot = read_journal(path)
    assert (earlier, start, first) == (EVENTS[:-1], script.start, look)
    assert snapshot.verdict[2] == "busy"


def test_a_compressed_journal_with_a_truncated_end_can_be_read_and_appended_to(tmp_path):
    write(path := tmp_path / "run.jsonl.gz", EVENTS)
    path.write_bytes(path.read_bytes()[:-30])
    assert list(read_journal(path)) == EVENTS[:-1]
    write(path, EVENTS)
    assert gzip.decompress(path.read_bytes()).count(b"\n") == 2 * len(EVENTS) - 1
    assert list(read_journal(path)) == EVENTS[:-1] + EVENTS


def test_a_rotated_journal_begins_with_the_start_event_and_a_snapshot(path):
    script = Script(kind="watch")
    with Journal(path, warn=pytest.fail) as journal:
        journal(script.start), journal(script.verdict(2))
        until(lambda: len(list(read_journal(path))) == 2)
        path.rename(path.with_suffix(".1"))
        journal(look := script.look())
    start, after, snapshot = read_journal(path)
    assert (start, after, type(snapshot)) == (script.start, look, SnapshotEvent)
    assert (snapshot.seq, snapshot.verdict[2]) == (look.seq, "busy")


def test_a_journal_cut_anywhere_opens_up_to_its_last_whole_line(path):
    for size in range(TEXT.index(b"\n"), len(TEXT), 7):
        path.write_bytes(TEXT[:size])
        assert list(read_journal(path)) == EVENTS[: TEXT[: size + 1].count(b"\n")]


@pytest.mark.parametrize(
    "text",
    [
        b"\xef\xbb\xbf" + TEXT,
        TEXT.replace(b"\n", b"\r\n"),
        b"\n" + TEXT.replace(b"\n", b"\n\n"),
        TEXT.replace(b"\n", b"\n{rubbish\xff\n", 1),
        TEXT.rstrip(),
        TEXT + bytes(512),
    ],
    ids=["bom", "crlf", "blank lines", "a damaged line", "no last line end", "zeros after a crash"],
)
def test_an_edited_or_damaged_journal_gives_the_same_events(path, text):
    path.write_bytes(text)
    assert list(read_journal(path)) == EVENTS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"", "no whole event"),
        (b"name,frequency\n", "is not a journal"),
        (TEXT.decode().encode("utf-16"), "not UTF-8"),
        (TEXT.partition(b"\n")[2], "first event is not `start`"),
        (TEXT.replace(b'"v":1', b'"v":2'), "version 2"),
    ],
    ids=["empty", "csv", "utf-16", "headless", "newer"],
)
def test_what_is_not_a_journal_is_refused_with_the_cause(path, text, cause):
    path.write_bytes(text)
    with pytest.raises(InputError, match=cause):
        list(read_journal(path))


def test_journals_of_version_1_open_for_ever():
    """Never write these files again: they represent those on users' disks."""
    folder = Path(__file__).with_name("version1")
    start, *middle, stop = read_journal(folder / "search.jsonl")
    assert [channel.center_hz for channel in start.channels] == [872.5e6, 897.5e6, 922.5e6, 947.5e6]
    assert [event.seq for event in middle] == [1, 2, 3, 4, 5]
    assert (stop.result.status, stop.result.found, stop.result.retunes) == ("decided", [1], 2)
    start, tune, look, phase, fault, verdict, _ = read_journal(folder / "watch_with_fault.jsonl")
    assert (start.question.kind, tune.reason, look.llr) == ("watch", "not heard yet", [1, 1])
    assert (phase.phase, fault.kind, verdict.name) == ("exploitation", "failed", "Tower")
