"""Signals: one for each emitter, with its centre and width."""

import json
import re

import numpy as np
import pytest

from ccs_drivers.emulator import Scene, Signal
from ccs_hw import Channel
from tests.conftest import CASES
from tests.scan.harness import SyntheticSource, on_plutos, scan, shaped_noise


def matches(found, signal, channel_hz):
    return abs(found.center_hz - signal.center_hz) <= max(
        channel_hz, 0.05 * signal.width_hz
    ) and abs(found.width_hz - signal.width_hz) <= max(2 * channel_hz, 0.1 * signal.width_hz)


def assert_signals(result, signals, channel_hz):
    signals = sorted(signals, key=lambda signal: signal.center_hz)
    assert len(result.signals) == len(signals), result.signals
    for found, signal in zip(result.signals, signals, strict=True):
        assert matches(found, signal, channel_hz), (found, signal)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("channel_hz", [25e3, 200e3])
def test_each_emitter_from_10_khz_to_20_mhz_is_one_signal(libiio, seed, channel_hz):
    rng, signals, low_hz = np.random.default_rng(seed), [], 700e6
    for width_hz in rng.permutation([10e3, 60e3, 400e3, 2e6, 7e6, 20e6]):
        low_hz += rng.uniform(2e6, 5e6)
        snr_db = rng.uniform(12, 25) + max(10 * np.log10(channel_hz / width_hz), 0)
        signals.append(Signal(low_hz + width_hz / 2, width_hz, snr_db))
        low_hz += width_hz
    result, _ = on_plutos(Scene(tuple(signals), seed=seed), bands=f"700M:765M:{channel_hz}")
    assert_signals(result, signals, channel_hz)


def test_a_station_across_two_channels_is_one_signal(libiio, scene_named):
    result, _ = on_plutos(scene_named("raster"), bands="450M:451M:12.5k")
    [signal] = result.signals
    assert signal.channels == result.found == [0, 1]
    assert (signal.center_hz, signal.width_hz) == pytest.approx((450.0125e6, 8e3), abs=1.5e3)


def test_the_steady_signals_of_a_site_are_one_each(libiio, scene_named):
    scene = scene_named("site")
    result, _ = on_plutos(scene, bands="430M:470M:25k", sample_rate_hz="2.5M")
    heard = [s for s in scene.signals if any(matches(found, s, 25e3) for found in result.signals)]
    assert_signals(result, {*heard, *(s for s in scene.signals if not s.pulse_s)}, 25e3)


def test_airband_names_are_found_on_their_frequencies(libiio, scene_named):
    names = CASES / "lists" / "airband-833.csv"
    result, _ = on_plutos(scene_named("airband-833"), channels=names, sample_rate_hz="2.5M")
    assert [signal.center_hz for signal in result.signals] == pytest.approx([118.025e6, 132.8e6])


def test_carriers_that_touch_are_split_at_the_valley():
    source = SyntheticSource(1, lambda _: [(-60e3, 100e3, 25), (0, 20e3, 12), (60e3, 100e3, 22)])
    result, _ = scan(source, bands="99.6M:100.4M:25k", listen_s=0.05)
    assert [s.center_hz for s in result.signals] == pytest.approx([99.94e6, 100.06e6], abs=5e3)


def test_channels_of_a_list_keep_their_names_and_stay_apart():
    channels = [Channel(100.1e6 + 25e3 * n, 25e3, name) for n, name in enumerate("abc")]
    result, _ = scan(SyntheticSource(2, lambda _: [(112.5e3, 50e3, 20)]), channels=channels)
    assert [(s.name, s.channels) for s in result.signals] == [("a", [0]), ("b", [1])]


@pytest.fixture
def recording(tmp_path):
    """One signal over ten channels."""
    path = tmp_path / "air_100M_1000k.cf32"
    shaped_noise(np.random.default_rng(3), 100_000, 1e6, [(120e3, 80e3, 20)]).tofile(path)
    return path


@pytest.mark.parametrize(("per_signal", "count"), [(False, 10), (True, 1)])
def test_captures_and_boxes_go_by_channel_or_by_signal(recording, tmp_path, per_signal, count):
    boxes, folder = tmp_path / "boxes.sigmf-meta", tmp_path / "finds"
    scan(recording=recording, annotate=boxes, record=folder, per_signal=per_signal)
    annotations = json.loads(boxes.read_text())["annotations"]
    assert len(annotations) == len(list(folder.glob("*.sigmf-meta"))) == count
    edges_hz = [box[f"core:freq_{side}_edge"] for box in annotations for side in ("lower", "upper")]
    assert (min(edges_hz), max(edges_hz)) == pytest.approx((100.08e6, 100.16e6), abs=2e3)


@pytest.mark.parametrize(("flags", "rows"), [((), 1), (("--show", "channels"), 10)])
def test_the_terminal_lists_signals_or_channels(command, recording, flags, rows):
    printed = command("ccs-scan", recording, "--publish", "off", *flags).stdout
    assert len(re.findall(r"^ +[\d-]+ +100\.\d{1,3} MHz", printed, re.M)) == rows
