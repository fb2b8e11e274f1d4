"""Samples as people have them: on a pipe, in an array, or from a source of their own."""

import gzip
import json
import signal
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ccs_hw import InputError, IqBlock, LookEvent, Settings, run_scan
from tests.scan.harness import SyntheticSource, mhz, noise, shaped_noise

WHERE = {"center_hz": 100e6, "sample_rate_hz": 250e3, "channels": 8}
SCAN = [Path(sys.executable).with_name("ccs-scan"), "-", "--json", "--publish", "off"]
FLAGS = ["--format", "cs16", "--center", "100M", "--sample-rate", "250k", "--channels", "8"]


def late_burst(signals=((62.5e3, 15e3, 15),)):
    """0.4 s, with the signals in its last 50 ms."""
    rng = np.random.default_rng(1)
    parts = shaped_noise(rng, 87_500, 250e3, ()), shaped_noise(rng, 12_500, 250e3, signals)
    return np.concatenate(parts)


def stored(samples, dtype="<i2", middle=0):
    return (samples.view("f4") * 8 + middle).round().astype(dtype).tobytes()


@pytest.mark.parametrize(
    ("name", "dtype", "middle"),
    [("cu8", "u1", 127.5), ("cs8", "i1", 0), ("cs16", "<i2", 0), ("cf32", "<f4", 0)],
)
def test_a_pipe_is_read_to_its_end_in_the_units_of_a_file(fifo, tmp_path, name, dtype, middle):
    data = stored(late_burst(), dtype, middle)
    (tmp_path / "file").write_bytes(data)
    torn = [data[at : at + 4099] for at in range(0, len(data), 4099)]
    floors_db = []
    for path in tmp_path / "file", fifo([*torn, b"\0"]):
        events = []
        result = run_scan(Settings(recording=path, format=name, **WHERE), on_event=events.append)
        assert (result.status, mhz(result, "busy")) == ("decided", [100.0625])
        assert result.signals[0].first_s == pytest.approx(0.35, abs=0.01)
        floors_db.append([e.floor_db for e in events if isinstance(e, LookEvent)][-1])
    assert floors_db[0] == pytest.approx(floors_db[1], abs=0.5)


def test_damage_on_a_pipe_is_left_out(fifo):
    samples = late_burst()
    samples[20_000:21_000], samples[50_000:52_000] = np.nan, 0
    result = run_scan(Settings(recording=fifo([samples.tobytes()]), format="cf32", **WHERE))
    assert mhz(result, "busy") == [100.0625] and "left out" in result.warnings[0]


@pytest.mark.parametrize("drops_out", [False, True])
def test_noise_of_under_one_step_is_not_taken_for_dropouts(tmp_path, drops_out):
    rng, time_s = np.random.default_rng(1), np.arange(100_000) / 250e3
    is_on = (abs(time_s - 0.2) < 0.05) & (time_s % 0.004 < 0.001)
    samples = 8 * is_on * np.exp(2j * np.pi * 62.5e3 * time_s) + noise(rng, len(time_s), 0.07)
    samples[10_000 : 10_000 + 3000 * drops_out] = 0
    samples.view(float).round().astype("i1").tofile(path := tmp_path / "faint.cs8")
    result = run_scan(Settings(recording=path, **WHERE))
    [heard] = result.transmissions
    assert (heard.start_s, heard.end_s) == pytest.approx((0.152, 0.249), abs=0.002)
    assert heard.whole and any("left out" in one for one in result.warnings) == drops_out


@pytest.mark.parametrize(
    ("data", "said"),
    [(b"", "no samples"), (gzip.compress(b"x", mtime=0), "compressed"), (b"RIFF", "a header")],
)
def test_a_pipe_that_holds_no_samples_is_refused(fifo, data, said):
    with pytest.raises(InputError, match=said):
        run_scan(Settings(recording=fifo([data]), format="cu8", **WHERE))


def test_a_pipe_is_read_in_constant_memory(fifo, monkeypatch):
    monkeypatch.setattr("ccs_drivers.pipe.MAX_BACKLOG_BYTES", 1 << 20)
    peaks = []

    def follow(event):
        if isinstance(event, LookEvent):
            peaks.append(tracemalloc.get_traced_memory()[0])

    path = fifo([late_burst(()).astype("c8").tobytes()] * 80)
    tracemalloc.start()
    try:
        run_scan(Settings(recording=path, format="cf32", **WHERE), on_event=follow)
    finally:
        tracemalloc.stop()
    assert max(peaks[len(peaks) // 2 :]) < max(peaks[: len(peaks) // 2]) + 8e6  # of 32 MB more


@pytest.mark.parametrize("watch", [False, True])
def test_a_timeout_ends_a_stalled_pipe_with_what_is_known(fifo, watch):
    path = fifo([stored(late_burst())], stalls=True)
    result = run_scan(Settings(recording=path, format="cs16", timeout_s=1, watch=watch, **WHERE))
    assert mhz(result, "busy") == [100.0625] and len(mhz(result, "idle")) == 7


def test_ctrl_c_ends_a_stalled_pipe_with_what_is_known():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*SCAN, *FLAGS], **pipes) as process:
        try:
            # This exceeds the backlog, so the scan has begun by the time that it is written.
            process.stdin.write(stored(late_burst()) * 50)
            process.stdin.flush()
            process.send_signal(signal.SIGINT)
            result = json.loads(process.stdout.read())
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert [c["verdict"] for c in result["channels"]] == [*["idle"] * 6, "busy", "idle"]


def test_a_real_recording_through_a_pipe_matches_its_labels(data):
    labels = json.loads((data / "air/labels.json").read_text())
    label = next(one for one in labels if one["name"] == "meteor_lrpt_and_neighbour.cu8")
    with (data / "air" / label["name"]).open("rb") as file:
        flags = ["--format", "cu8", *label["flags"].split()]
        done = subprocess.run([*SCAN, *flags], input=file.read(), capture_output=True, timeout=100)
    channels = json.loads(done.stdout)["channels"]
    for hz in label["busy"]:
        assert min(channels, key=lambda c: abs(c["center_hz"] - hz))["verdict"] == "busy"
    for low_hz, high_hz in label["quiet"]:
        quiet = [
            c
            for c in channels
            if low_hz + c["width_hz"] <= c["center_hz"] + c["width_hz"] / 2 <= high_hz
        ]
        assert {c["verdict"] for c in quiet} == {"idle"}


@pytest.mark.parametrize(
    "shape", [np.asarray, lambda x: x.astype(">c16")[:, None], lambda x: x.repeat(2)[::2]]
)
def test_an_array_is_scanned_as_its_file_is_and_is_not_changed(shape, tmp_path):
    late_burst().tofile(tmp_path / "file.cf32")
    given = shape(late_burst())
    settings = Settings(recording=given, **WHERE)
    result = run_scan(replace(settings, error=0.001))
    assert result.channels == run_scan(Settings(recording=tmp_path / "file.cf32", **WHERE)).channels
    assert mhz(result, "busy") == [100.0625] and np.array_equal(given, shape(late_burst()))
    assert settings in {settings} and len(repr(settings)) < 2000


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"recording": np.ones(9999)}, "float64 of shape"),
        ({"recording": np.ones((2, 9999), "c8")}, "shape"),
        ({"recording": np.zeros(0, "c8")}, "shape"),
        ({"recording": np.zeros(9999, "c8")}, "only zeros"),
        ({"recording": [1j] * 9999}, "neither a path nor"),
        ({"recording": late_burst(), "center_hz": None}, "center_hz"),
    ],
)
def test_an_array_that_is_not_iq_is_refused(given, said):
    with pytest.raises(InputError, match=said):
        run_scan(Settings(**WHERE | given))


def test_a_result_is_a_baseline_and_prints_in_a_few_lines():
    before = run_scan(Settings(recording=late_burst(), **WHERE))
    now = late_burst([(62.5e3, 15e3, 15), (-37.5e3, 15e3, 15)])
    assert run_scan(Settings(recording=now, baseline=before, **WHERE)).found == [2]
    assert "1 busy, 7 idle" in str(before) and "100.06" in repr(before)
    text = repr(run_scan(Settings(channels=1000, plant=100, seed=1)))
    assert text.count("\n") < 6 and len(text) < 500


def test_a_users_source_is_read_to_its_end():
    source = SyntheticSource(
        1, lambda time_s: [(150e3, 60e3, 15)] * (0.9 < time_s < 0.95), until_s=1
    )
    result = run_scan(Settings(bands="99.6M:100.4M:100k"), receivers=[source])
    assert (result.status, mhz(result, "busy"), result.warnings) == ("decided", [100.15], [])
    assert result.channels[0].heard_s == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("band", ["99.6M:100.4M:100k", "99M:101M:100k"])
def test_a_source_that_cannot_be_read_to_its_end_returns_with_a_warning(monkeypatch, band):
    monkeypatch.setattr("ccs_hw.api.streams.MAX_USER_SAMPLES", 1 << 18)
    source = SyntheticSource(1)
    source.info, read = replace(source.info, reach_hz=((99e6, 101e6),)), source.read
    source.tune = lambda center_hz, _: setattr(source, "center_hz", center_hz)
    source.read = lambda count: replace(read(count), center_hz=source.center_hz)
    result = run_scan(Settings(bands=band), receivers=[source])
    assert (result.status, result.found) == ("decided", []) and "listen_s" in result.warnings[0]


class DamagedSource(SyntheticSource):
    """One signal at 100.15 MHz. `damage` changes the samples of every other read."""

    def __init__(self, damage, live=False):
        super().__init__(1, until_s=0.3)
        self.damage, self.reads, self.center_hz = damage, 0, 100e6
        if live:
            self.info = replace(self.info, live=True, reach_hz=((50e6, 200e6),))

    def tune(self, center_hz, attenuation_db):
        self.center_hz = center_hz if self.info.live else 100e6

    def read(self, count):
        self.signals = lambda time_s: [(100.15e6 - self.center_hz, 60e3, 15)]
        block, self.reads = super().read(count), self.reads + 1
        if self.reads % 2:
            self.damage(block.samples)
        return IqBlock(block.samples, self.center_hz) if self.info.live else block


def one_nan(samples):
    samples[1000] = np.nan


def one_infinity(samples):
    samples[1000] = np.inf


def last_is_nan(samples):
    samples[-1] = np.nan


def nan_beside_a_click(samples):
    samples[2000], samples[2900] = np.nan, 300


def dropout(samples):
    samples[1000:4000] = 0


@pytest.mark.parametrize("mode", [{"watch": True}, {"listen_s": 0.1}, {"listen_s": 0}, {}], ids=str)
@pytest.mark.parametrize("damage", [one_nan, nan_beside_a_click, dropout])
def test_damage_in_a_users_source_is_left_out(damage, mode):
    source = DamagedSource(damage)
    result = run_scan(Settings(bands="99.6M:100.4M:100k", **mode), receivers=[source])
    assert (mhz(result, "busy"), len(mhz(result, "idle"))) == ([100.15], 7)
    assert "left out" in result.warnings[0]


@pytest.mark.parametrize("mode", [{"watch": True}, {"listen_s": 0.1}], ids=str)
def test_a_nan_that_only_the_noise_estimate_would_see_is_left_out(mode):
    source = DamagedSource(one_nan)
    source.reads = 1  # so the first look is intact
    result = run_scan(Settings(bands="99.6M:100.4M:100k", **mode), receivers=[source])
    assert (mhz(result, "busy"), len(mhz(result, "idle"))) == ([100.15], 7)


def test_a_timeout_ends_a_source_of_endless_damage():
    source = SyntheticSource(1, gain_db=lambda time_s: -np.inf)
    settings = Settings(bands="99.6M:100.4M:100k", listen_s=0.1, timeout_s=0.1)
    result = run_scan(settings, receivers=[source])
    assert (result.status, len(mhz(result, "unknown"))) == ("undecided", 8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("listen_s", [0, 0.05])
@pytest.mark.parametrize("damage", [one_nan, last_is_nan, nan_beside_a_click, one_infinity])
def test_a_live_look_with_a_nan_is_no_evidence(damage, listen_s):
    source = DamagedSource(damage, live=True)
    source.until_s = np.inf
    result = run_scan(Settings(bands="99.6M:100.4M:100k", listen_s=listen_s), receivers=[source])
    assert (mhz(result, "busy"), len(mhz(result, "idle"))) == ([100.15], 7)


def test_a_watch_needs_no_reconnect_from_a_source_that_is_not_live(monkeypatch):
    monkeypatch.delattr(SyntheticSource, "reconnect")
    source = SyntheticSource(1, lambda _: [(150e3, 50e3, 10)], until_s=0.2)
    result = run_scan(Settings(bands="99.6M:100.4M:100k", watch=True), receivers=[source])
    assert mhz(result, "busy") == [100.15]
