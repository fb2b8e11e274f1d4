import json

import numpy as np
import pytest

from ccs_drivers.emulator import Scene, Signal
from ccs_hw import InputError, LookEvent
from tests.scan.harness import SyntheticSource, mhz, noise, of_kind, on_plutos, scan, shaped_noise

BAND = "99.6M:100.4M:100k"


@pytest.fixture
def samples():
    return shaped_noise(np.random.default_rng(1), 400_000, 1e6, [(150e3, 60e3, 15)])


@pytest.fixture
def replay(tmp_path):
    def run(samples, suffix="cf32", **settings):
        samples.tofile(path := tmp_path / f"x_100M_1000k.{suffix}")
        return scan(backend="replay", recording=path, **{"bands": BAND} | settings)

    return run


@pytest.mark.parametrize(
    ("suffix", "dtype", "scale", "offset"),
    [
        ("cf32", "<f4", 1e-6, 0),
        ("cs16", "<i2", 500, 0),
        ("cs8", "i1", 9, 0),
        ("cu8", "u1", 9, 127.5),
    ],
)
def test_every_raw_format_gives_the_same_answer(replay, samples, suffix, dtype, scale, offset):
    values = samples.view(np.float32) * scale + offset
    result, _ = replay((values if dtype == "<f4" else values.round()).astype(dtype), suffix)
    assert (result.status, mhz(result, "busy")) == ("decided", [100.15])


def test_no_slice_is_measured_twice_and_the_recording_is_not_looped(replay, samples):
    hard = {"min_snr_db": -17, "noise_uncertainty_db": 0, "error": 1e-30, "first": 2}
    result, events = replay(samples, window_hz="100k", receivers=3, policy="dgf", **hard)
    heard_until = {}
    for look in of_kind(events, LookEvent):
        for key in (("window", look.window), ("receiver", look.receiver)):
            assert look.at_s - look.heard_s >= heard_until.get(key, 0) - 1e-9
            heard_until[key] = look.at_s
    assert max(heard_until.values()) <= 0.4
    assert result.status == "undecided"
    assert "ended" in result.warnings[0]


@pytest.mark.parametrize(("value", "said"), [(np.nan, "NaN"), (0, "zeros")])
def test_damaged_stretches_are_left_out_with_a_warning(replay, samples, value, said):
    samples[1000:70_000] = samples[200_000:201_000] = value
    result, _ = replay(samples, listen_s=0.2)
    assert (result.status, mhz(result, "busy")) == ("decided", [100.15])
    assert said in result.warnings[0]


def test_a_recording_that_always_clips_names_its_signal_and_none_of_the_products(replay, samples):
    result, _ = replay(np.clip(samples.view(np.float32) * 90, -128, 127).astype("i1"), "cs8")
    assert mhz(result, "busy") == [100.15]
    assert {channel.reason for channel in result.channels} <= {None, "clipped"}
    assert "clipped" in result.warnings[0]


def test_channels_outside_the_recording_are_unknown_or_refused(replay, samples):
    assert mhz(replay(samples, bands="100.2M:100.6M:100k")[0], "unknown") == [100.45, 100.55]
    with pytest.raises(InputError, match="outside the recording"):
        replay(samples, bands="430M:440M")


def test_each_capture_of_a_sigmf_file_is_measured_at_its_own_centre(tmp_path, samples):
    np.concatenate([noise(np.random.default_rng(2), 50_000), samples]).tofile(
        tmp_path / "r.sigmf-data"
    )
    meta = {
        "global": {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:version": "1.0.0"},
        "captures": [
            {"core:sample_start": 0, "core:frequency": 200e6},
            {"core:sample_start": 50_000, "core:frequency": 100e6},
        ],
        "annotations": [],
    }
    (path := tmp_path / "r.sigmf-meta").write_text(json.dumps(meta))
    result, _ = scan(backend="replay", recording=path, channels=16)
    assert (result.status, mhz(result, "busy"), result.retunes) == ("decided", [100.15], 2)


def replayed_verdicts(folder, **settings):
    """What each capture in a folder replays to, in the channel that it was kept for."""
    verdicts = {}
    for path in sorted(folder.glob("*.sigmf-meta")):
        [find] = json.loads(path.read_text())["annotations"]
        low_hz, high_hz = find["core:freq_lower_edge"], find["core:freq_upper_edge"]
        result, _ = scan(
            backend="replay", recording=path, bands=f"{low_hz}:{high_hz}", channels=1, **settings
        )
        verdicts[(low_hz + high_hz) / 2e6] = result.channels[0].verdict
    return verdicts


@pytest.mark.parametrize("question", [{}, {"first": 1}, {"find": "idle", "first": 2}], ids=str)
def test_recorded_finds_replay_to_the_same_verdict(libiio, tmp_path, question):
    scene = Scene((Signal(860.5e6, 1e6, 4), Signal(900e6, 20e6, 12)))
    result, _ = on_plutos(scene, record=tmp_path / "finds", **question)
    expected = {result.channels[index].center_hz / 1e6: result.find for index in result.found}
    assert len(expected) == question.get("first", 21)
    assert replayed_verdicts(tmp_path / "finds") == expected


def test_a_watch_records_each_find(tmp_path):
    source = SyntheticSource(3, lambda t: [(150e3, 60e3, 15)] * (t > 0.2), until_s=0.5)
    scan(source, bands=BAND, watch=True, record=tmp_path / "finds")
    assert replayed_verdicts(tmp_path / "finds") == {100.15: "busy"}
