"""A Pluto's mixer responds at 3 and 5 times its LO. A scan drops those responses cheaply."""

import dataclasses
import threading

import numpy as np
import pytest

from ccs_drivers.emulator import Board, Emulator, Scene, Signal, Spur
from ccs_drivers.radio.profile import config_folder, load_profile
from ccs_hw import LookEvent, Settings, TransmissionEvent, TuneEvent, VerdictEvent, run_scan
from ccs_hw.formats.config import read_config
from ccs_hw.settings import OPTIONS
from tests.scan import stepped_radios
from tests.scan.harness import at, mhz, of_kind, on_plutos, watch_plutos

pytestmark = pytest.mark.usefixtures("libiio")
HARMONIC_BOARD = (Board(harmonics=True),)
WINDOW = {"bands": "902M:918M:1M"}
"""It is measured from 909.9 MHz."""
TOWER = Signal(2730e6, 10e6, 35)
"""Its spurious response covers 904.6 to 914.6 MHz."""
REAL = Signal(916.5e6, 600e3, 15)
EDGES = (Signal(902.5e6, 600e3, 15), Signal(917.5e6, 600e3, 15))


def reported_busy(events):
    return {e.center_hz / 1e6 for e in of_kind(events, VerdictEvent) if e.verdict == "busy"}


def extra_retunes(scene, **settings):
    checked, plain = (on_plutos(scene, no_confirm=off, **settings)[0] for off in (False, True))
    assert checked.found == plain.found
    return checked.retunes - plain.retunes


@pytest.mark.parametrize(
    "source",
    [
        TOWER,
        Signal(2730e6, 24e6, 35),
        Signal(2733e6, 100e3, 35, carrier=True),
        Signal(2722.4e6, 300e3, 30),
        Signal(4542.4e6, 600e3, 30),
        Signal(4552e6, 4e6, 18),
    ],
    ids=["wide", "wider than a tuning", "carrier", "at the top", "fifth, at the bottom", "weak"],
)
def test_a_spurious_response_is_dropped_by_default_and_its_neighbours_are_kept(source):
    real = Signal(915.5e6, 600e3, 15)
    scene = Scene((source, real), HARMONIC_BOARD)
    assert len(on_plutos(scene, no_confirm=True, **WINDOW)[0].found) > 1
    result, events = on_plutos(scene, **WINDOW)
    assert (result.status, mhz(result, "busy"), reported_busy(events)) == (
        "decided",
        [915.5],
        {915.5},
    )
    assert "a spurious response of the radio" in result.warnings[0]
    [signal] = result.signals
    assert (signal.width_hz, signal.snr_db) == pytest.approx((600e3, 15), rel=0.2)


def test_a_spurious_response_in_a_channel_far_wider_than_its_move_is_dropped():
    scene = Scene((Signal(2733e6, 200e3, 45), Signal(914e6, 6e6, 15)), HARMONIC_BOARD)
    assert mhz(on_plutos(scene, bands="902M:918M:8M")[0], "busy") == [914]


def test_a_spur_that_follows_the_lo_is_dropped():
    board = Board(spurs=(Spur(3.3e6, 25e3, 35, follows_lo=True),))
    assert mhz(on_plutos(Scene((REAL,), (board,)), **WINDOW)[0], "busy") == [916.5]


def test_a_pulsed_spurious_response_is_dropped_where_the_scan_listens_for_bursts():
    beacons = [
        dataclasses.replace(one, pulse_s=0.002, period_s=0.02)
        for one in (Signal(2733e6, 600e3, 35), REAL)
    ]
    result, _ = on_plutos(Scene(tuple(beacons), HARMONIC_BOARD), listen_s=0.025, **WINDOW)
    assert mhz(result, "busy") == [916.5]


@pytest.mark.parametrize("question", [{"first": 1}, {"targets": 1}, {"first": 2}], ids=str)
def test_a_search_does_not_stop_at_a_spurious_response(question):
    scene = Scene((TOWER, Signal(940.5e6, 600e3, 10)), HARMONIC_BOARD)
    result, _ = on_plutos(scene, bands="902M:950M:1M", **question)
    assert [result.channels[index].center_hz for index in result.found] == [940.5e6]


def test_the_spectrum_under_a_spurious_response_is_free():
    scene = Scene((TOWER, REAL), HARMONIC_BOARD)
    result, _ = on_plutos(scene, find="idle", **WINDOW)
    assert [(one.low_hz, one.high_hz) for one in result.free] == [(902e6, 916e6), (917e6, 918e6)]
    far_apart = {"pick": 3, "pick_spacing_hz": 5e6, "listen_s": 0}
    assert len(on_plutos(scene, find="idle", **far_apart, **WINDOW)[0].picked) == 3


def test_a_spurious_response_is_not_new_even_on_top_of_an_old_signal():
    old = Signal(907.5e6, 600e3, 12)
    before, _ = on_plutos(Scene((old,)), **WINDOW)
    result, _ = on_plutos(Scene((old, TOWER, REAL), HARMONIC_BOARD), baseline=before, **WINDOW)
    assert (result.found, mhz(result, "busy")) == ([14], [907.5, 916.5])
    assert at(result, 907.5).snr_db == pytest.approx(at(before, 907.5).snr_db, abs=1)


def test_each_board_checks_its_own_finds():
    """Only one board has spurious responses, and the band is so wide that the boards run ahead."""
    towers = [Signal(3 * hz, 2e6, 35) for hz in (807.9e6, 823.9e6, 839.9e6, 855.9e6)]
    result, _ = on_plutos(Scene((*towers, REAL), HARMONIC_BOARD), 3, bands="400M:928M:1M")
    assert (result.status, mhz(result, "busy")) == ("decided", [916.5])


def test_a_spurious_response_still_under_test_when_the_scan_ends_gets_no_verdict():
    stop = threading.Event()
    looks = []

    def follow(event):
        looks.extend([event] if isinstance(event, LookEvent) and event.window == 0 else [])
        if len(looks) == 3:
            stop.set()

    with Emulator(Scene((TOWER,), (Board(harmonics=True, retune_s=0.04),))) as emulator:
        result = run_scan(Settings(uris=emulator.uris, **WINDOW), on_event=follow, stop=stop)
    assert (result.found, result.signals, at(result, 910).verdict) == ([], [], "unknown")


@pytest.mark.parametrize(
    ("signals", "settings", "retunes"),
    [
        ((), {}, 0),
        (EDGES, WINDOW, 1),
        (EDGES, WINDOW | {"listen_s": 0.01}, 1),
        ((*EDGES, Signal(940.5e6, 600e3, 4)), {"bands": "902M:950M:1M", "first": 3}, 2),
        ((Signal(910e6, 20e6, 15),), WINDOW, 1),
        (
            (Signal(903.0125e6, 25e3, 25), Signal(916.0125e6, 25e3, 3)),
            {"bands": "902M:918M:25k"},
            1,
        ),
    ],
    ids=["quiet", "both edges", "listening", "first", "a full window", "strong and weak"],
)
def test_real_finds_cost_one_retune_a_window(signals, settings, retunes):
    assert extra_retunes(Scene(signals, HARMONIC_BOARD), **settings) == retunes


def test_several_boards_cost_no_more():
    scene = Scene((Signal(910e6, 20e6, 25), Signal(933.9e6, 200e3, 25), Signal(940.5e6, 1e6, 9)))
    _, events = on_plutos(scene, 3, bands="902M:950M:100k")
    windows = [e.window for e in of_kind(events, TuneEvent) if e.window is not None]
    assert sorted(windows) == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize(
    "signals",
    [
        (Signal(906.5e6, 600e3, 55),),
        (Signal(909.9e6, 25e3, 55, carrier=True), Signal(905.5e6, 600e3, 15)),
        (Signal(906.5e6, 1e6, 68),),
    ],
    ids=["an image", "the DC spike", "clipping"],
)
def test_a_retune_that_the_scan_makes_anyway_also_confirms_the_find(signals):
    assert extra_retunes(Scene(signals, HARMONIC_BOARD), **WINDOW) <= 0


@pytest.mark.parametrize("period_s", [0.011, 0.023, 0.047])
def test_a_beacon_is_not_taken_for_a_spurious_response(period_s):
    scene = Scene((Signal(905.5e6, 600e3, 20, pulse_s=0.002, period_s=period_s),), HARMONIC_BOARD)
    assert mhz(on_plutos(scene, listen_s=0.05, **WINDOW)[0], "busy") == [905.5]


@pytest.fixture
def mixer(monkeypatch):
    """Gives the stepped radios a mixer with harmonics."""
    init = stepped_radios.Radio.__init__

    def with_harmonics(self, *args):
        init(self, *args)
        self.info = dataclasses.replace(self.info, harmonics=True)

    monkeypatch.setattr(stepped_radios.Radio, "__init__", with_harmonics)


@pytest.mark.parametrize("listen_s", [0, 0.02])
def test_a_burst_that_is_over_by_the_second_look_is_kept_for_one_retune(mixer, listen_s):
    radio = stepped_radios.Radio([], 0, 0.002, 0.002)
    read = radio.read

    def once(count):
        is_first = 100e6 < radio.center_hz < 101e6 and not reads
        reads.extend([count] * is_first)
        radio.senders = [stepped_radios.Sender(100.25e6, 60e3, 20)] * is_first
        return read(count)

    reads, radio.read, radio.close, events = [], once, lambda: None, []
    settings = Settings(bands="100M:100.8M:100k", listen_s=listen_s)
    result = run_scan(settings, receivers=[radio], on_event=events.append)
    assert (result.status, result.found, len(result.signals)) == ("decided", [2], 1)
    assert sum(e.window == 0 for e in of_kind(events, TuneEvent)) == 2


BEACONS = [
    stepped_radios.Sender(100.25e6, 60e3, 20, stepped_radios.periodic(0.005, 0.3, 2, 0.2)),
    stepped_radios.Sender(100.65e6, 60e3, 20),
]


def starts(events):
    return [e.start_s for e in of_kind(events, TransmissionEvent) if e.channels == [2]]


def test_a_watch_of_one_window_retunes_once_for_each_channel_and_misses_no_burst(mixer):
    (result, events), (plain, _) = (
        stepped_radios.watch(BEACONS, 2, bands="100M:100.8M:100k", no_confirm=off, read_s=0)
        for off in (False, True)
    )
    assert result.retunes - plain.retunes == 2 and result.heard_share > 0.95
    assert starts(events) == pytest.approx(np.arange(0.2, 2, 0.3), abs=0.003)


@pytest.mark.parametrize("radios", [1, 2])
def test_a_watch_that_hops_checks_at_its_next_visit(mixer, radios):
    senders = [BEACONS[1], stepped_radios.Sender(102.25e6, 60e3, 20, [(0.4, 0.7)])]
    result, events = stepped_radios.watch(senders, 1, radios=radios, bands="100M:103.2M:100k")
    assert (reported_busy(events), len(result.signals)) == ({100.65, 102.25}, 2)
    for receiver in range(radios):
        windows = [e.window for e in of_kind(events, TuneEvent) if e.receiver == receiver]
        assert all(np.diff([window for window in windows if window is not None]))


@pytest.mark.parametrize(
    ("bands", "count", "saves"),
    [("902M:918M:1M", 1, False), ("902M:950M:1M", 2, False), ("902M:918M:1M", 1, True)],
)
def test_a_watch_never_reports_a_spurious_response(bands, count, saves, tmp_path):
    how = {"save": tmp_path / "out", "sample_rate_hz": 20e6} if saves else {}
    result, events = watch_plutos(
        Scene((TOWER, REAL), HARMONIC_BOARD), 1.5, count, bands=bands, **how
    )
    assert (reported_busy(events), len(result.signals)) == ({916.5}, 1)
    assert all(abs(e.center_hz - 916.5e6) < 1e5 for e in of_kind(events, TransmissionEvent))


def test_a_radio_that_saves_stays_where_it_covers_the_whole_window(tmp_path):
    """The look that clears the channels under the response does not cover the signal."""
    scene = Scene((Signal(433.3e6, 20e3, 20), Signal(1301.4e6, 100e3, 35)), HARMONIC_BOARD)
    result, _ = watch_plutos(scene, 1.2, bands="433.05M:434.8M:25k", save=tmp_path)
    [signal], [path] = result.signals, tmp_path.glob("*.sigmf-meta")
    assert signal.last_s > 1 and "_433.3" in path.name


def test_a_transmission_that_is_being_saved_from_its_start_is_not_interrupted(mixer):
    call = stepped_radios.Sender(100.25e6, 60e3, 20, [(0.3, 0.8)])
    _, events = stepped_radios.watch(
        [call], 1, bands="100M:100.8M:100k", save="unused", read_s=0.002
    )
    assert reported_busy(events) == {100.25}
    assert not [e for e in of_kind(events, TuneEvent) if e.at_s > 0.2]


@pytest.mark.parametrize(
    ("text", "checks"),
    [
        ("version: 1", True),
        ("confirm: true", True),
        ("confirm: false", False),
        ("no-confirm: true", False),
        ("no-confirm: false", True),
    ],
)
def test_either_key_of_a_settings_file_turns_confirmation_off(tmp_path, text, checks):
    (path := tmp_path / "scan.yaml").write_text(text)
    result, _ = on_plutos(Scene((TOWER,), HARMONIC_BOARD), **read_config(path, OPTIONS), **WINDOW)
    assert bool(result.found) != checks


def test_the_profile_says_whether_a_radio_has_harmonics(tmp_path):
    older = (config_folder() / "ad9363.yaml").read_text().replace("harmonics", "# harmonics")
    (tmp_path / "older.yaml").write_text(older)
    (filtered := tmp_path / "filtered.yaml").write_text("base: ad9363\nharmonics: false\n")
    assert load_profile(str(tmp_path / "older.yaml")).harmonics
    assert not load_profile("r820t").harmonics
    scene, how = Scene((TOWER,), HARMONIC_BOARD), WINDOW | {"profile": str(filtered)}
    assert on_plutos(scene, **how)[0].found
    assert not on_plutos(scene, confirm=True, **how)[0].found
