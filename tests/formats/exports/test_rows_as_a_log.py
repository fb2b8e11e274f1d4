"""rtl_power rows over a long life: their interval, compression, restarts and rotation."""

import gzip
import math
import time
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from ccs_drivers.errors import InputError
from ccs_hw.channel import Channel
from ccs_hw.formats import kinds
from ccs_hw.formats.exports.rtl_power import RtlPowerWriter
from ccs_hw.formats.overwrite import Target, check_outputs
from tests.formats.scripted_scan import STAMP, look, play, start, stop, sweep

ALL = {0: 1, 1: 2, 2: 3}


def write(path, *events, **options):
    play(RtlPowerWriter(path, warn=pytest.fail, **options), *events)
    return read(path)


def read(path):
    data = path.read_bytes()
    return (gzip.decompress(data) if path.suffix == ".gz" else data).decode()


def watch(seconds):
    return start("watch"), *(look(at_s + 0.5, ALL) for at_s in range(seconds)), stop()


@given(st.integers(1, 10**8), st.integers(2, 1024))
def test_a_step_implies_as_many_bins_as_there_are(tmp_path_factory, span_hz, count):
    width_hz = span_hz / count
    channels = [Channel(1e8 + (i + 0.5) * width_hz, width_hz) for i in range(count)]
    path = tmp_path_factory.mktemp("csv") / "out.csv"
    for row in sweep(path, start(channels=channels), look(0, {0: 1}), stop())[0]:
        low, high, step = map(float, row[2:5])
        assert len(np.arange(low, high, step)) == round((high - low) / step) == len(row[6:])


def test_an_uneven_schedule_gives_whole_sweeps_at_the_interval_weighted_by_time(tmp_path):
    looks = [look(0.1, ALL)]
    for tenth in range(2, 301):  # one channel all the time, and loud for a hundredth of it
        looks += [look(tenth / 10, {0: 0}, 0.099), look(tenth / 10, {0: 20}, 0.001)]
        looks += [look(tenth / 10, {1: 2, 2: 3})] * (tenth % 170 == 0)
    text = write(tmp_path / "out.csv", start("watch"), *looks, stop(), interval_s=10)
    rows = [line.split(", ") for line in text.splitlines()]
    assert [row[1][-2:] for row in rows] == ["00", "00", "10", "10", "20", "20"]
    assert {tuple(row[6:]) for row in rows} == {
        (f"{10 * math.log10(1.99) - 50:.2f}", "-48.00"),
        ("-47.00",),
    }


def test_rows_follow_a_clock_that_is_set_during_a_watch(tmp_path):
    later = STAMP["time"] + 86400
    looks = look(0.5, ALL), replace(look(1.5, ALL), time=later + 1.5)
    text = write(tmp_path / "out.csv", replace(start("watch"), backend="pluto"), *looks, stop())
    assert text.splitlines()[-1].startswith(time.strftime("%F, %T", time.localtime(later + 1)))


def test_a_gz_name_holds_the_same_rows(tmp_path):
    assert write(tmp_path / "a.csv.gz", *watch(3)) == write(tmp_path / "a.csv", *watch(3)) != ""


@pytest.mark.parametrize("zeros", [0, 300], ids=["killed", "power cut"])
@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz", "foreign.csv.gz"])
def test_a_restart_keeps_every_whole_row_of_a_file_cut_anywhere(tmp_path, name, zeros):
    path = tmp_path / name
    before = write(path, *watch(2))
    data = gzip.compress(before.encode(), mtime=1) if "foreign" in name else path.read_bytes()
    for size in range(len(data) + 1):
        text, rest = (b"", data[:size]) if path.suffix == ".gz" else (data[:size], b"")
        while rest:
            text += (unpacker := zlib.decompressobj(31)).decompress(rest)
            rest = unpacker.unused_data
        path.write_bytes(data[:size] + bytes(zeros))
        whole = before[: before.rfind("\n", 0, len(text) + 1) + 1]
        assert write(path, *watch(2), append=True) == whole + before, size


@pytest.mark.parametrize(
    ("name", "data", "said"),
    [
        ("notes.csv", b"my notes, with no line end", "not a file of rtl_power rows"),
        ("quiet.cs8", bytes(100_000) + b"\1\2", "not a file of rtl_power rows"),
        ("a.csv.gz", b"2026-01-01, 10:00:00, 1", "not compressed"),
        ("a.csv", gzip.compress(b"2026-01-01, 10:00:00, 1"), "is compressed"),
        (
            "a.csv.gz",
            gzip.compress(b"2026-01-01, 10:00:00, 1, 2, 1, 1, 0\n") + b"rubbish",
            "damaged",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_append_leaves_other_files_alone(tmp_path, name, data, said):
    (path := tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=said):
        check_outputs([Target("--csv", path, kinds.ROWS, append=True)])
        RtlPowerWriter(path, warn=pytest.fail, append=True)
    assert path.read_bytes() == data


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz"])
def test_a_file_that_is_moved_away_or_out_of_reach_is_made_again(tmp_path, name, monkeypatch):
    monkeypatch.setattr("ccs_hw.events.outage.STEADY_S", 0)
    (folder := tmp_path / "logs").mkdir()
    warnings = []
    with RtlPowerWriter(folder / name, warn=warnings.append) as writer:
        for number, event in enumerate(watch(6)):
            if number == 3:
                folder.rename(tmp_path / "old")
            if number == 5:
                folder.mkdir()
            writer(event)
    assert [read(f / name).count("\n") for f in (tmp_path / "old", folder)] == [2, 6]
    assert ["cannot write" in warnings[0], "again" in warnings[1], len(warnings)] == [True, True, 2]
