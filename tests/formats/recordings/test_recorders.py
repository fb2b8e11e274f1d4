"""Files as other programs record them: their samples, centre and rate, and their annotations."""

import io
import json
import struct
import wave

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from ccs_drivers.errors import InputError, ReceiverFault
from ccs_hw import Settings, run_scan
from ccs_hw.formats.exports.annotations import Annotator
from tests.formats.recorder_files import FLAGS, VALUES, chunk, load, riff, sdriq
from tests.formats.scripted_scan import look, play, start, stop

IQ = VALUES[::2] + 1j * VALUES[1::2]
TOP_24 = 2**23 - 1
KIWI = "20260101T120000Z_7100000_site_iq.wav"


def tunings(recording):
    return [(c.center_hz, recording.rate_hz(c)) for c in recording.captures]


def kiwi():
    blocks = np.split(VALUES.astype("<i2"), [1024, 2048, 2100])
    return riff(12_000, *(chunk(b"kiwi", bytes(10)) + chunk(b"data", b.tobytes()) for b in blocks))


def wav_24(values=VALUES):
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((2, 3, 250_000, 0, "NONE", ""))
        writer.writeframes(b"".join(int(v).to_bytes(3, "little", signed=True) for v in values))
    return file.getvalue()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def sdrangel_sigmf(folder, values=VALUES, **info):
    info |= {"core:datatype": "ci32_le", "core:sample_rate": 250e3, "core:version": "0.0.2"}
    info |= {"sdrangel:version": "7.22.0", "sdrangel:rx_bits": 24}
    second = {"core:sample_start": len(values) // 8, "core:frequency": 433e6}
    captures = [
        {"core:frequency": 145e6, "sdrangel:sample_rate": 250_000},
        second | {"sdrangel:sample_rate": 500_000},
    ]
    (folder / "a.sigmf-data").write_bytes(values.astype("<i4").tobytes())
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": info, "captures": captures}))
    return folder / "a.sigmf-meta"


@pytest.mark.parametrize(
    ("name", "flags", "tuning", "count", "dtype"),
    [
        ("portapack_remote.C16", {}, (433.92e6, 500e3), 536_576, "<i2"),
        ("portapack_remote.TXT", {}, (433.92e6, 500e3), 536_576, "<i2"),
        ("rtl_wmbus_868.950M_1M6.cu8", {}, (868.95e6, 1.6e6), 1_048_576, "u1"),
        ("urh_remote.complex16s", FLAGS, (1e8, 1e6), 1_236_159, "i1"),
    ],
)
def test_real_files_are_read(data, name, flags, tuning, count, dtype):
    recording, samples, lines = load(data / "iq" / name, **flags)
    assert (tunings(recording), len(samples), recording.dtype) == ([tuning], count, dtype)
    assert lines == []


@pytest.mark.parametrize(
    ("notes", "encoding"), [("a.TXT", "ascii"), ("a.txt", "utf-8-sig"), ("a.TXT", "utf-16")]
)
def test_a_portapack_text_file_outranks_the_name(tmp_path, notes, encoding):
    text = "center_frequency = 315000000\r\n\r\nsample_rate=500000\r\nlatitude=1.5\r\n"
    (tmp_path / f"433M_{notes}").write_bytes(text.encode(encoding))
    recording, samples, lines = load(tmp_path / "433M_a.C16", VALUES.astype("<i2").tobytes())
    assert (tunings(recording), lines) == ([(315e6, 500e3)], [])
    assert np.array_equal(samples, IQ)


@pytest.mark.parametrize("value", ["", "433.92", "433,920,000", "4339", "1\ncenter_frequency=2"])
def test_a_portapack_centre_that_is_unclear_is_asked_for(tmp_path, value):
    (tmp_path / "a.TXT").write_text(f"sample_rate=500000\ncenter_frequency={value}")
    with pytest.raises(InputError, match=r"a\.TXT.*center_frequency .*give --center"):
        load(tmp_path / "a.C16", VALUES.astype("<i2").tobytes())
    assert tunings(load(tmp_path / "a.C16", center_hz=1e8)[0]) == [(1e8, 500e3)]


@pytest.mark.parametrize(("name", "bits"), [("a.sdriq", 16), ("a.sdriq", 24), ("renamed.iq", 24)])
def test_an_sdriq_header_gives_centre_rate_and_full_scale(tmp_path, name, bits):
    recording, samples, lines = load(tmp_path / name, sdriq(bits))
    assert (tunings(recording), lines) == ([(5.8e9, 250e3)], [])
    assert recording.full_scale == 2 ** (bits - 1) - 1
    assert np.array_equal(samples, IQ)


def test_a_damaged_sdriq_header_is_not_trusted(tmp_path):
    with pytest.raises(InputError, match=r"checksum.*--center.*--sample-rate"):
        load(tmp_path / "a.sdriq", b"\x01" + sdriq()[1:])
    assert np.array_equal(load(tmp_path / "a.sdriq", **FLAGS)[1], IQ)


def test_sdrangels_sigmf_has_a_rate_for_each_capture_and_24_bits(tmp_path):
    recording, samples, _ = load(path := sdrangel_sigmf(tmp_path))
    assert tunings(recording) == [(145e6, 250e3), (433e6, 500e3)]
    assert [capture.sample_rate_hz for capture in recording.captures] == [None, 500e3]
    assert (recording.full_scale, recording.duration_s) == (TOP_24, pytest.approx(0.005))
    assert np.array_equal(samples, IQ)
    assert tunings(load(path, sample_rate_hz=1e6)[0]) == [(145e6, 1e6), (433e6, 2e6)]


@pytest.mark.parametrize(
    ("name", "center_hz", "remarks"),
    [
        ("a.wav", 1_505_000_000, 0),
        ("a.wav", 433_921_234, 0),
        ("a.wav", 5_800_000_000, 1),
        ("a.wav", 10_489_750_000, 1),
        ("a_5760.123456MHz.wav", 5_760_123_456, 0),
    ],
)
def test_a_wav_centre_that_wrapped_is_restored(tmp_path, name, center_hz, remarks):
    auxi = chunk(b"auxi", struct.pack("<32xI128x", center_hz % 2**32))
    content = riff(2_000_000, auxi, chunk(b"data", VALUES.astype("<i2").tobytes()))
    recording, _, lines = load(tmp_path / name, content)
    assert (tunings(recording), len(lines)) == ([(center_hz, 2e6)], remarks)


def test_a_24_bit_wav_is_read_to_both_rails(tmp_path):
    values = np.append(VALUES * 2000, [TOP_24, -TOP_24 - 1, -1, 1])
    recording, samples, lines = load(tmp_path / "a_433.92MHz.wav", wav_24(values))
    assert (tunings(recording), recording.full_scale, lines) == ([(433.92e6, 250e3)], TOP_24, [])
    assert np.array_equal(samples.view("f4"), values)
    assert np.array_equal(recording.read(recording.captures[0], 7, 100), samples[7:107])


def test_kiwi_chunks_are_one_capture_that_reads_from_anywhere(tmp_path):
    recording, samples, lines = load(tmp_path / KIWI, kiwi())
    assert (tunings(recording), lines) == ([(7.1e6, 12e3)], [])
    assert np.array_equal(samples, IQ)
    for first, count in ((511, 2), (512, 512), (500, 1000), (1999, 1), (2000, 0)):
        piece = recording.read(recording.captures[0], first, count)
        assert np.array_equal(piece, IQ[first : first + count])


@pytest.mark.parametrize(
    "array",
    [
        IQ,
        IQ.astype(">c8"),
        IQ[None],
        VALUES.reshape(-1, 2).astype("i2"),
        IQ.view("f8").reshape(-1, 2).T,
    ],
)
def test_a_numpy_array_is_read_as_the_samples_it_holds(tmp_path, array):
    _, samples, lines = load(tmp_path / "rx.npy", npy(array), **FLAGS)
    assert np.array_equal(samples, IQ)
    assert lines == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy(IQ.real), "not one channel"),
        (npy(IQ.reshape(2, -1)), "not one channel"),
        (npy(np.array([IQ.real, IQ.imag])), "not one channel"),
        (npy(np.array([{}, {}])), "not one channel"),
        (npy(IQ) * 2, "several"),
        (npy(IQ)[:40], "damaged"),
    ],
    ids=range(6),
)
def test_other_numpy_arrays_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path / "rx.npy", content, **FLAGS)


FILES = {KIWI: kiwi(), "a.wav": wav_24(), "a.sdriq": sdriq(), "a.npy": npy(IQ)}


@pytest.mark.parametrize("name", FILES)
def test_a_cut_file_is_read_as_far_as_it_goes(tmp_path, name):
    recording, samples, lines = load(tmp_path / name, FILES[name][:-1001], **FLAGS)
    assert 1700 < len(samples) < 2000
    assert np.array_equal(samples, IQ[: len(samples)])
    assert "truncated" in lines[-1]
    (tmp_path / name).write_bytes(FILES[name][:200])
    with pytest.raises(ReceiverFault, match="no longer"):
        recording.read(recording.captures[0], 0, 1000)


@given(
    st.sampled_from(list(FILES)),
    st.lists(st.tuples(st.integers(0, 130), st.binary(min_size=1, max_size=4)), max_size=3),
    st.none() | st.integers(0, 5000),
)
def test_any_damage_gives_a_recording_or_our_own_error(tmp_path_factory, name, damage, size):
    content = bytearray(FILES[name])
    for position, patch in damage:
        content[position : position + len(patch)] = patch
    try:
        recording, samples, _ = load(tmp_path_factory.mktemp("d") / name, content[:size], **FLAGS)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert len(samples) == recording.captures[0].count > 0


def carrier(count=60_000):
    noise = np.random.default_rng(2).standard_normal(2 * count).view(complex)
    return (300 * (noise + np.exp(0.5j * np.pi * np.arange(count)))).view(float).round()


def annotate(source, path):
    run_scan(Settings(backend="replay", recording=source, annotate=path, channels=8))
    sigmf.fromfile(path).validate()
    return json.loads(path.read_text())


@pytest.mark.parametrize("name", ["a.sdriq", "a_100M_250k.npy"])
def test_annotations_describe_the_same_samples_as_their_source(tmp_path, name):
    values = carrier()
    content = {
        "a.sdriq": sdriq(24, values),
        "a_100M_250k.npy": npy(values.view(complex)),
    }
    source, samples, _ = load(tmp_path / name, content[name])
    (note,) = annotate(tmp_path / name, tmp_path / "out.sigmf-meta")["annotations"]
    ((center_hz, rate_hz),) = tunings(source)
    assert (
        note["core:freq_lower_edge"] <= center_hz + 0.25 * rate_hz <= note["core:freq_upper_edge"]
    )
    described, again, lines = load(tmp_path / "out.sigmf-meta")
    assert (set(tunings(described)), lines) == ({(center_hz, rate_hz)}, [])
    assert described.full_scale == source.full_scale
    assert np.array_equal(again, samples)


@pytest.mark.parametrize("info", [{}, {"core:hw": 5}], ids=["copied", "described anew"])
def test_annotations_count_samples_at_each_captures_own_rate(tmp_path, info):
    source, out = sdrangel_sigmf(tmp_path, **info), tmp_path / "out.sigmf-meta"
    events = start(), look(0.004, {1: 9}, 0.003), stop(1)
    source.write_text(source.read_text().replace("433000000.0", "145000000.0"))
    recording = load(source, center_hz=100e6)[0]
    play(Annotator(out, recording, source, warn=print), *events)
    sigmf.fromfile(out).validate()
    (note,) = json.loads(out.read_text())["annotations"]
    # The last 1 ms of the first capture, at 250 kS/s, and 2 ms of the second, at 500 kS/s.
    assert (note["core:sample_start"], note["core:sample_count"]) == (250, 250 + 1000)
    described = load(out)[0]
    assert (tunings(described), described.full_scale) == (tunings(recording), TOP_24)


def test_annotations_never_replace_a_portapack_text_file(tmp_path):
    (notes := tmp_path / "a.TXT").write_text("center_frequency=315000000\nsample_rate=500000")
    (tmp_path / "a.C16").write_bytes(VALUES.astype("<i2").tobytes())
    with pytest.raises(InputError, match="also an input"):
        annotate(tmp_path / "a.C16", notes)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [("a_100MHz.wav", wav_24(), "24-bit"), (KIWI, kiwi(), "chunks")],
    ids=["24 bits", "chunks"],
)
def test_what_sigmf_cannot_describe_is_not_annotated(tmp_path, name, content, cause):
    (source := tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{cause}.*--annotate"):
        annotate(source, tmp_path / "out.sigmf-meta")
    assert list(tmp_path.iterdir()) == [source]
