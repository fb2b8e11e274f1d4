"""When a recording began, and the dates in what is written of it."""

import json
import struct
import time
from datetime import UTC, datetime

import pytest

from ccs_drivers.source import IqBlock
from ccs_hw.formats.exports.captures import CaptureWriter
from tests.formats.recorder_files import FLAGS, VALUES, chunk, load, riff, sdriq
from tests.formats.scripted_scan import IQ, busy

BEGAN = datetime(2026, 3, 14, 9, 30, 5, tzinfo=UTC).timestamp()
DATA = chunk(b"data", VALUES.astype("<i2").tobytes())


def auxi(hour):
    return chunk(b"auxi", struct.pack("<8H16xI", 2026, 3, 6, 14, hour, 30, 5, 120, 10**8))


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("gqrx_20260314_093005_100000000_1000000_fc.raw", IQ.tobytes(), BEGAN),
        ("2026-03-14_09-30-05-250_1000000SPS_100000000Hz.cf32", IQ.tobytes(), BEGAN + 0.25),
        ("20260314T093005Z_7100000_iq.wav", riff(10**6, DATA), BEGAN),
        ("iq.wav", riff(10**6, auxi(9), DATA), BEGAN + 0.12),
        ("SDRSharp_20260314_093005Z_100000000Hz_IQ.wav", riff(10**6, auxi(11), DATA), BEGAN),
        (
            "baseband_100000000Hz_09-30-05_14-03-2026.wav",
            riff(10**6, DATA),
            datetime(2026, 3, 14, 9, 30, 5).timestamp(),
        ),
        ("a.sdriq", sdriq(), 1_767_225_600),
        ("20260314_093005.cf32", IQ.tobytes(), None),  # of no known zone
        ("gqrx_20261399_093005_100000000_1000000_fc.raw", IQ.tobytes(), None),
        ("gqrx_19700101_000105_100000000_1000000_fc.raw", IQ.tobytes(), None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_recording_is_dated_by_its_header_or_name(tmp_path, name, content, expected):
    recording, _, _ = load(tmp_path / name, content, **FLAGS)
    assert recording.time_at(0) == pytest.approx(expected, abs=1e-4)


def test_a_capture_carries_the_date_of_its_first_sample_and_reads_back(tmp_path):
    source, _, _ = load(tmp_path / "gqrx_20260314_093005_100000000_1000_fc.raw", IQ.tobytes())
    blocks = [IqBlock(IQ, 1e8, 0.5), IqBlock(IQ, 1e8, 7.25)]
    CaptureWriter(tmp_path / "a", warn=pytest.fail, recording=source).write(
        blocks, 1e3, 1, [busy(1)]
    )
    [meta] = (tmp_path / "a").glob("*-meta")
    assert json.loads(meta.read_text())["captures"][0]["core:datetime"] == (
        "2026-03-14T09:30:05.500000Z"
    )
    again, _, _ = load(meta)
    assert [again.time_at(s) - BEGAN for s in (0, 1, 2, 3)] == [0.5, 1.5, 7.25, 8.25]


def test_a_radio_is_dated_by_its_read_and_an_undated_file_not_at_all(tmp_path):
    before, block, after = time.time(), IqBlock(IQ, 1e8), time.time()
    writer = CaptureWriter(tmp_path, warn=pytest.fail)
    writer.write([block], 1e3, 1, [busy(1)])
    writer.write([IqBlock(IQ, 1e8, 0.0)], 1e3, 1, [busy(2)])
    live, replayed = (load(meta)[0] for meta in sorted(tmp_path.glob("*-meta")))
    assert before - 1e-3 <= live.time_at(live.duration_s) <= after + 1e-3
    assert replayed.time_at(0) is None
