import errno
import json
import os
import stat
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from ccs_drivers.errors import InputError
from ccs_drivers.source import IqBlock, Reference
from ccs_hw import Settings, run_scan
from ccs_hw.channel import Channel
from ccs_hw.events import types
from ccs_hw.formats.exports.annotations import Annotator
from ccs_hw.formats.exports.captures import CaptureWriter
from ccs_hw.formats.exports.rtl_power import RtlPowerWriter
from ccs_hw.formats.output import Output
from ccs_hw.formats.recordings import open_recording
from tests.formats.scripted_scan import IQ, STAMP, busy, look, play, start, stop, sweep

VERSION_1 = Path(__file__).with_name("capture_v1.sigmf-meta")


def verdict(at_s, index, verdict):
    return types.VerdictEvent(
        **STAMP, index=index, name=None, center_hz=0, verdict=verdict, snr_db=7, llr=9, at_s=at_s
    )


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_scan_writes_one_sweep_with_each_channels_last_level(tmp_path):
    looks = look(0.1, {0: 9, 1: 0.5}), look(2.2, {0: 12, 2: 3})
    rows, warnings = sweep(tmp_path / "out.csv", start(), *looks, stop())
    stamp = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(STAMP["time"])).split()
    assert rows == [
        [*stamp, "99850000", "100050000", "100000.00", "1", "-38.00", "-49.50"],
        [*stamp, "100287500", "100312500", "25000.00", "1", "-47.00"],
    ]
    assert not warnings


def test_rows_that_are_read_back_offer_no_unheard_channel_as_free(tmp_path):
    rows, noise = tmp_path / "rows.csv", np.random.default_rng(1).normal(size=1 << 17).view(complex)
    tuned = {"center_hz": 1e8, "sample_rate_hz": 1e6, "bands": "99.6M:100.8M:20k"}
    heard = run_scan(Settings(recording=noise, csv=rows, **tuned))
    assert len(unheard := {c.index for c in heard.channels if c.reason == "outside"}) == 18
    free = set(run_scan(Settings(recording=rows, find="idle")).found)
    assert (len(free) > 30, free & unheard) == (True, set())


def test_an_unheard_channel_has_no_level(tmp_path):
    rows, warnings = sweep(tmp_path / "out.csv", start(), look(0.1, {0: 30}), stop())
    assert [row[6:] for row in rows] == [["-20.00", "nan"], ["nan"]]
    assert "nan for 2 channel" in warnings[0]


def test_a_watch_writes_a_whole_sweep_of_mean_power_each_second(tmp_path):
    looks = look(0.2, {0: 10, 1: 0, 2: 1}), look(0.7, {0: -300}), look(1.1, {1: 5}), look(4, {2: 6})
    rows, _ = sweep(tmp_path / "out.csv", start("watch"), *looks, stop())
    assert [row[1][-2:] for row in rows] == ["00", "00", "01", "01", "04", "04"]
    assert [row[6:] for row in rows[::2]] == [["-43.01", f"-{db}.00"] for db in (50, 45, 45)]
    assert [row[6] for row in rows[1::2]] == ["-49.00", "-49.00", "-44.00"]


@given(st.dictionaries(st.integers(0, 40), st.sampled_from([1, 833.33, 1000, 25e3]), min_size=1))
def test_any_channel_list_gives_ordered_bins_that_a_heatmap_can_draw(tmp_path_factory, widths):
    channels = [Channel(1e8 + 1000 * step, widths[step]) for step in sorted(widths)]
    levels = dict.fromkeys(range(len(channels)), 0)
    path = tmp_path_factory.mktemp("csv") / "out.csv"
    rows, _ = sweep(path, start(channels=channels), look(0, levels), stop())
    edges = [int(edge) for row in rows for edge in row[2:4]]
    assert edges == sorted(edges)
    assert all(round((int(r[3]) - int(r[2])) / float(r[4])) == len(r[6:]) for r in rows)
    assert sum(len(row[6:]) for row in rows) == max(2, len(channels))
    assert len({level for row in rows for level in row[6:]}) > 1


def test_a_scan_that_measures_nothing_leaves_the_earlier_file(tmp_path):
    (path := tmp_path / "out.csv").write_text("earlier")
    for events in ([], [start("watch"), stop()]):
        assert sweep(path, *events)[0] == [["earlier"]]
    assert names(tmp_path) == ["out.csv"]


@pytest.mark.parametrize("name", ["missing/out", ".", "file/out", "x" * 300, "/proc/out"])
def test_a_bad_path_is_refused_at_once(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        RtlPowerWriter(tmp_path / name, warn=print)


def test_a_failed_write_warns_once_and_leaves_only_whole_writes(tmp_path):
    def failing():
        yield b"half"
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "out").write_text("earlier")
    warnings = []
    output = Output(path, warnings.append)
    output.write(failing())
    assert path.read_text() == "earlier"
    for chunks in ([b"one "], failing(), [b"two"]):
        output.write(chunks)
    output.close()
    assert (path.read_text(), names(tmp_path), len(warnings)) == ("one two", ["out"], 1)


def test_a_link_and_its_files_permissions_are_kept(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    sweep(tmp_path / "link", start(), look(0, {0: 1}), stop())
    status = (tmp_path / "real").stat()
    assert (tmp_path / "link").is_symlink()
    assert (stat.S_IMODE(status.st_mode), status.st_size > 0) == (0o600, True)


def test_a_pipe_is_written_to_and_never_waited_for_or_replaced(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    warnings = []
    output = Output(path, warnings.append)
    output.write([b"nobody reads"])
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    output.write([b"rows"])
    output.close()
    assert (os.read(reader, 99), len(warnings), path.is_fifo()) == (b"rows", 1, True)
    os.close(reader)


def test_redirected_standard_output_is_shared_with_the_result(tmp_path):
    code = "from ccs_hw.formats.output import *; Output(Path('/dev/stdout'), print).write([b'a '])"
    with (tmp_path / "out").open("w") as file:
        subprocess.run([sys.executable, "-c", f"{code}; print('b')"], stdout=file, check=True)
    assert (tmp_path / "out").read_text() == "a b\n"


def record(folder, *finds):
    blocks = [IqBlock(IQ[:800], 100e6), IqBlock(IQ[800:1000], 200e6), IqBlock(IQ[1000:], 100e6)]
    CaptureWriter(folder, warn=pytest.fail).write(blocks, 1e6, 2.0, finds)
    return min(folder.glob("*.sigmf-meta"))


def annotate(path, source, *events, warn=pytest.fail):
    play(Annotator(path, open_recording(source, warn=warn, note=print), source, warn=warn), *events)
    sigmf.fromfile(path).validate()
    return json.loads(path.read_text())


def extents(notes):
    return [(n["core:label"], n["core:sample_start"], n["core:sample_count"]) for n in notes]


def test_a_find_is_annotated_over_the_time_it_was_heard(tmp_path):
    IQ.tofile(source := tmp_path / "x_100M_1000k.cf32")
    looks = look(0.001, {0: 9, 1: 0}, 0.0005), look(0.0015, {0: 9}, 0.0005)
    metadata = annotate(tmp_path / "out.sigmf-meta", source, start(), *looks, stop(0))
    (note,) = metadata["annotations"]
    assert extents([note]) == [("A", 500, 1000)]
    assert (note["core:freq_lower_edge"], note["ccs:snr_db"]) == (99.85e6, 12.5)
    assert np.array_equal(sigmf.fromfile(tmp_path / "out.sigmf-meta").read_samples(), IQ)


def test_a_watch_annotates_each_busy_interval(tmp_path):
    IQ.tofile(source := tmp_path / "x_100M_1000k.cf32")
    changes = (1e-4, 1, "idle"), (2e-4, 1, "busy"), (5e-4, 1, "idle"), (9e-4, 1, "busy")
    events = start("watch"), *(verdict(*change) for change in changes), look(0.002, {1: 9}), stop()
    notes = annotate(tmp_path / "out.sigmf-meta", source, *events)["annotations"]
    assert extents(notes) == [("100 MHz", 200, 300), ("100 MHz", 900, 1100)]


def test_annotations_keep_the_sources_metadata_and_skip_captures_tuned_elsewhere(tmp_path):
    source = record(tmp_path / "in", busy(2))
    before = json.loads(source.read_text())
    events = start(), look(0.002, {0: 9}, 0.002), stop(0)
    after = annotate(tmp_path / "out.sigmf-meta", source, *events)
    assert extents(after["annotations"]) == [("C", 0, 2000), ("A", 0, 800), ("A", 1000, 1000)]
    assert after["captures"] == before["captures"] == json.loads(source.read_text())["captures"]
    assert before["global"].items() <= after["global"].items()


def test_a_source_that_breaks_the_schema_still_gets_valid_annotations(tmp_path):
    source = record(tmp_path / "in", busy(2))
    source.write_text(source.read_text().replace('"core:recorder": "ccs-hw"', '"core:hw": 5'))
    warnings = []
    events = start(), look(0.0005, {0: 9}), stop(0)
    metadata = annotate(tmp_path / "out.sigmf-meta", source, *events, warn=warnings.append)
    assert (extents(metadata["annotations"]), len(warnings)) == ([("A", 0, 500)], 1)


def test_annotations_never_replace_the_recording(tmp_path):
    meta = record(tmp_path, busy(0))
    (tmp_path / "soft").symlink_to(meta)
    (tmp_path / "hard").hardlink_to(meta)
    source = meta.with_suffix("")
    for path in (meta, meta.with_suffix(".sigmf-data"), tmp_path / "soft", tmp_path / "hard"):
        with pytest.raises(InputError, match="also an input"):
            run_scan(Settings(recording=source, annotate=path))


def test_a_capture_is_valid_sigmf_that_reads_back_with_its_floor(tmp_path):
    meta = record(tmp_path / "new" / "folder", busy(0))
    sigmf.fromfile(meta).validate()
    recording = open_recording(meta, warn=pytest.fail)
    assert [c.center_hz for c in recording.captures] == [100e6, 200e6, 100e6]
    assert {c.reference for c in recording.captures} == {Reference(2.0)}
    assert np.array_equal(recording.read(recording.captures[2], 0, 1000), IQ[1000:])


def test_captures_share_samples_get_safe_names_and_never_overwrite(tmp_path):
    record(tmp_path, busy(0, "../Tour Eiffel: 1"), busy(1))
    record(tmp_path, busy(1))
    files = sorted(tmp_path.glob("*.sigmf-data"))
    assert [(path.stem, path.stat().st_nlink) for path in files] == [
        ("100.000000MHz", 2),
        ("100.000000MHz_2", 1),
        ("99.900000MHz_Tour-Eiffel-1", 2),
    ]


def test_a_capture_folder_is_checked_at_once_and_a_later_failure_warns(tmp_path):
    warnings = []
    writer = CaptureWriter(tmp_path / "folder", warn=warnings.append)
    assert names(tmp_path) == []
    (tmp_path / "folder").touch()
    writer.write([IqBlock(IQ, 1e8)], 1e6, 1, [busy(0), busy(1)])
    assert len(warnings) == 1
    with pytest.raises(InputError, match="not a folder"):
        CaptureWriter(tmp_path / "folder" / "below", warn=print)


def test_a_version_1_capture_stays_readable():
    recording = open_recording(VERSION_1, warn=pytest.fail)
    assert [(c.start, c.count, c.center_hz, c.reference) for c in recording.captures] == [
        (0, 64, 100e6, Reference(2.0)),
        (64, 64, 100e6, Reference(2.0)),
    ]
    assert recording.sample_rate_hz == 1e6
