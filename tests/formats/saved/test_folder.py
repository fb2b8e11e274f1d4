"""The folder of --save: its limit, and what a kill or a failure leaves."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from ccs_hw import InputError
from ccs_hw.formats.saved.folder import INDEX_NAME, Folder

KILLED = """
import os, sys, pathlib
from ccs_hw.formats.saved.folder import Folder
def die(file):
    file.write(bytes(99_999)), file.flush(), os.kill(os.getpid(), 9)
folder = Folder(pathlib.Path(sys.argv[1]), 10**6, print)
folder.add("a", [(".data", lambda f: f.write(b"x")), (".meta", die)])
"""


def add(folder, stem, *sizes):
    files = [
        (f".{n}", lambda file, size=size: file.write(bytes(size))) for n, size in enumerate(sizes)
    ]
    return folder.add(stem, files)


def names(path):
    return sorted(file.name for file in path.iterdir() if file.name != INDEX_NAME)


def test_the_limit_removes_our_oldest_across_runs_and_nobody_elses(tmp_path):
    (tmp_path / "a.0").write_bytes(bytes(5000))
    folder = Folder(tmp_path, 1000, pytest.fail)
    for stem in "abc":
        add(folder, stem, 200, 100)
    assert names(tmp_path) == ["a.0", "a_2.0", "a_2.1", "b.0", "b.1", "c.0", "c.1"]
    (tmp_path / "b.0").write_text("edited by hand")
    add(Folder(tmp_path, 1000, pytest.fail), "d", 700)
    assert names(tmp_path) == ["a.0", "b.0", "c.0", "c.1", "d.0"]


def test_files_that_were_moved_away_no_longer_count_towards_the_limit(tmp_path):
    folder = Folder(tmp_path, 1000, pytest.fail)
    add(folder, "a", 400), add(folder, "b", 400)[0].unlink(), add(folder, "c", 400)
    assert names(tmp_path) == ["a.0", "c.0"]


def test_a_file_over_the_limit_gives_a_warning_and_deletes_nothing(tmp_path):
    folder = Folder(tmp_path, 1000, (warnings := []).append)
    add(folder, "a", 400), add(folder, "b", 1001)
    assert names(tmp_path) == ["a.0"] and "larger than --save-limit" in warnings[0]


def test_a_kill_leaves_nothing_under_a_name_and_the_next_run_tidies_up(tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path]).returncode == -9
    assert [name[0] + name[-5:] for name in names(tmp_path)] == ["..part"] * 2
    Folder(tmp_path, 1000, pytest.fail)
    assert names(tmp_path) == []


def test_an_index_of_version_1_is_used_and_a_later_one_refused(tmp_path):
    (old := tmp_path / "old.wav").write_bytes(bytes(900))
    with closing(sqlite3.connect(tmp_path / INDEX_NAME)) as db:
        db.executescript(
            "CREATE TABLE files (id INTEGER PRIMARY KEY, batch, name UNIQUE, bytes, changed);"
            f"INSERT INTO files VALUES (1, 'old.wav', 'old.wav', 900, {int(old.stat().st_mtime)});"
            "PRAGMA user_version = 1;"
        )
        add(Folder(tmp_path, 1000, pytest.fail), "new", 200)
        assert names(tmp_path) == ["new.0"]
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="version 2"):
        Folder(tmp_path, 1000, pytest.fail)
