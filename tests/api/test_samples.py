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

from ccs_hw import InputError, LookEvent, Settings, run_scan
from tests.scan.harness import SyntheticSource, mhz, shaped_noise

WHERE = {"center_hz": 100e6, "sample_rate_hz": 250e3, "channels": 8}
SCAN = [Path(sys.executable).with_name("ccs-scan"), "-", "--json", "--publish", "off"]
FLAGS = ["--format", "cs16", "--center", "100M", "--sample-rate", "250k", "--channels", "8"]


def air(signals=((62.5e3, 15e3, 15),)):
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
def test_a_pipe_is_heard_to_its_end_in_the_units_of_a_file(fifo, tmp_path, name, dtype, middle):
    data = stored(air(), dtype, middle)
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
    samples = air()
    samples[20_000:21_000], samples[50_000:52_000] = np.nan, 0
    result = run_scan(Settings(recording=fifo([samples.tobytes()]), format="cf32", **WHERE))
    assert mhz(result, "busy") == [100.0625] and "left out" in result.warnings[0]


@pytest.mark.parametrize(
    ("data", "said"),
    [(b"", "no samples"), (gzip.compress(b"x", mtime=0), "compressed"), (b"RIFF", "a header")],
)
def test_a_pipe_that_holds_no_samples_is_refused(fifo, data, said):
    with pytest.raises(InputError, match=said):
        run_scan(Settings(recording=fifo([data]), format="cu8", **WHERE))


def test_a_pipe_is_heard_in_flat_memory(fifo, monkeypatch):
    monkeypatch.setattr("ccs_drivers.pipe.BACKLOG_BYTES", 1 << 20)
    peaks = []

    def follow(event):
        if isinstance(event, LookEvent):
            peaks.append(tracemalloc.get_traced_memory()[0])

    path = fifo([air(()).astype("c8").tobytes()] * 80)
    tracemalloc.start()
    try:
        run_scan(Settings(recording=path, format="cf32", **WHERE), on_event=follow)
    finally:
        tracemalloc.stop()
    assert max(peaks[len(peaks) // 2 :]) < max(peaks[: len(peaks) // 2]) + 8e6  # of 32 MB more


@pytest.mark.parametrize("watch", [False, True])
def test_a_timeout_ends_a_stalled_pipe_with_what_is_known(fifo, watch):
    path = fifo([stored(air())], stalls=True)
    result = run_scan(Settings(recording=path, format="cs16", timeout_s=1, watch=watch, **WHERE))
    assert mhz(result, "busy") == [100.0625] and len(mhz(result, "idle")) == 7


def test_ctrl_c_ends_a_stalled_pipe_with_what_is_known():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*SCAN, *FLAGS], **pipes) as process:
        try:
            # More than it can hold back, so that it has begun to scan.
            process.stdin.write(stored(air()) * 50)
            process.stdin.flush()
            process.send_signal(signal.SIGINT)
            result = json.loads(process.stdout.read())
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert [c["verdict"] for c in result["channels"]] == [*["idle"] * 6, "busy", "idle"]


def test_a_real_recording_through_a_pipe(data):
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
    air().tofile(tmp_path / "file.cf32")
    given = shape(air())
    settings = Settings(recording=given, **WHERE)
    result = run_scan(replace(settings, error=0.001))
    assert result.channels == run_scan(Settings(recording=tmp_path / "file.cf32", **WHERE)).channels
    assert mhz(result, "busy") == [100.0625] and np.array_equal(given, shape(air()))
    assert settings in {settings} and len(repr(settings)) < 2000


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"recording": np.ones(9999)}, "float64 of shape"),
        ({"recording": np.ones((2, 9999), "c8")}, "shape"),
        ({"recording": np.zeros(0, "c8")}, "shape"),
        ({"recording": np.zeros(9999, "c8")}, "only zeros"),
        ({"recording": [1j] * 9999}, "neither a path nor"),
        ({"recording": air(), "center_hz": None}, "center_hz"),
    ],
)
def test_an_array_that_is_not_iq_is_refused(given, said):
    with pytest.raises(InputError, match=said):
        run_scan(Settings(**WHERE | given))


def test_a_result_is_a_baseline_and_prints_in_a_few_lines():
    before = run_scan(Settings(recording=air(), **WHERE))
    now = air([(62.5e3, 15e3, 15), (-37.5e3, 15e3, 15)])
    assert run_scan(Settings(recording=now, baseline=before, **WHERE)).found == [2]
    assert "1 busy, 7 idle" in str(before) and "100.06" in repr(before)
    text = repr(run_scan(Settings(channels=1000, plant=100, seed=1)))
    assert text.count("\n") < 6 and len(text) < 500


def test_ones_own_source_is_heard_to_its_end():
    source = SyntheticSource(
        1, lambda time_s: [(150e3, 60e3, 15)] * (0.9 < time_s < 0.95), until_s=1
    )
    result = run_scan(Settings(bands="99.6M:100.4M:100k"), receivers=[source])
    assert (result.status, mhz(result, "busy"), result.warnings) == ("decided", [100.15], [])
    assert result.channels[0].heard_s == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("band", ["99.6M:100.4M:100k", "99M:101M:100k"])
def test_a_source_that_cannot_be_heard_out_returns_and_says_so(monkeypatch, band):
    monkeypatch.setattr("ccs_hw.api.streams.OWN_SAMPLES", 1 << 18)
    source = SyntheticSource(1)
    source.info, read = replace(source.info, reach_hz=((99e6, 101e6),)), source.read
    source.tune = lambda center_hz, _: setattr(source, "center_hz", center_hz)
    source.read = lambda count: replace(read(count), center_hz=source.center_hz)
    result = run_scan(Settings(bands=band), receivers=[source])
    assert (result.status, result.found) == ("decided", []) and "listen_s" in result.warnings[0]
