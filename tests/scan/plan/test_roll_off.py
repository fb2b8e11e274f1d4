"""Strong signals in a recording's outer tenths, where it has no channels."""

import json
import re

import numpy as np
import pytest

from tests.scan.harness import noise, scan

RATE_HZ, COUNT = 250e3, 1 << 17
TIME_S = np.arange(COUNT) / RATE_HZ


def recording(folder, offset, snr_db=25):
    """Two bursts of 50 ms, with that SNR in the width of a channel."""
    on = np.sin(np.pi / 2 * np.clip((0.025 - np.abs(TIME_S % 0.25 - 0.1)) / 0.002, 0, 1)) ** 2
    tone = np.sqrt(0.008 * 10 ** (snr_db / 10)) * np.exp(2j * np.pi * offset * RATE_HZ * TIME_S)
    path = folder / "sensor_433.92M_250k.cf32"
    (noise(np.random.default_rng(1), COUNT) + on * tone).astype("c8").tofile(path)
    return path


@pytest.mark.parametrize("watch", [False, True])
@pytest.mark.parametrize("offset", [-0.48, -0.428, 0.415, 0.47])
def test_a_signal_in_the_roll_off_is_listed_and_saved_and_makes_no_channel_busy(
    tmp_path, offset, watch
):
    result, _ = scan(recording=recording(tmp_path, offset), save=tmp_path / "saved", watch=watch)
    [signal] = result.signals
    assert signal.center_hz == pytest.approx(433.92e6 + offset * RATE_HZ, abs=200)
    assert (signal.channels, len(result.transmissions)) == ([], 2)
    assert [channel.verdict for channel in result.channels] == ["idle"] * 100
    saved = sorted((tmp_path / "saved").glob("*.sigmf-meta"))
    centers_hz = [json.loads(one.read_text())["captures"][0]["core:frequency"] for one in saved]
    assert centers_hz == pytest.approx([signal.center_hz] * 2, abs=500)


def test_a_signal_across_the_end_of_the_span_is_one_signal(tmp_path):
    [signal] = scan(recording=recording(tmp_path, 0.4))[0].signals
    assert (signal.center_hz, signal.channels) == (pytest.approx(434.02e6, abs=200), [99])


def test_a_faint_signal_or_one_outside_the_band_asked_for_is_not_listed(tmp_path):
    assert scan(recording=recording(tmp_path, 0.45, snr_db=8))[0].signals == []
    assert scan(recording=recording(tmp_path, 0.45), bands="433.9M:434.02M")[0].signals == []


@pytest.mark.parametrize("flags", [[], ["--watch"], ["--listen", "0.2s"]])
def test_the_terminal_and_the_exports_show_a_signal_in_the_roll_off(command, tmp_path, flags):
    outputs = ["--export", f"chirp:{tmp_path}/finds.csv", "--annotate", tmp_path / "a.sigmf-meta"]
    done = command("ccs-scan", recording(tmp_path, -0.428), "--publish", "off", *outputs, *flags)
    assert (done.returncode, "outside  433.813 MHz" in done.stdout) == (0, True)
    assert re.search(r",433\.812500,.*at 433\.813 MHz", (tmp_path / "finds.csv").read_text())
    assert json.loads((tmp_path / "a.sigmf-meta").read_text())["annotations"]
