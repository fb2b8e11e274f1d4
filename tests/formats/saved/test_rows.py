"""The columns of a `--transmissions` log, in a new file and in one of version 1."""

import csv
import gzip
from contextlib import closing
from pathlib import Path

import pytest

from ccs_hw.formats.saved.rows import TransmissionLog
from tests.events.script import Script

VERSION_1 = (Path(__file__).parents[2] / "promises/23b4cde/heard.csv").read_bytes()


def sent(whole):
    script = Script()
    return script.transmission(script.signal([0]), 0.042, whole)


def rows(data):
    return list(csv.reader(data.decode("utf-8-sig").splitlines()))


def test_whole_is_the_last_column_and_survives_a_missing_line_end(tmp_path):
    path = tmp_path / "heard.csv"
    for whole in (True, False, None, True):
        with closing(TransmissionLog(path, pytest.fail, append=True)) as log:
            log.add(sent(whole), None, "a.wav")
        path.write_bytes(path.read_bytes().rstrip())
    cells = [(row[3], *row[9:]) for row in rows(path.read_bytes())]
    assert cells[0] == ("duration_s", "file", "whole")
    assert cells[1:] == [("0.042000", "a.wav", whole) for whole in ("1", "0", "", "1")]


@pytest.mark.parametrize(
    ("name", "old"),
    [
        ("heard.csv", VERSION_1),
        ("heard.csv.gz", VERSION_1),
        ("heard.csv", b"\xef\xbb\xbf" + VERSION_1.rstrip().replace(b"\n", b"\r\n")),
    ],
    ids=["plain", "compressed", "saved by a spreadsheet"],
)
def test_a_log_of_version_1_keeps_its_columns_until_it_is_rotated(tmp_path, name, old):
    pack, unpack = (gzip.compress, gzip.decompress) if name.endswith(".gz") else (bytes, bytes)
    (path := tmp_path / name).write_bytes(pack(old))
    warnings = []
    with closing(TransmissionLog(path, warnings.append, append=True)) as log:
        log.add(sent(False), None, None)
        rotated = unpack(path.rename(tmp_path / "rotated").read_bytes())
        log.add(sent(False), None, None)
    assert rotated.startswith(old) and [*map(len, rows(rotated))] == [10] * 4
    assert [row[10] for row in rows(unpack(path.read_bytes()))] == ["whole", "0"]
    assert len(warnings) == 1 and "no column `whole`" in warnings[0]
