"""Other programs' surveys, by file and by pipe, and watches of a pipe."""

import gzip
import struct
import threading

import numpy as np
import pytest

from ccs_hw import InputError, LookEvent, Settings, TransmissionEvent, VerdictEvent, run_scan
from ccs_hw.formats.sweeps import source
from tests.formats.sweep_texts import rows, trace
from tests.scan.harness import at, mhz, of_kind, scan

RECORD = 220
"""The bytes in each of `hackrf.bin`."""


@pytest.fixture
def surveys(made):
    return made("surveys")


def search(path, **settings):
    return scan(recording=path, **settings)[0]


def centers_mhz(signals):
    return [signal.center_hz / 1e6 for signal in signals]


@pytest.mark.parametrize(
    ("name", "signals", "bin_mhz"),
    [
        ("qttinysa.csv", [607.5, 610.6], 0.025),
        ("qttinysa.npy", [607.5, 610.6], 0.025),
        ("powers.csv", [402], 0.01),
        ("hackrf.csv", [2437], 0.1),
        ("hackrf.bin", [2437], 0.1),
        ("sondes.csv", [401.3, 402.5], 0.0008),
    ],
)
def test_each_survey_gives_its_signals_and_nothing_else(surveys, name, signals, bin_mhz):
    result = search(surveys / name)
    assert centers_mhz(result.signals) == pytest.approx(signals, abs=bin_mhz)
    assert all(
        min(abs(busy - one) for one in signals) < 15 * bin_mhz for busy in mhz(result, "busy")
    )
    assert result.status == "decided"


def test_a_plan_with_other_keys_names_the_signal(surveys):
    result = search(surveys / "hackrf.csv", plan=surveys / "lohi.json")
    assert [signal.name for signal in result.signals] == ["Alpha"]


def test_qttinysas_recording_has_the_shares_and_levels_of_its_csv_and_times_too(surveys):
    result, events = scan(recording=surveys / "qttinysa.npy")
    table = search(surveys / "qttinysa.csv")
    for one, other in zip(result.channels, table.channels, strict=True):
        assert (one.verdict, one.sweep_share) == (other.verdict, other.sweep_share)
        assert one.level_dbm == pytest.approx(other.level_dbm, abs=0.11)
    assert [(one.start_s, one.end_s) for one in result.transmissions] == [(0, 40), (10, 40)]
    assert events[0].recorded_at == 1.78e9


def test_a_recording_with_no_span_is_refused_by_name(surveys, tmp_path):
    table = np.load(surveys / "qttinysa.npy")
    table[0, 1:] = 606e6
    np.save(path := tmp_path / "zero.npy", table)
    with pytest.raises(InputError, match="frequencies do not rise"):
        search(path)


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (gzip.compress, []),
        (lambda data: data[:-100], ["cut short"]),
        (lambda data: data[: 50 * RECORD + 30] + data[50 * RECORD + 37 :], ["not a record"]),
        (
            lambda data: data[: 50 * RECORD] + b"Stop with Ctrl-C\n" + data[50 * RECORD :],
            ["not a record"],
        ),
    ],
)
def test_damaged_binary_records_cost_only_themselves(surveys, tmp_path, spoil, said):
    (path := tmp_path / "sweeps").write_bytes(spoil((surveys / "hackrf.bin").read_bytes()))
    result = search(path)
    assert mhz(result, "busy") == mhz(search(surveys / "hackrf.csv"), "busy")
    assert all(part in one for part, one in zip(said, result.warnings, strict=True))


def test_samples_are_not_taken_for_binary_records(tmp_path):
    (path := tmp_path / "quiet").write_bytes(struct.pack("<IQQ", 216, 1, 2) + bytes(1 << 17))
    with pytest.raises(InputError, match="--center"):
        search(path)


@pytest.mark.parametrize("name", ["hackrf.csv", "hackrf.bin", "powers.csv", "qttinysa.csv"])
@pytest.mark.parametrize("chunk", [1 << 20, 5000])
def test_a_pipe_gives_what_the_file_does(surveys, fifo, monkeypatch, name, chunk):
    monkeypatch.setattr(source, "CHUNK", chunk)
    piped, filed = search(fifo([(surveys / name).read_bytes()])), search(surveys / name)
    assert (piped.channels, piped.signals) == (filed.channels, filed.signals)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "nothing came"),
        (bytes(range(256)) * 9, "no sweeps; for raw IQ, give --format"),
        (gzip.compress(b"rows", mtime=0), "compressed"),
        (b'{"type":"start","v":1,"run":"a","seq":0}\n', "but a journal"),
    ],
    ids=["nothing", "samples", "gzip", "journal"],
)
def test_a_pipe_that_holds_no_sweeps_is_refused(fifo, data, message):
    with pytest.raises(InputError, match=message):
        search(fifo([data]))


def test_a_pipe_whose_writer_stalls_ends_at_the_timeout_with_what_it_has_given(surveys, fifo):
    banner, data = b"Sweeping from 2400 MHz to 2480 MHz\n", (surveys / "hackrf.csv").read_bytes()
    result = search(fifo([banner, data, data[:100]], stalls=True), timeout_s=1)
    assert (result.status, result.looks, result.warnings) == ("decided", 20, [])
    assert centers_mhz(result.signals) == pytest.approx([2437], abs=0.1)


def levels_with(*signals, sweeps=60, looks=64, seed=1):
    """Each signal is its sweeps and its bins, of 256."""
    power = np.ones((sweeps, 256))
    for where in signals:
        power[where] += 300
    return 10 * np.log10(power * np.random.default_rng(seed).gamma(looks, 1 / looks, power.shape))


STEADY, BURST, WIDE = np.s_[:, 40:42], np.s_[20:26, 100:103], np.s_[40:45, 20:70]


@pytest.mark.parametrize("chunk", [1 << 20, 500])
def test_a_watch_tells_each_change_and_transmission_however_the_rows_come(fifo, monkeypatch, chunk):
    monkeypatch.setattr(source, "CHUNK", chunk)
    text = rows(levels_with(STEADY, BURST, WIDE), bins=64)
    result, events = scan(recording=fifo([text.encode()]), watch=True)
    changes = [(e.verdict, e.at_s) for e in of_kind(events, VerdictEvent) if e.index == 101]
    assert changes == [("idle", 10), ("busy", 210), ("idle", 280)]  # two short looks miss it
    told = [(e.start_s, e.end_s, e.at_s, e.channels[0]) for e in of_kind(events, TransmissionEvent)]
    assert told == [(200, 260, 280, 100), (400, 450, 470, 20), (0, 600, 600, 40)]
    assert (events[0].question.kind, result.found, result.warnings) == ("watch", [40, 41], [])
    assert result.channels[101].sweep_share == pytest.approx(0.1)


def test_a_watch_speaks_of_a_sweep_before_the_next_one_comes(fifo):
    stop, text = threading.Event(), rows(levels_with(np.s_[3, 100:103], sweeps=4), bins=64)

    def follow(event):
        if isinstance(event, VerdictEvent) and event.verdict == "busy":
            stop.set()

    settings = Settings(recording=fifo([text.encode()], stalls=True), watch=True, timeout_s=30)
    assert run_scan(settings, on_event=follow, stop=stop).found == [100, 101, 102]
    assert stop.is_set()


def test_a_watch_of_single_ffts_has_no_false_signal_and_holds_one_that_fades(surveys, fifo):
    result, events = scan(recording=fifo([(surveys / "hackrf.csv").read_bytes()]), watch=True)
    assert centers_mhz(result.transmissions) == pytest.approx([2437], abs=0.1)
    assert len(of_kind(events, VerdictEvent)) <= len(result.channels) + 2
    assert len(of_kind(events, LookEvent)) == 20


def test_a_watch_gives_sweeps_with_no_stamps_the_time_at_which_they_came(surveys, fifo):
    result, events = scan(recording=fifo([(surveys / "hackrf.bin").read_bytes()]), watch=True)
    assert events[0].recorded_at == pytest.approx(events[0].time, abs=30)
    assert centers_mhz(result.transmissions) == pytest.approx([2437], abs=0.1)


def test_a_watch_marks_what_is_new_and_never_offers_what_was_busy(fifo, tmp_path):
    (old := tmp_path / "old.csv").write_text(rows(levels_with(STEADY, seed=2), bins=64))
    pipe = fifo([rows(levels_with(STEADY, BURST), bins=64).encode()])
    result, events = scan(recording=pipe, watch=True, baseline=old)
    assert [(e.channels[0], e.new) for e in of_kind(events, TransmissionEvent)] == [
        (100, True),
        (40, False),
    ]
    assert [signal.new for signal in result.signals] == [False, True]
    pipe.unlink()
    result = search(fifo([rows(levels_with(BURST), bins=64).encode()]), watch=True, find="idle")
    assert at(result, 470 + 101 / 8).verdict == "idle" and len(result.free) == 2


@pytest.mark.parametrize(
    ("tones", "count"),
    [
        ({-4.5: 30, 4.5: 30}, 1),
        ({-4.5: 30, 4.5: 100}, 2),
        ({-6.25: 30, 6.25: 30}, 2),
        ({-9: 30, 0: 30, 9: 30}, 3),
    ],
)
def test_only_a_close_pair_of_like_humps_is_one_signal(tmp_path, tones, count):
    khz = 0.5 * np.arange(-500, 500)
    power = 1 + sum(height * np.exp(-(((khz - at) / 1.8) ** 2)) for at, height in tones.items())
    levels = 10 * np.log10(power * np.random.default_rng(1).gamma(400, 1 / 400, 1000)) - 100
    (path := tmp_path / "trace.csv").write_text(trace("{hz},{db:.2f}\n", 439 + khz / 1e3, levels))
    assert len(search(path).signals) == count
