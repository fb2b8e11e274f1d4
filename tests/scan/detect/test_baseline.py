"""What is new since an earlier result."""

import csv
import json
from collections import defaultdict
from pathlib import Path

import msgspec
import numpy as np
import pytest

from ccs_drivers.emulator import Board, Scene, Signal
from ccs_hw import Channel, InputError, TransmissionEvent
from tests.scan import stepped_radios
from tests.scan.harness import SyntheticSource, of_kind, on_plutos, scan, shaped_noise

SITE = {"bands": "80M:1000M:1M"}
BAND = "99.6M:100.4M:50k"
OLD = ((-275e3, 50e3, 10), (125e3, 50e3, 20))
"""In channels 2 and 10."""


def saved(result, folder):
    (path := folder / "before.json").write_bytes(msgspec.json.encode(result))
    return path


@pytest.fixture(scope="module")
def site_db(data):
    """The SNR of each megahertz of a real site, where it is over the noise at all."""
    levels = defaultdict(list)
    with next(data.glob("sweeps/*.csv")).open() as file:
        for row in csv.reader(file):
            levels[float(row[2]) + 0.5e6].append(10 ** (float(row[6]) / 10))
    power = {hz: np.median(values) for hz, values in levels.items()}
    floor = np.quantile(list(power.values()), 0.3)
    return {hz: 10 * np.log10(p / floor - 1) for hz, p in power.items() if p > 1.1 * floor}


def on_site(snrs_db, seed=0, gain_offset_db=0, **settings):
    signals = tuple(Signal(hz, 1e6, snr_db) for hz, snr_db in snrs_db.items())
    scene = Scene(signals, (Board(wide=True, gain_offset_db=gain_offset_db),), seed=seed)
    return on_plutos(scene, **SITE, **settings)[0]


@pytest.fixture(scope="module")
def survey(libiio, site_db, tmp_path_factory):
    result = on_site(site_db)
    return result, saved(result, tmp_path_factory.mktemp("survey"))


@pytest.mark.parametrize("seed", [1, 4, 8])
def test_a_real_site_has_nothing_new_but_two_intruders(site_db, survey, seed):
    (before, path), rng = survey, np.random.default_rng(seed)
    moved = {hz: snr_db + rng.uniform(-1.5, 1.5) for hz, snr_db in site_db.items()}
    how = {"seed": seed, "gain_offset_db": (-1) ** seed, "baseline": path}
    assert on_site(moved, **how).found == []

    quiet_hz = rng.choice([c.center_hz for c in before.channels if c.center_hz not in site_db])
    old_hz = rng.choice([hz for hz, snr_db in site_db.items() if 3 < snr_db < 20])
    moved |= {quiet_hz: 8, old_hz: site_db[old_hz] + 12}
    result = on_site(moved, **how)
    assert {result.channels[index].center_hz for index in result.found} == {quiet_hz, old_hz}
    assert [c.index for c in result.channels if c.new] == result.found
    first = on_site(moved, first=1, **how)
    assert len(first.found) == 1
    assert set(first.found) < set(result.found)
    assert first.retunes < before.retunes


@pytest.fixture
def before(tmp_path):
    return saved(scan(SyntheticSource(1, lambda _: OLD), bands=BAND)[0], tmp_path)


@pytest.mark.parametrize(("rise_db", "found"), [(2, []), (-9, []), (7, [10])])
def test_a_rise_counts_only_from_half_of_what_is_asked(before, rise_db, found):
    source = SyntheticSource(2, lambda _: [OLD[0], (125e3, 50e3, 20 + rise_db)], lambda _: 9)
    result, _ = scan(source, bands=BAND, baseline=before)
    assert result.found == found
    assert [c.index for c in result.channels if c.verdict == "busy"] == [2, 10]
    assert [signal.new for signal in result.signals] == [False, bool(found)]


@pytest.mark.parametrize(
    "policy", ["ccs-plus", "ccs", "dgf", "dbs", "chernoff", "sluggish", "sweep"]
)
@pytest.mark.parametrize("question", [{"first": 1}, {"targets": 1}], ids=str)
def test_every_policy_and_question_finds_the_newcomer(before, policy, question):
    source = SyntheticSource(3, lambda _: [*OLD, (275e3, 50e3, 6)])
    assert scan(source, bands=BAND, baseline=before, policy=policy, **question)[0].found == [13]


def test_with_find_idle_the_targets_are_what_has_gone(before):
    source = SyntheticSource(4, lambda _: OLD[1:])
    assert scan(source, bands=BAND, baseline=before, find="idle")[0].found == [2]


def test_a_watch_marks_only_the_newcomer(before):
    senders = [stepped_radios.Sender(100e6 + offset_hz, *rest) for offset_hz, *rest in OLD]
    senders.append(stepped_radios.Sender(100.275e6, 40e3, 12, [(0.3, 0.6)]))
    _, events = stepped_radios.watch(senders, 1, bands=BAND, baseline=before)
    assert [e.channels for e in of_kind(events, TransmissionEvent) if e.new] == [[13]]


def test_what_the_baseline_lacks_or_left_unknown_gets_a_warning_and_is_not_compared(before):
    old = json.loads(before.read_text())
    old["channels"][13] |= {"verdict": "unknown", "snr_db": None}
    del old["channels"][15]
    before.write_text(json.dumps(old))
    source = SyntheticSource(5, lambda _: [*OLD, (275e3, 50e3, 9), (375e3, 50e3, 9)])
    result, _ = scan(source, bands=BAND, baseline=before)
    assert result.found == []
    assert [(c.verdict, c.new) for c in result.channels[13::2]] == [("busy", None)] * 2
    assert ["lacks 1 of" in result.warnings[0], "left 1 channel" in result.warnings[1]] == [1, 1]


def test_another_grid_is_refused(before):
    with pytest.raises(InputError, match="has none of these channels"):
        scan(SyntheticSource(6), bands="99.6M:100.4M:25k", baseline=before)


def test_another_gain_gets_a_warning(libiio, tmp_path):
    path = saved(on_plutos(Scene())[0], tmp_path)
    result, _ = on_plutos(Scene(), baseline=path, gain_db=50)
    assert (result.found, len(result.warnings)) == ([], 1)
    assert "made at a gain of 40 dB" in result.warnings[0]


def test_a_result_of_the_first_release_can_be_a_baseline(libiio):
    path = Path(__file__).parents[2] / "promises" / "0.1.0" / "result_pluto.json"
    old = json.loads(path.read_text())["channels"]
    signals = [Signal(c["center_hz"], c["width_hz"], c["snr_db"]) for c in old if c["llr"] > 0]
    free = next(c for c in old if c["verdict"] == "idle")
    signals.append(Signal(free["center_hz"], free["width_hz"], 8))
    channels = [Channel(c["center_hz"], c["width_hz"]) for c in old]
    result, _ = on_plutos(Scene(tuple(signals)), channels=channels, baseline=path)
    assert result.found == [free["index"]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_result_that_a_shell_has_re_encoded_can_be_a_baseline(before, encoding):
    before.write_text(
        json.dumps(json.loads(before.read_text()), indent=2), encoding, newline="\r\n"
    )
    result, _ = scan(SyntheticSource(7, lambda _: OLD), bands=BAND, baseline=before)
    assert result.status == "decided"


@pytest.mark.parametrize("text", ["", "[]", '{"channels": 3}', "frequency\n100M\n", '{"status": '])
def test_a_file_that_is_not_a_result_is_refused_by_name(before, text):
    before.write_text(text)
    with pytest.raises(InputError, match=r"before\.json"):
        scan(SyntheticSource(8), bands=BAND, baseline=before)


NEWCOMER = (275e3, 50e3, 13)
RISES_DB = pytest.mark.parametrize("rise_db", [1, 6, 25, 90])


def new_channels_and_signals(result):
    return result.found, [signal.channels for signal in result.signals if signal.new]


@RISES_DB
def test_a_channel_that_turns_busy_is_new_whatever_the_rise(libiio, rise_db):
    old = (Signal(868.5e6, 600e3, 20), Signal(881.5e6, 1e6, -3))
    before, _ = on_plutos(Scene(old))
    scene = Scene((*old, Signal(905.5e6, 1e6, 13), Signal(940.5e6, 1e6, 4)), seed=1)
    result, _ = on_plutos(scene, baseline=before, rise_db=rise_db)
    assert new_channels_and_signals(result) == ([45, 80], [[45], [80]])


@pytest.mark.parametrize("watch", [False, True])
@RISES_DB
def test_a_channel_that_turns_busy_is_new_in_a_recording_and_a_watch_too(rise_db, watch):
    def scan_recording(seed, *signals, **settings):
        samples = shaped_noise(np.random.default_rng(seed), 200_000, 1e6, signals)
        how = {"center_hz": 100e6, "sample_rate_hz": 1e6, "bands": BAND, "watch": watch}
        return scan(recording=samples, **how, **settings)[0]

    result = scan_recording(2, *OLD, NEWCOMER, baseline=scan_recording(1, *OLD), rise_db=rise_db)
    assert new_channels_and_signals(result) == ([13], [[13]])


def test_a_large_rise_still_ignores_what_was_busy_and_finds_what_has_gone(before):
    def later():
        return SyntheticSource(2, lambda _: [(125e3, 50e3, 30), NEWCOMER])

    assert scan(later(), bands=BAND, baseline=before, rise_db=25)[0].found == [13]
    assert scan(later(), bands=BAND, baseline=before, rise_db=25, find="idle")[0].found == [2]
