"""`--export`, read back by our own readers; and transmissions in annotations and pictures."""

import csv
import json

import numpy as np
import pytest
import sigmf
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from msgspec import convert
from msgspec.structs import replace

from ccs_hw import Channel, Settings, run_scan
from ccs_hw.events.result import Transmission
from ccs_hw.formats.channel_lists import read_channels
from ccs_hw.formats.exports.annotations import Annotator
from ccs_hw.formats.exports.finds import Find, chirp, finds
from ccs_hw.formats.pictures.figure import draw
from ccs_hw.formats.pictures.picture import Picture
from ccs_hw.formats.pictures.waterfall import draw_boxes
from ccs_hw.formats.recordings import open_recording
from ccs_hw.formats.sweeps import open_survey
from tests.events.script import Script
from tests.formats.figures import words
from tests.formats.scripted_scan import IQ, play
from tests.formats.sweep_texts import trace

MHZ = 470 + 0.025 * np.arange(400)


@pytest.fixture
def levels():
    levels = np.random.default_rng(1).normal(-100, 1, 400).round(1)
    levels[40], levels[200:208] = -60, -75
    return levels


@pytest.fixture
def sweep(tmp_path, levels):
    (path := tmp_path / "trace.csv").write_text(trace("{hz},{db}\n", MHZ, levels))
    return path


def export(folder, kind, **settings):
    return run_scan(Settings(export=f"{kind}:{folder / kind}", **settings)), folder / kind


def listed(path):
    return read_channels(path, default_width_hz=1, warn=pytest.fail)


@pytest.mark.parametrize("kind", ["gqrx", "chirp"])
def test_finds_and_picks_read_back_as_a_list(tmp_path, sweep, kind):
    result, path = export(tmp_path, kind, recording=sweep)
    assert [one.center_hz for one in listed(path)] == [one.center_hz for one in result.signals]
    assert [one.width_hz > 1e5 for one in listed(path)] == [False, True]
    result, path = export(tmp_path, kind, recording=sweep, find="idle", pick=3)
    assert [(one.center_hz, one.name) for one in listed(path)] == [
        (hz, f"Pick {n}") for n, hz in enumerate(result.picked, 1)
    ]
    channels = [Channel(471.003e6, 25e3, '=A; "b", c'), Channel(472e6, 25e3, "Quiet")]
    _, path = export(tmp_path, kind, recording=sweep, channels=channels)
    name = {"gqrx": '=A, "b", c', "chirp": '\'=A; "b", c'}[kind]
    assert listed(path) == [Channel(471.003e6, 25e3, name)]


def test_each_layout_has_what_its_program_needs(tmp_path):
    _, path = export(tmp_path, "gqrx", channels=10, seed=1)
    tags, bookmarks = path.read_text().split("\n\n")
    rows = [line.split(";") for line in bookmarks.splitlines()[1:]]
    assert tags.splitlines()[1].split() == ["busy", ";", "#f0a020"] and len(rows) == 3
    assert all(len(row) == 5 and int(row[0]) and "(simulated)" in row[1] for row in rows)
    _, path = export(tmp_path, "chirp", channels=10, seed=1, backend="sim")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [next(iter(row.items())) for row in rows] == [("Location", n) for n in "123"]
    assert all(row["Mode"] for row in rows)


@pytest.mark.parametrize("kind", ["wwb", "wsm"])
def test_levels_read_back_as_a_sweep(tmp_path, sweep, levels, kind):
    result, path = export(tmp_path, kind, recording=sweep)
    survey = open_survey(path, warn=pytest.fail)
    assert (survey.in_dbm, result.warnings) == (True, [])
    assert (survey.low_hz + survey.high_hz) / 2e6 == pytest.approx(MHZ)
    assert next(survey.read()).level_db[0] == pytest.approx(levels, abs=0.051)


def test_a_finer_scan_keeps_its_peaks_and_an_unknown_scale_is_reported(tmp_path, levels, caplog):
    (path := tmp_path / "fine.csv").write_text(
        trace("{hz},{db}\n", 470 + (MHZ - 470) / 5, levels + 90)
    )
    _, path = export(tmp_path, "wwb", recording=path)
    mhz, dbm = np.loadtxt(path, delimiter=",").T
    assert np.diff(mhz) == pytest.approx(0.025) and "floor is put at -105 dBm" in caplog.text
    assert (mhz[dbm.argmax()], dbm.max()) == (470.2, pytest.approx(-65, abs=0.5))


def test_a_picture_of_free_spectrum_shows_it_and_one_of_signals_their_levels(tmp_path, sweep):
    result = run_scan(Settings(recording=sweep, find="idle", pick=2, plot=tmp_path / "a.svg"))
    said = words(tmp_path / "a.svg")
    assert {"free", "picked", *(f"{hz / 1e6:g}" for hz in result.picked)} <= {*said}
    assert any(line.startswith("9.78 MHz free in 3 ranges, 2 picked") for line in said)
    run_scan(Settings(recording=sweep, plot=tmp_path / "a.svg"))
    assert {"471.0000 (-60 dBm)", "dBm in a channel"} <= {*words(tmp_path / "a.svg")}


BURSTS = [(0.05, 0.1), (0.3, 0.4)]


@pytest.fixture
def bursts(tmp_path):
    """Two bursts on 100.05 MHz, and a steady carrier on 99.94."""
    time_s = np.arange(125_000) / 250e3
    samples = 0.01 * np.random.default_rng(1).normal(size=2 * len(time_s)).view(complex)
    on = sum((start_s <= time_s) & (time_s < end_s) for start_s, end_s in BURSTS)
    samples += 0.02 * on * np.exp(1e5j * np.pi * time_s) + 0.01 * np.exp(-1.2e5j * np.pi * time_s)
    samples.astype("<c8").tofile(path := tmp_path / "air_100M_250k.cf32")
    return path


@pytest.mark.parametrize("per_signal", [False, True])
def test_transmissions_are_annotated_beside_the_finds(tmp_path, bursts, per_signal):
    path = tmp_path / "air.sigmf-meta"
    result = run_scan(Settings(recording=bursts, annotate=path, per_signal=per_signal))
    sigmf.validate.validate(metadata := json.loads(path.read_text()))
    sent = [one for one in metadata["annotations"] if one.get("ccs:transmission")]
    starts, counts = (
        np.array([one[f"core:sample_{k}"] for one in sent]) for k in ("start", "count")
    )
    assert np.c_[starts, starts + counts] / 250e3 == pytest.approx(np.array(BURSTS), abs=0.01)
    assert [one["ccs:level_dbfs"] for one in sent] == pytest.approx([-34, -34], abs=1)
    assert len(metadata["annotations"]) == 2 + len(result.signals if per_signal else result.found)


def test_boxes_lie_on_the_recordings_own_spectrogram(bursts):
    events = []
    result = run_scan(Settings(recording=bursts), on_event=events.append)
    picture = Picture(events[0])
    for event in events[1:]:
        picture.add(event)
    axes = draw(picture, result, open_recording(bursts, warn=lambda _: None)).axes[1]
    level_db = axes.images[-1].get_array().filled(np.nan)
    left, right, end_s, _ = axes.images[-1].get_extent()
    column = round((100.05 - left) / (right - left) * level_db.shape[1])
    loud_s = np.flatnonzero(np.diff(level_db[:, column] > 20)) * end_s / len(level_db)
    assert loud_s == pytest.approx(np.ravel(BURSTS), abs=0.01)
    assert np.nanmedian(level_db) == pytest.approx(0, abs=2)
    [boxes] = [one for one in axes.collections if isinstance(one, PatchCollection)]
    assert sum(box.contains_point((100.05, 0.35)) for box in boxes.get_paths()) == 1
    assert len(boxes.get_paths()) == len(result.transmissions) == 3


def test_a_capture_replays_to_the_level_that_was_heard(tmp_path, bursts):
    counts = (np.fromfile(bursts, "<f4") * 32767).astype("<i2")
    counts.tofile(path := tmp_path / "gqrx_20260314_093005_100000000_250000_fc.cs16")
    steady = {"bands": "99.93M:99.95M", "channels": 1}
    result = run_scan(Settings(recording=path, record=tmp_path / "finds", **steady))
    [capture] = (tmp_path / "finds").glob("*-meta")
    again = run_scan(Settings(recording=capture, **steady))
    assert [one.signals[0].level_dbfs for one in (result, again)] == pytest.approx(
        [-40, -40], abs=1
    )
    assert '"core:datetime": "2026-03-14T09:30:05.' in capture.read_text()


@pytest.mark.parametrize(
    ("heard_hz", "width_hz", "tuned_hz"),
    [
        (144_500_300, 11e3, 144_500_000),
        (145_512_100, 11e3, 145_512_500),
        (146_519_700, 16e3, 146_520_000),
        (446_006_100, 11e3, 446_006_250),
        (98_106_100, 180e3, 98_105_000),
    ],
)
def test_chirp_gets_a_measured_frequency_on_a_tuning_step(heard_hz, width_hz, tuned_hz):
    found = [Find(heard_hz + off_hz, width_hz, None, "busy", is_exact=False) for off_hz in (0, 50)]
    [row] = csv.DictReader("".join(chirp(found, "")).splitlines())
    assert float(row["Frequency"]) == float(row["Name"].split()[0]) == tuned_hz / 1e6


def test_chirp_gets_no_table_without_rows_and_rounds_what_a_scan_has_measured(tmp_path, levels):
    (sweep := tmp_path / "off.csv").write_text(trace("{hz},{db}\n", MHZ + 0.002, levels))
    _, path = export(tmp_path, "chirp", recording=sweep, bands="478M:479M")
    assert not path.exists()
    result, path = export(tmp_path, "chirp", recording=sweep, bands="470M:472M")
    assert [one.center_hz for one in (*result.signals, *listed(path))] == [471_002_000, 471e6]


@pytest.fixture
def sensor():
    """The events of a recording's scan. The first of a signal's transmissions is cut off."""
    script = Script(recording="x", backend="replay")
    signal = script.signal([0], first_s=0.0, last_s=0.9, count=3, period_s=0.4)
    sent = []
    for heard_s, whole in ((0.1, False), (0.4, True), (0.4, None)):
        script.look(heard_s=heard_s)
        event = script.transmission(signal, 0.1, whole)
        sent.append(convert(event, Transmission, from_attributes=True))
    stop = script.stop(signals=[signal])
    return [*script.events[:-1], replace(stop, result=replace(stop.result, transmissions=sent))]


def test_annotations_give_whole_count_and_period(tmp_path, sensor):
    IQ.tofile(source := tmp_path / "x_900M_2k.cf32")
    recording, path = open_recording(source, warn=print, note=print), tmp_path / "x.sigmf-meta"
    play(Annotator(path, recording, source, warn=pytest.fail, per_signal=True), *sensor)
    sigmf.fromfile(path).validate()
    keys = "ccs:whole", "ccs:count", "ccs:period_s"
    notes = json.loads(path.read_text())["annotations"]
    assert [{key: note[key] for key in keys if key in note} for note in notes] == [
        {"ccs:whole": False},
        {"ccs:count": 3, "ccs:period_s": 0.4},
        {"ccs:whole": True},
        {},
    ]


def test_a_memorys_comment_gives_count_and_period(sensor):
    [text] = chirp(finds(sensor[-1].result, sensor[0], picks=False), "")
    [row] = csv.DictReader(text.splitlines())
    assert row["Comment"] == "busy, 1 kHz wide, at 900 MHz, heard 3 times, every 400 ms"


def test_the_box_of_a_transmission_that_was_cut_off_is_dashed(sensor):
    axes = Figure().subplots()
    draw_boxes(axes, sensor[-1].result.transmissions)
    assert [bool(dashes) for _, dashes in axes.collections[0].get_linestyle()] == [1, 0, 0]
