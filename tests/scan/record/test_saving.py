"""--save and --transmissions, as a user runs them."""

import json
import shutil
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from sigmf import sigmffile

from ccs_hw import Channel, InputError, SavedEvent
from tests.conftest import missing
from tests.scan.harness import of_kind, scan
from tests.scan.record.made_up import am, fm, recorded, rows, sigmf, sound, synthesise, tone

DATE = "2026-03-14T09:30:05Z"
BOTH_WAYS = pytest.mark.parametrize("watch", [True, False])


def unix(text):
    return datetime.fromisoformat(text).timestamp()


def save(folder, samples, rate_hz, *kinds, watch=True, center_hz=145e6, **settings):
    path = recorded(folder, samples, rate_hz, center_hz, **{"core:datetime": DATE})
    outputs = {"save": folder / "out", "transmissions": folder / "list.csv", "publish": "off"}
    return scan(recording=path, watch=watch, save_as=kinds or ["iq"], **outputs, **settings)


def test_a_call_gives_its_samples_its_sound_a_row_and_a_call_of_the_hook(tmp_path):
    samples = synthesise(1e6, 5, (200e3, 1, 4, fm(1000, 3000)))
    hook = f"""sh -c 'test -s "$0" && echo "$0" >> {tmp_path}/called'"""
    result, events = save(tmp_path, samples, 1e6, "iq", "fm", watch=False, on_save=hook)
    assert result.warnings == []
    [path], [wav] = (list((tmp_path / "out").glob(end)) for end in ("*.sigmf-meta", "*.wav"))
    assert (tmp_path / "called").read_text().split() == [str(path), str(wav)]

    sigmffile.fromfile(path).validate()
    meta, saved, rate_hz = sigmf(path)
    [capture], [note] = meta["captures"], meta["annotations"]
    assert rate_hz <= 125e3 and 3.1 < len(saved) / rate_hz < 3.3 and note["ccs:whole"]
    assert capture["core:frequency"] == pytest.approx(145.2e6, abs=500)
    on = np.flatnonzero(abs(saved) > 0.015)
    assert np.median(abs(saved[on])) == pytest.approx(0.03, 0.02)
    assert unix(capture["core:datetime"]) + on[0] / rate_hz - unix(DATE) == pytest.approx(1, 1e-3)
    assert (note["core:sample_start"], note["core:sample_count"]) == pytest.approx(
        (on[0], len(on)), abs=0.01 * rate_hz
    )

    values, rate_hz = sound(wav)
    assert len(values) / rate_hz == pytest.approx(3, abs=0.02)
    assert tone(values, rate_hz) == pytest.approx((1000, 1), 0.01)
    assert abs(values).max() < 1.2 * abs(values[rate_hz:-rate_hz]).max()  # no roar at the ends

    [row], [event] = rows(tmp_path / "list.csv"), of_kind(events, SavedEvent)
    assert unix(row["start"]) - unix(DATE) == pytest.approx(1, abs=0.01)
    assert (float(row["duration_s"]), row["file"]) == (pytest.approx(3, abs=0.01), str(path))
    assert event.whole and [file.kind for file in event.files] == ["iq", "iq", "fm"]


@pytest.mark.parametrize(
    ("kind", "baseband", "wanted"),
    [("am", am(700, 0.6), (700, 16_000)), ("fm", fm(9000, 60e3), (9000, 48_000))],
)
def test_am_and_broadcast_fm_give_their_tones(tmp_path, kind, baseband, wanted):
    channels = [Channel(145.2e6, 200e3 if kind == "fm" else 25e3)]
    save(tmp_path, synthesise(1e6, 1, (200e3, 0.3, 0.8, baseband)), 1e6, kind, channels=channels)
    [wav] = (tmp_path / "out").glob("*.wav")
    values, rate_hz = sound(wav)
    hz, share = tone(values, rate_hz)
    assert (hz, rate_hz) == pytest.approx(wanted, abs=3) and share > 0.97


def test_transmissions_that_overlap_each_get_a_whole_file_of_their_own(tmp_path):
    times = {-70e3: (0.2, 4.4), 30e3: (0.5, 0.6), 55e3: (0.55, 2.0), 80e3: (1.2, 4.6)}
    senders = [(hz, *span, fm(700 + hz / 500, 2000)) for hz, span in times.items()]
    save(tmp_path, synthesise(250e3, 5, *senders, (55e3, 2.4, 4.0, fm(900, 2000))), 250e3)
    found = []
    for row in rows(tmp_path / "list.csv"):
        meta, saved, rate_hz = sigmf(Path(row["file"]))
        assert meta["annotations"][0]["ccs:whole"]
        found += [
            (round(float(row["center_hz"]) - 145e6, -3), (abs(saved) > 0.015).sum() / rate_hz)
        ]
    wanted = [(55e3, 1.6), *((hz, end - start) for hz, (start, end) in times.items())]
    assert np.array(sorted(found)) == pytest.approx(np.array(sorted(wanted)), abs=0.01)


def test_a_name_stays_in_the_folder_and_is_text_in_the_list(tmp_path):
    name = "=../../$(touch x);\n" + "é" * 300
    samples = synthesise(250e3, 0.5, (50e3, 0.1, 0.3, fm(1000, 2000)))
    save(tmp_path, samples, 250e3, "fm", channels=[Channel(145.05e6, 12.5e3, name)])
    [row], [wav] = rows(tmp_path / "list.csv"), (tmp_path / "out").glob("*.wav")
    assert row["name"].startswith("'=../../$(touch x); é") and row["file"] == str(wav)
    assert "_touch-x-é" in wav.name


def test_the_list_alone_is_added_to_and_has_one_header(tmp_path):
    path = recorded(tmp_path, synthesise(250e3, 0.5, (50e3, 0.1, 0.3, fm(1000, 2000))), 250e3)
    for _ in range(2):
        scan(recording=path, watch=True, transmissions=tmp_path / "list.csv", append=True)
        (tmp_path / "list.csv").write_text((tmp_path / "list.csv").read_text().rstrip())
    listed = [(row["start"], row["file"]) for row in rows(tmp_path / "list.csv")]
    assert listed == [("", "")] * 2
    with pytest.raises(InputError, match="not a list of transmissions"):
        (other := tmp_path / "other.csv").write_text("a,b\n")
        scan(recording=path, watch=True, transmissions=other, append=True)


def test_a_pipe_is_saved_from_and_an_old_file_in_it_gets_no_date(tmp_path):
    samples = synthesise(250e3, 5, (50e3, 0.5, 4.5, fm(1000, 2000)))
    flags = "- --format cf32 --center 145M --sample-rate 250k --save . --save-as fm --publish off"
    argv = [Path(sys.executable).with_name("ccs-scan"), *flags.split()]
    subprocess.run(argv, input=samples.tobytes(), cwd=tmp_path, check=True, capture_output=True)
    [wav] = tmp_path.glob("000000.[45]*.wav")
    assert len(sound(wav)[0]) / 16_000 == pytest.approx(4, abs=0.02)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"watch": True, "save": "out"}, "simulation does not have"),
        ({"transmissions": "list.csv"}, "add --watch"),
        ({"recording": True, "save": "input.sigmf-data/x"}, "cannot save in"),
        ({"recording": True, "save": "out", "on_save": "no-such-program -x"}, "names no program"),
        ({"recording": True, "save": "out", "on_save": "echo 'a"}, "no closing quotation"),
    ],
)
def test_what_cannot_work_is_refused_before_the_scan(tmp_path, monkeypatch, settings, cause):
    monkeypatch.chdir(tmp_path)
    if "recording" in settings:
        settings = settings | {"recording": recorded(tmp_path, synthesise(250e3, 0.1), 250e3)}
    with pytest.raises(InputError, match=cause):
        scan(**settings)


def decoded(path):
    if not shutil.which("rtl_433"):
        missing("rtl_433 is not installed (Debian: rtl-433)")
    done = subprocess.run(["rtl_433", "-F", "json", "-r", path], capture_output=True, check=True)
    return [json.loads(line) | {"time": None} for line in done.stdout.splitlines()]


@BOTH_WAYS
def test_rtl_433_reads_from_the_saved_files_what_it_reads_from_the_source(data, tmp_path, watch):
    source, folder = data / "iq" / "rtl_clipped_433.92M_250k.cu8", tmp_path / "fm_1M"
    scan(recording=source, watch=watch, save=folder, save_as=["cu8"])
    [message] = decoded(source)
    assert message in [one for path in folder.glob("*.cu8") for one in decoded(path)]


def test_a_sensor_near_the_edge_of_the_rate_is_saved(data, tmp_path):
    source = data / "iq" / "rtl_edge_433.92M_250k.cu8"
    result, _ = scan(recording=source, save=tmp_path, save_as=["cu8"])
    assert (len(result.channels), result.channels[0].width_hz) == (112, 2000)
    assert len(list(tmp_path.glob("*_433.81[23]*M_250k.cu8"))) == 8  # a pulse, then seven bursts


def test_rtl_433_reads_a_sensor_that_was_far_off_centre_in_a_wide_recording(tmp_path):
    bits = f"{0xA5:08b}1000{215:012b}1111{48:08b}"  # as its Nexus decoder has them
    halves_ms = "".join("1" + "0" * (4 if bit == "1" else 2) for bit in bits) + "1" + "0" * 8
    keying = np.array(list(halves_ms * 5), float)
    sender = 600e3, 0.1, 0.1 + len(keying) / 2000, lambda t: keying[(t * 2000).astype(int)]
    save(tmp_path, synthesise(2e6, 0.7, sender), 2e6, "cu8", center_hz=433.32e6)
    [path] = (tmp_path / "out").glob("*_250k.cu8")
    assert [(one["id"], one["temperature_C"]) for one in decoded(path)] == [(0xA5, 21.5)]


@BOTH_WAYS
def test_a_real_call_gives_one_sound(data, tmp_path, watch):
    source = data / "iq" / "rtl_nfm_144.47M_280k.cu8"
    scan(recording=source, watch=watch, save=tmp_path, save_as=["fm"])
    [wav] = tmp_path.glob("*.wav")
    assert len(sound(wav)[0]) / 16_000 == pytest.approx(3.6, abs=0.1)
