"""Public recordings of many kinds against their labels, and against themselves turned about."""

import functools
import json
import shlex

import numpy as np
import pytest

from ccs_hw import Settings
from ccs_hw.api.inputs import read_job
from tests.scan.harness import at, scan

FLAGS = {"--center": "center_hz", "--sample-rate": "sample_rate_hz", "--format": "format"}
UNSURE = {"g009_433.96M_250k.complex16u"}
"""Its sensors hardly pause, and the two edges of their pulses pass for a cyclic prefix."""
PLAIN_DB = 10.0
"""A weaker click may lie in one frame or across two, and so go either way."""


@pytest.fixture(scope="module")
def scans(data):
    return scans_of(data, "air")


@functools.cache
def scans_of(data, folder):
    """Each file's label, its settings and its result."""

    def run(label):
        words = shlex.split(label["flags"])
        settings = {FLAGS[flag]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
        settings["recording"] = data / folder / label["name"]
        return label, settings, scan(**settings)[0]

    return [run(one) for one in json.loads((data / folder / "labels.json").read_text())]


def test_no_labelled_verdict_is_wrong_or_unsure(data, scans):
    scans = [*scans, *scans_of(data, "more-air")]
    assert len(scans) >= 37
    for label, _, result in scans:
        verdicts = {
            key: [at(result, hz / 1e6).verdict for hz in label[key]] for key in ("busy", "not_idle")
        }
        quiet = [
            channel.verdict
            for channel in result.channels
            for low, high in label["quiet"]
            if low + channel.width_hz / 2 <= channel.center_hz <= high - channel.width_hz / 2
        ]
        assert set(verdicts["busy"]) <= {"busy"}, label["name"]
        assert "idle" not in verdicts["not_idle"], label["name"]
        assert "busy" not in quiet, label["name"]
        assert 2 * quiet.count("idle") >= len(quiet) or label["name"] in UNSURE, label["name"]


def test_signals_and_transmissions_are_counted_as_labelled(data, scans):
    for label, _, result in [*scans, *scans_of(data, "more-air")]:
        for kind in ("signals", "transmissions"):
            fewest, most = label.get(kind) or (0, np.inf)
            assert fewest <= len(getattr(result, kind)) <= most, (label["name"], kind)


def test_a_watch_lists_the_same_transmissions(scans):
    for label, settings, result in scans:
        assert scan(watch=True, **settings)[0].transmissions == result.transmissions, label["name"]


def test_the_stopbands_of_recorders_are_filtered(scans):
    for label, _, result in scans:
        if "_filtered" in label["name"] or "DF0KL" in label["name"]:
            edges = result.channels[:10] + result.channels[-10:]
            assert {channel.reason for channel in edges} == {"filtered"}, label["name"]


def scan_turned(settings, turn):
    recording = read_job(Settings(**settings), print, print).recording
    [capture] = recording.captures
    samples, rate_hz = turn(recording.read(capture, 0, capture.count)), recording.sample_rate_hz
    return scan(recording=samples, center_hz=capture.center_hz, sample_rate_hz=rate_hz)[0]


def lost_channels(channels, turned):
    return [
        one.index
        for one, other in zip(channels, turned, strict=True)
        if (one.verdict, other.verdict) == ("busy", "idle") and one.snr_db > PLAIN_DB
    ]


def test_a_recording_played_backwards_has_the_same_signals(data, scans):
    for label, settings, result in [*scans, *scans_of(data, "more-air")]:
        turned = scan_turned(settings, lambda x: x[::-1].conj())
        assert not lost_channels(result.channels, turned.channels), label["name"]
        assert len(turned.signals) == len(result.signals), label["name"]
        for one, other in zip(result.signals, turned.signals, strict=True):
            width_hz = max(one.width_hz, other.width_hz, result.channels[0].width_hz)
            assert abs(one.center_hz - other.center_hz) < width_hz / 2, label["name"]


def test_mirroring_and_scaling_a_recording_makes_no_plain_signal_idle(scans):
    for label, settings, result in scans:
        turned = scan_turned(settings, lambda x: x.conj() * np.float32(3e-4))
        assert not lost_channels(result.channels, turned.channels[::-1]), label["name"]
