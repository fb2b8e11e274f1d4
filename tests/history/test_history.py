"""The history file: its public table, and its survival of crashes and restarts."""

import gzip
import os
import shutil
import signal
import sqlite3
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest

from ccs_drivers.errors import InputError
from ccs_hw.dashboard import lists, waterfall
from ccs_hw.dashboard.sources import PageSource, Saved
from ccs_hw.events.publisher import Publisher
from ccs_hw.history.database import History
from tests.dashboard.journals import FORMULA, journal, site
from tests.events.script import Script, free_endpoint, until

VERSION_1 = Path(__file__).with_name("history_v1.db.gz")
PUBLIC = "SELECT start, end, center_hz, width_hz, snr_db, name FROM transmissions WHERE ended"


def store(path, script, keep_s=None):
    with History(path, keep_s) as history:
        Saved(journal(script, path.parent), history).work(threading.Event())


def read(path, query):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(query).fetchall()


def test_a_transmission_is_stored_once_with_its_unix_times(tmp_path):
    for path in [tmp_path / "site.db"] * 2:
        store(path, site())
    assert read(path, PUBLIC) == [(1.8e9 + 4, 1.8e9 + 6, 900.07e6, 1e3, 28, FORMULA)]


def test_transmissions_are_inferred_for_a_journal_that_has_only_verdicts(tmp_path):
    script = Script(channels=6, per_window=6, kind="watch")  # as written by 0.1.0
    script.look(heard_s=1), script.verdict(1), script.verdict(2), script.verdict(4)
    script.look(heard_s=1), script.verdict(1, "idle"), script.verdict(4, "idle")
    script.look(heard_s=1), script.verdict(2, "idle"), script.stop(found=())
    store(path := tmp_path / "site.db", script)
    assert read(path, f"{PUBLIC} ORDER BY center_hz") == [
        (1.8e9 + 1, 1.8e9 + 3, 900.0015e6, 2e3, 6, None),
        (1.8e9 + 1, 1.8e9 + 2, 900.004e6, 1e3, 6, None),
    ]


def test_keep_removes_older_data(tmp_path):
    path, now = tmp_path / "site.db", time.time()
    store(path, site(now - 7200, "old"))
    store(path, site(now - 60, "new"), keep_s=3600)
    assert [row[0] for row in read(path, PUBLIC)] == pytest.approx([now - 56], abs=0.01)
    assert read(path, "SELECT min(slot) FROM waterfall WHERE tier = 0")[0][0] > now - 3600


def test_a_history_of_version_1_opens(tmp_path):
    (path := tmp_path / "site.db").write_bytes(gzip.decompress(VERSION_1.read_bytes()))
    with History(path) as history:
        sources = [PageSource(name, history) for name in history.sites()]
        query = waterfall.WaterfallQuery(1.7e9, 1.7e9 + 20, past=True)
        rows = waterfall.rows(sources, query)["rows"]
        assert (len(rows), len(history.read(PUBLIC))) == (192, 1)


def test_a_history_of_version_1_gains_the_column_whole_and_keeps_its_rows(tmp_path):
    (path := tmp_path / "site.db").write_bytes(gzip.decompress(VERSION_1.read_bytes()))
    old, script = read(path, "SELECT * FROM transmissions"), site(began=1.7e9 + 100, run="later")
    script.transmission(script.signal([40]), whole=True)
    script.transmission(script.signal([50]), whole=False)
    store(path, script)
    rows = read(path, "SELECT * FROM transmissions ORDER BY rowid")
    assert rows[: len(old)] == [(*row, None) for row in old]
    assert [row[-1] for row in rows[-2:]] == [1, 0]
    assert read(path, "PRAGMA user_version") == [(2,)]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: path.write_text("frequency\n100M\n" * 99), "not a database"),
        (lambda path: read(path, "CREATE TABLE mine (x)"), "another program's"),
        (lambda path: (store(path, site()), read(path, "PRAGMA user_version = 3")), "version 3"),
    ],
)
def test_a_file_of_another_kind_is_refused_and_unchanged(tmp_path, make, cause):
    make(path := tmp_path / "site.db")
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        History(path)
    assert path.read_bytes() == before


def test_a_kill_loses_only_the_last_seconds(dashboard, start, tmp_path):
    path, endpoint = tmp_path / "site.db", free_endpoint()
    server = dashboard("--connect", endpoint, "--history", path)
    start("ccs-scan", "--watch", "--seed", 1, "--channels", 12, "--churn", 1, "--publish", endpoint)
    until(lambda: len(read(path, PUBLIC)) > 1)
    server.send_signal(signal.SIGKILL)
    server.wait()
    killed = time.time()
    assert read(path, "PRAGMA integrity_check") == [("ok",)]
    assert read(path, "SELECT max(last) FROM setups")[0][0] > killed - 2


@pytest.mark.parametrize("flags", [(), ("--text",)])
def test_sigterm_leaves_one_file_with_the_last_rows(dashboard, tmp_path, flags):
    path, script = tmp_path / "site.db", site(time.time())
    with Publisher("tcp://127.0.0.1:*", warn=pytest.fail) as publisher:
        server = dashboard("--connect", publisher.endpoint, "--history", path, *flags)
        publisher.wait_for_subscriber(threading.Event())
        for event in script.events:
            publisher(event)
        until(lambda: read(path, "SELECT 1 FROM transmissions WHERE NOT ended"))
        server.terminate()
        assert server.wait(60) == 0
    assert [file.name for file in tmp_path.glob("site.db*")] == ["site.db"]
    [(slot,)] = read(path, "SELECT max(slot) FROM waterfall WHERE tier = -2")
    assert slot == int((script.began + script.at_s) * 16)


def test_a_journal_is_stored_before_any_page_asks(tmp_path):
    with History(path := tmp_path / "site.db") as history:
        Saved(journal(site(), tmp_path), history).work(threading.Event())
        assert len(read(path, PUBLIC)) == 1


@pytest.mark.parametrize("was_killed", [False, True])
def test_a_history_on_a_read_only_disk_is_shown(was_killed):
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryDirectory() as other:
        path, written = Path(name, "a?b.db"), Path(other, "site.db")
        if was_killed:
            with History(written) as history:
                Saved(journal(site(), written.parent), history).work(threading.Event())
                for end in ("", "-wal"):
                    shutil.copy(f"{written}{end}", f"{path}{end}")
        else:
            path.write_bytes(gzip.decompress(VERSION_1.read_bytes()))
        for file in path.parent.iterdir():
            file.chmod(0o444)
        path.parent.chmod(0o555)
        user, warnings = os.geteuid(), []
        os.seteuid(user or 65534)  # root may write anywhere
        try:
            with History(path, warn=warnings.append) as history:
                sources = [PageSource(name, history) for name in history.sites()]
                assert lists.page(sources, lists.ListQuery("transmissions"))["rows"]
                assert lists.page(sources, lists.ListQuery("saved"))["rows"] == []
        finally:
            os.seteuid(user)
        assert len(warnings) == 1 and "read-only" in warnings[0]
