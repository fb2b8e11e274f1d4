"""Files that earlier releases wrote still open, with nothing lost. Never regenerate them."""

import csv
import gzip
import json
import shutil
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

from ccs_drivers.emulator import Board, Emulator, Fault, Scene, Signal, Spur, load_scene
from ccs_drivers.pluto.calibration_file import CALIBRATIONS
from ccs_drivers.radio.clock_file import CLOCKS
from ccs_drivers.radio.profile import load_profile
from ccs_hw import Result, Settings, read_journal, run_scan
from ccs_hw.dashboard import waterfall
from ccs_hw.dashboard.sources import PageSource
from ccs_hw.history.database import History
from tests.events.broker import last_status

HERE = Path(__file__).parent
FIRST, SECOND, THIRD = HERE / "0.1.0", HERE / "45b98fd", HERE / "23b4cde"
JOURNALS = [*HERE.glob("*/*.jsonl*"), *(HERE.parent / "events/version1").iterdir()]
CAPTURE = FIRST / "433.900000MHz.sigmf-meta"
RECORDING = THIRD / "in_433.92M_25k.cu8"


def contains(new, old):
    """Whether all of the old JSON value is in the new one."""
    if isinstance(old, dict):
        return all(key in new and contains(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(contains, new, old))
    return new == old


def as_json(value):
    return json.loads(msgspec.json.encode(value))


def found_mhz(result):
    return [result["channels"][index]["center_hz"] / 1e6 for index in result["found"]]


@pytest.fixture
def scan(command, tmp_path):
    """The result of ccs-scan with a settings file, run in the test's folder."""

    def scan(path):
        done = command("ccs-scan", "--config", path, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return scan


@pytest.mark.parametrize("path", sorted(HERE.glob("*/result_*.json")), ids=lambda path: path.name)
def test_a_result_opens(path):
    text = path.read_text()
    assert contains(as_json(msgspec.json.decode(text, type=Result)), json.loads(text))


@pytest.mark.parametrize("path", sorted(JOURNALS), ids=lambda path: path.name)
def test_a_journal_opens(path):
    text = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    lines = [json.loads(line) for line in text.splitlines()]
    assert contains(as_json(list(read_journal(path))), lines)


def test_a_scene_opens():
    board = Board(
        serial="bench", wide=True, gain_offset_db=3, ppm=2, image_db=-50, dc_counts=4,
        spurs=(Spur(300e3, 25e3, 20, True),), faults=(Fault("late", 5, 20, 1),),
        missing=("hw_serial", "hw_model", "available", "powerdown", "fastlock", "buffers_count"),
        first_device=1, retune_s=2e-3, fastlock_s=1e-3, bandwidth_write_s=1e-2, link_rate_hz=5e6,
    )  # fmt: skip
    signal = Signal(433.92e6, 25e3, 12, True, 1, 3600, 5e-3, 2)
    expected = Scene((signal,), (board,), False, -1, (-2, 3), 0.5, 120, 0, 7)
    assert load_scene(FIRST / "scene.yaml") == expected


def test_the_settings_of_a_simulation(scan, tmp_path):
    result = scan(FIRST / "settings_sim.yaml")
    start, *_ = read_journal(tmp_path / "out.jsonl")
    assert contains(result, {"policy": "dgf", "find": "idle", "error_bound": 1e-4})
    assert result["found"] == result["truth"] and len(result["found"]) == 2
    assert (len(start.channels), len(start.receivers), start.question.count) == (9, 3, 2)
    assert (tmp_path / "out.csv").exists()


def test_the_settings_of_a_watch(scan, command, tmp_path):
    assert command("ccs-dashboard", "--make-keys", tmp_path / "roof").returncode == 0
    assert scan(FIRST / "settings_watch.yaml")["revisit_s"] == 0.05


def test_the_settings_of_a_replay(scan, tmp_path):
    shutil.copy(CAPTURE.with_suffix(".sigmf-data"), tmp_path / "capture.iq")
    (tmp_path / "list.txt").write_text("433600\n433900\n")
    result = scan(FIRST / "settings_replay.yaml")
    assert found_mhz(result) == [433.9] and result["channels"][0]["width_hz"] == 100e3
    assert (tmp_path / "out.sigmf-meta").exists()


def test_the_settings_profile_and_calibration_of_a_pluto(scan, command, libiio, tmp_path):
    (tmp_path / "config/ccs-hw").mkdir(parents=True)
    shutil.copy(FIRST / "calibration.json", tmp_path / "config/ccs-hw")
    shutil.copy(FIRST / "profile.yaml", tmp_path)
    board = Board(serial="bench", spurs=(Spur(433.3e6, 25e3, 20), Spur(300e3, 25e3, 20, True)))
    with Emulator(Scene((Signal(433.9e6, 150e3, 15),), (board,), time_scale=0)) as emulator:
        (uri,) = emulator.uris
        settings = (FIRST / "settings_pluto.yaml").read_text().replace("EMULATOR", repr(uri))
        (tmp_path / "settings.yaml").write_text(settings)
        assert found_mhz(scan("settings.yaml")) == [433.9]  # and neither spur
        flags = ("--uri", uri, "--profile", "profile.yaml", "-g", 40, "-f", "433M:435M")
        report = command("ccs-pluto", "check", *flags, cwd=tmp_path).stdout
    assert "400 MHz to 500 MHz, 2.5 MS/s" in report
    assert "432 MHz to 436 MHz at 40 dB" in report and "1 fixed, 1 following the LO" in report
    assert list((tmp_path / "captures").glob("433.9*.sigmf-meta"))


@pytest.mark.parametrize("stored", [CAPTURE, FIRST / "annotations.sigmf-meta"])
def test_a_capture_and_its_annotations(stored, tmp_path):
    meta, out = tmp_path / "in.sigmf-meta", tmp_path / "out.sigmf-meta"
    shutil.copy(stored, meta)
    shutil.copy(CAPTURE.with_suffix(".sigmf-data"), meta.with_suffix(".sigmf-data"))
    result = run_scan(
        Settings(backend="replay", recording=meta, bands="433.4M:434M:200k", annotate=out)
    )
    assert found_mhz(as_json(result)) == [433.9]
    assert result.channels[2].snr_db == pytest.approx(14, abs=1)
    old, new = json.loads(stored.read_text()), json.loads(out.read_text())
    assert contains(new["captures"], old["captures"])
    assert all(any(contains(n, o) for n in new["annotations"]) for o in old["annotations"])


def test_a_scene_with_misconfigured_boards_and_a_dongles_profile_open():
    left = ("lo_off", "loopback", "tracking_off", "clock_changed", "asleep")
    boards = Board(harmonics=True, left=left, iiod=1, rate_needs_tx=True), Board(dongle=True)
    assert load_scene(SECOND / "scene.yaml") == Scene((), boards)
    profile = load_profile(str(SECOND / "profile.yaml"))
    assert (profile.kind, profile.clock_ppm, len(profile.gain_steps_db)) == ("rtlsdr", 50, 29)
    assert profile.rate_gaps_hz == ((300e3, 900_001),)


@pytest.mark.parametrize("store", [CLOCKS, CALIBRATIONS], ids=lambda store: store.name)
def test_a_radios_measurements_survive_rewriting_their_file(store):
    store.path.parent.mkdir(parents=True)
    shutil.copy(SECOND / store.name, store.path)
    store.write(store.read())
    old = json.loads((SECOND / store.name).read_text())
    assert contains(as_json(store.read()), old[store.key])


def test_a_stored_clock_corrects_its_radio(libiio):
    CLOCKS.path.parent.mkdir(parents=True)
    shutil.copy(SECOND / "clocks.json", CLOCKS.path)
    scene = Scene(
        (Signal(2400.005e6, 2e3, 25, True),), (Board(serial="bench", ppm=12),), time_scale=0
    )
    with Emulator(scene) as emulator:
        result = run_scan(
            Settings(uris=emulator.uris, bands="2399.9M:2400.1M:10k", sample_rate_hz=2.5e6)
        )
    assert found_mhz(as_json(result)) == [2400.005]  # and not 29 kHz lower


def test_the_settings_and_baseline_of_a_survey(scan, libiio, tmp_path):
    shutil.copy(SECOND / "result_survey.json", tmp_path)
    signals = Signal(433.9e6, 150e3, 15), Signal(434.3e6, 150e3, 15)
    with Emulator(Scene(signals, (Board(serial="bench", ppm=12),), time_scale=0)) as emulator:
        text = (SECOND / "settings_survey.yaml").read_text()
        (tmp_path / "settings.yaml").write_text(text.replace("EMULATOR", repr(emulator.uris[0])))
        assert found_mhz(scan("settings.yaml")) == [534.3]
    assert (tmp_path / "out.svg").exists() and list((tmp_path / "captures").iterdir())


def test_the_settings_logs_and_mqtt_messages_of_a_watch(scan, broker, tmp_path):
    messages = broker.start().listen()
    rows, journal = tmp_path / "rows.csv", tmp_path / "watch.jsonl"
    shutil.copy(SECOND / "rows.csv", rows)
    journal.write_bytes(gzip.decompress((SECOND / "watch.jsonl.gz").read_bytes()))
    before = rows.read_text(), journal.read_text()
    text = (SECOND / "settings_log.yaml").read_text().replace("BROKER", broker.url)
    (tmp_path / "settings.yaml").write_text(text)
    scan("settings.yaml")
    for old, new in zip(before, (rows.read_text(), journal.read_text()), strict=True):
        assert new.startswith(old) and new != old
    last_status(messages, "stopped")
    for topic, old in json.loads((SECOND / "mqtt.json").read_text()).items():
        new = messages[topic][-1]
        assert set(new) >= set(old) and (new["v"], new.get("type")) == (1, old.get("type"))


def test_a_history_opens(tmp_path):
    path = tmp_path / "site.db"
    path.write_bytes(gzip.decompress((SECOND / "history.db.gz").read_bytes()))

    def transmissions():
        public = "start, end, center_hz, width_hz, snr_db, name, new, ended, site, simulated"
        with closing(sqlite3.connect(path)) as db:
            return db.execute(f"SELECT {public}, recording FROM transmissions").fetchall()

    (old,) = transmissions()
    with History(path) as history:
        sources = [PageSource(name, history) for name in history.sites()]
        rows = waterfall.rows(sources, waterfall.WaterfallQuery(old[0] - 1, old[0] + 2, past=True))[
            "rows"
        ]
    assert len(rows) > 1 and transmissions() == [old]


def test_the_settings_of_a_search_that_saves(scan, tmp_path):
    for path in (RECORDING, THIRD / "plan.csv"):
        shutil.copy(path, tmp_path)
    result = scan(THIRD / "settings_save.yaml")
    assert found_mhz(result) == found_mhz(json.loads((THIRD / "result_save.json").read_text()))
    assert [signal["name"] for signal in result["signals"]] == ["ISM", "ISM"]
    for pattern in ("heard/*.sigmf-meta", "heard/*_am.wav"):
        assert len(list(tmp_path.glob(pattern))) == 2
    for name in ("heard.csv", "finds", "annotations.sigmf-meta", "bookmarks.csv", "save.jsonl"):
        assert (tmp_path / name).exists()


def test_the_settings_of_a_search_that_picks(scan, libiio, tmp_path):
    assert len(scan(THIRD / "settings_pick.yaml")["picked"]) == 3
    assert (tmp_path / "picks.csv").exists() and (tmp_path / "levels.csv").exists()


def test_a_result_serves_as_a_baseline():
    result = run_scan(
        Settings(recording=RECORDING, channels=10, baseline=THIRD / "result_save.json")
    )
    assert result.found == [] and [signal.new for signal in result.signals] == [False, False]


def test_exports_are_read_back():
    def centers_hz(name):
        result = run_scan(Settings(channels=THIRD / name, seed=1))
        return [channel.center_hz for channel in result.channels]

    assert centers_hz("bookmarks.csv") == [433.914e6, 433.924e6]
    assert centers_hz("picks.csv") == json.loads((THIRD / "result_pick.json").read_text())["picked"]
    points = (THIRD / "levels.csv").read_text().splitlines()
    assert len(run_scan(Settings(recording=THIRD / "levels.csv")).channels) == len(points)


def test_a_capture_of_extension_1_1_0_replays_to_its_stored_level():
    meta = THIRD / "433.925000MHz.sigmf-meta"
    (stored,) = json.loads(meta.read_text())["annotations"]
    result = run_scan(Settings(recording=meta, channels=10))
    channel = next(channel for channel in result.channels if channel.center_hz == 433.925e6)
    assert channel.verdict == stored["ccs:verdict"]
    assert channel.level_dbfs == pytest.approx(stored["ccs:level_dbfs"], abs=1)


def test_annotations_of_extension_1_1_0_open_with_their_recording(tmp_path):
    shutil.copy(RECORDING, tmp_path)
    meta, out = shutil.copy(THIRD / "annotations.sigmf-meta", tmp_path), tmp_path / "out.sigmf-meta"
    result = run_scan(Settings(recording=meta, channels=10, annotate=out))
    assert result.found == json.loads((THIRD / "result_save.json").read_text())["found"]
    old, new = (json.loads(Path(path).read_text())["annotations"] for path in (meta, out))
    assert all(any(contains(n, o) for n in new) for o in old)


@pytest.fixture
def save_folder(tmp_path):
    """A --save folder with three files for each of two transmissions."""
    with tarfile.open(THIRD / "heard.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(tmp_path)
    return tmp_path / "heard"


def saved_files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def save_two_sounds(folder, limit):
    """Adds two files of about 2 kB each."""
    settings = Settings(
        recording=RECORDING, channels=10, save=folder, save_as="am", save_limit=limit
    )
    assert run_scan(settings).warnings == []


def test_a_saved_transmission_opens(save_folder):
    result = run_scan(Settings(recording=min(save_folder.glob("*.sigmf-meta"))))
    assert [round(signal.center_hz, -3) for signal in result.signals] == [433.924e6]


def test_a_save_folder_is_continued(save_folder):
    old = saved_files(save_folder)
    save_two_sounds(save_folder, "1MB")
    new = saved_files(save_folder)
    assert new.items() >= old.items() and (len(old), len(new)) == (6, 8)


def test_a_full_save_folder_loses_only_its_oldest_transmission(save_folder):
    old = saved_files(save_folder)
    (save_folder / "notes.txt").write_text("the user's own")
    save_two_sounds(save_folder, sum(map(len, old.values())))
    new = saved_files(save_folder)
    assert old.keys() - new.keys() == {name for name in old if name.startswith("000000.151s")}
    assert "notes.txt" in new and len(new) == 3 + 2 + 1


def test_a_transmission_log_and_a_journal_are_continued(tmp_path):
    log = Path(shutil.copy(THIRD / "heard.csv", tmp_path))
    journal = Path(shutil.copy(THIRD / "save.jsonl.gz", tmp_path))
    old_rows, old_events = log.read_text(), list(read_journal(journal))
    run_scan(
        Settings(recording=RECORDING, channels=10, transmissions=log, journal=journal, append=True)
    )
    rows = list(csv.DictReader(log.read_text().splitlines()))
    assert log.read_text().startswith(old_rows) and {len(row) for row in rows} == {10}
    assert [round(int(row["center_hz"]), -3) for row in rows] == [433.924e6, 433.914e6] * 2
    events = list(read_journal(journal))
    assert events[: len(old_events)] == old_events and len(events) > len(old_events)
