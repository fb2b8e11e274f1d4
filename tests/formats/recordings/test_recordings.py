import json
import struct
import tarfile
import wave

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from ccs_drivers.errors import InputError
from ccs_hw.formats.recordings import open_recording

VALUES = np.random.default_rng(1).integers(-100, 100, 4000)
IQ = VALUES[::2] + 1j * VALUES[1::2]
NAME = "SDRSharp_20190521_170204Z_137500000Hz_IQ.wav"


def load(path, **flags):
    warnings = []
    recording = open_recording(path, warn=warnings.append, **flags)
    samples = np.concatenate([recording.read(c, 0, c.count) for c in recording.captures])
    return recording, samples, [line for line in warnings if not line.startswith("from the name")]


def stored(dtype):
    dtype = np.dtype(dtype)
    return (VALUES + (1 << 8 * dtype.itemsize - 1) * (dtype.kind == "u")).astype(dtype).tobytes()


def write(path, content):
    path.write_bytes(content)
    return path


def write_sigmf(folder, content=None, captures=None, **info):
    info = {"datatype": "ci16_le", "sample_rate": 1e6, "version": "1.2.0"} | info
    captures = captures or [{"sample_start": 0, "frequency": 915e6}]
    document = {
        "global": {f"core:{key}": value for key, value in info.items()},
        "captures": [{f"core:{key}": value for key, value in c.items()} for c in captures],
        "annotations": [],
    }
    write(folder / info.get("dataset", "a.b.sigmf-data"), content or stored("<i2"))
    return write(folder / "a.b.sigmf-meta", json.dumps(document).encode())


def chunk(name, body, size=None):
    return struct.pack("<4sI", name, len(body) if size is None else size) + body


def wav(samples=None, code=1, bits=16, channels=2, rate=2_000_000, size=None, extra=b"", tail=b""):
    fmt = struct.pack("<HHIIHH", code, channels, rate, 0, 0, bits)
    if code == 0xFFFE:
        fmt += struct.pack("<HHIH14x", 22, bits, 3, 3)
    data = chunk(b"data", samples or stored("<i2"), size)
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", fmt) + extra + data + tail)


@pytest.mark.parametrize(
    ("name", "center_hz", "rate_hz", "count"),
    [
        ("usrp_gsm_941M_4000k.cf32", 941e6, 4e6, 80_000),
        ("rtl_nfm_144.47M_280k.cu8", 144.47e6, 280e3, 1_728_000),
        ("hackrf_fm_98M_2000k.sigmf-meta", 98e6, 2e6, 1_000_000),
    ],
)
def test_real_recordings_describe_themselves(data, name, center_hz, rate_hz, count):
    recording, samples, warnings = load(data / "iq" / name)
    assert (recording.captures[0].center_hz, recording.sample_rate_hz) == (center_hz, rate_hz)
    assert (len(samples), warnings) == (count, [])


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        ("g001_433.92M_250k.cu8", "u1"),
        ("250KSPS-433920khz.CS8", "i1"),
        ("x_0.43392GHz_0.25Msps.cs16", "<i2"),
        ("x_433,92MHz_250k.cf32", "<f4"),
        ("BBD_0001_433920000Hz_250k.C16", "<i2"),
        ("x_433.92M_250k.C8", "i1"),
        ("HackRF-20260101_120000-433_92MHz-250KSps-250KHz.complex16s", "i1"),
        ("RTL-SDR-433_92MHz-250KSps-1MHz.complex16u", "u1"),
        ("x_433.92M_250k.complex32s", "<i2"),
        ("x_433.92M_250k.complex32u", "<u2"),
        ("x_433.92M_250k.complex", "<f4"),
        ("2026-01-01_12-00-00_250000SPS_433920000Hz.s8", "i1"),
        ("2026-01-01_12-00-00_250000SPS_433920000Hz.s16", "<i2"),
        ("2026-01-01_12-00-00-123_250000SPS_433920000Hz.f32", "<f4"),
        ("gqrx_20260101_120000_433920000_250000_fc.raw", "<f4"),
    ],
)
def test_a_raw_files_name_gives_its_centre_rate_and_format(tmp_path, name, dtype):
    recording, samples, _ = load(write(tmp_path / name, stored(dtype)))
    assert (recording.captures[0].center_hz, recording.sample_rate_hz) == (433.92e6, 250e3)
    assert np.abs(samples - IQ).max() < 0.71  # unsigned values centre half a count off zero


def test_flags_fill_in_silently_and_overrule_with_a_warning(tmp_path):
    path = write(tmp_path / "x_250k.bin", stored("<i2"))
    with pytest.raises(InputError, match=r"give --center \(.*\), --format"):
        load(path)
    assert load(path, center_hz=1e8, format="cs16", sample_rate_hz=250e3)[2] == []
    recording, _, warnings = load(path, center_hz=1e8, format="cs16", sample_rate_hz=1e6)
    assert recording.sample_rate_hz == 1e6
    assert "250000 Hz, but --sample-rate 1 MHz" in warnings[0]


def test_a_name_with_two_centres_gives_none(tmp_path):
    with pytest.raises(InputError, match="--center"):
        load(write(tmp_path / "x_100M_2M.cu8", stored("u1")), sample_rate_hz=2e6)


@pytest.mark.parametrize("order", ["_le", "_be"])
@pytest.mark.parametrize("kind", ["f32", "f64", "i8", "i16", "i32", "u8", "u16", "u32"])
def test_every_complex_sigmf_datatype_is_read(tmp_path, kind, order):
    dtype = f"{'<' if order == '_le' else '>'}{kind[0]}{int(kind[1:]) // 8}"
    _, samples, _ = load(write_sigmf(tmp_path, stored(dtype), datatype=f"c{kind}{order}"))
    assert np.array_equal(samples, IQ + (0.5 + 0.5j) * (kind[0] == "u"))


@pytest.mark.parametrize("name", ["a.b", "a.b.sigmf-data", "a.b.sigmf-", "packed.sigmf", "packed"])
def test_sigmf_is_found_by_any_of_its_names(tmp_path, name):
    sigmf.fromfile(write_sigmf(tmp_path)).archive(tmp_path / "packed.sigmf")
    recording, samples, warnings = load(tmp_path / name)
    assert (recording.captures[0].center_hz, warnings) == (915e6, [])
    assert np.array_equal(samples, IQ)


@pytest.mark.parametrize("offset", [0, 7000])
def test_captures_skip_their_headers_in_a_non_conforming_dataset(tmp_path, offset):
    body = stored("<i2")
    captures = [
        {"sample_start": offset, "frequency": 1e8, "header_bytes": 3},
        {"sample_start": offset + 500, "frequency": 2e8, "header_bytes": 5},
    ]
    content = b"abc" + body[:2000] + b"defgh" + body[2000:] + b"trailer"
    path = write_sigmf(
        tmp_path, content, captures, dataset="x.dat", trailing_bytes=7, offset=offset
    )
    recording, samples, warnings = load(path)
    extents = [(c.start, c.count, c.center_hz) for c in recording.captures]
    assert (extents, warnings) == ([(0, 500, 1e8), (500, 1500, 2e8)], [])
    assert np.array_equal(samples, IQ)
    assert [c.center_hz for c in load(path, center_hz=3e8)[0].captures] == [3e8, 4e8]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"samples": stored("u1"), "bits": 8},
        {"samples": stored("<f4"), "bits": 32, "code": 3},
        {"samples": stored("<f4"), "bits": 32, "code": 0xFFFE},
        {"size": 0},
        {"size": 0xFFFFFFFF},
        {"size": 1000},
        {"extra": chunk(b"odd ", b"abc\0", 3), "tail": chunk(b"LIST", b"INFO")},
        {
            "extra": chunk(b"ds64", struct.pack("<QQQI", 0, 8000, 0, 0)),
            "size": 0xFFFFFFFF,
            "tail": chunk(b"junk", b"1234"),
        },
    ],
)
def test_a_wav_is_read_whatever_its_size_fields_say(tmp_path, options):
    recording, samples, warnings = load(write(tmp_path / NAME, wav(**options)))
    assert (recording.captures[0].center_hz, recording.sample_rate_hz) == (137.5e6, 2e6)
    assert np.abs(samples - IQ).max() < 0.71
    assert warnings == []


@pytest.mark.parametrize(
    "auxi",
    [struct.pack("<32xI128x", 7_100_000), '<D RadioCenterFreq="7100000"/>'.encode("utf-16-le")],
)
def test_an_auxi_chunk_gives_the_centre(tmp_path, auxi):
    recording, _, _ = load(write(tmp_path / NAME, wav(extra=chunk(b"auxi", auxi))))
    assert recording.captures[0].center_hz == 7.1e6


def test_a_truncated_file_is_read_as_far_as_it_goes(tmp_path):
    captures = [{"sample_start": n, "frequency": 1e8} for n in (0, 1500)]
    meta = write_sigmf(tmp_path, captures=captures)
    with tarfile.open(tmp_path / "t.sigmf", "w", format=tarfile.USTAR_FORMAT) as archive:
        for path in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(path, f"t/{path.name}")
    for path in (
        write(tmp_path / "x_100M_250k.cs16", stored("<i2")[:4003]),
        write(tmp_path / NAME, wav()[:-4000]),
        write_sigmf(tmp_path, stored("<i2")[:4000], captures),
        write(tmp_path / "t.sigmf", (tmp_path / "t.sigmf").read_bytes()[: 3 * 512 + 4000]),
    ):
        _, samples, warnings = load(path)
        assert np.array_equal(samples, IQ[:1000])
        assert "truncated" in warnings[0]


def test_a_huge_file_is_opened_without_reading_it(tmp_path):
    with (path := tmp_path / "x_100M_250k.cs8").open("wb") as file:
        file.write(stored("i1"))
        file.truncate(1 << 36)
    assert open_recording(path, warn=print).captures[0].count == 1 << 35


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.cf32", b"", "empty"),
        ("x.cf32", b"1234", "no samples"),
        ("x.cf32", bytes(8000), "only zeros"),
        ("x.cu8", b"\x80" * 8000, "one repeated value"),
        ("x.cf32", np.full(999, np.nan, "<c8").tobytes(), "NaN"),
        ("x.cf32", VALUES.astype("<c8").tobytes(), "real-valued"),
        ("x.cs8", VALUES.repeat(2).astype("i1").tobytes(), "real-valued"),
        ("x.s16", stored("<i2"), "real-valued"),
        ("x.wav", wav(channels=1), "mono"),
        ("x.wav", wav(bits=12), "12-bit"),
        ("x.wav", wav()[:30], "header is damaged"),
        ("x.wav", stored("<i2"), "no WAV header"),
        ("x_137500kHz_AF.wav", wav(), "audio"),
        ("audio_98100000Hz_12-00-00_01-01-2026.wav", wav(), "audio"),
        ("x.coco", b"BZh91AY&SY" + stored("i1"), "unpack"),
        ("x.ziq", b"ZIQ_" + stored("i1"), "ZIQ"),
        ("x.sdriq", bytes(20), "cut short"),
        ("x.npy", stored("<f4"), "no NumPy header"),
        ("x.TXT", b"sample_rate=500000", "no .C16 or .C8"),
        ("x.sigmf.gz", b"1234", "unpack"),
        ("x.sigmf", b"1234", "not a plain tar"),
        ("x.sigmf-data", stored("<i2"), "no .sigmf-meta"),
        ("x.sigmf-meta", b'{"global": {"core:datatype": "cu8"}}', "x.sigmf-data"),
        ("x.sigmf-meta", b'{"global": {}}', "core:datatype"),
        ("x.sigmf-meta", b"[" * 100_000, "32 levels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_iq_is_refused_with_the_cause(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        load(write(tmp_path / name, content), center_hz=1e8, sample_rate_hz=2e6)


@pytest.mark.parametrize(
    ("info", "message"),
    [
        ({"datatype": "rf32_le"}, "real-valued"),
        ({"datatype": "complex"}, "not a SigMF type"),
        ({"num_channels": 2}, "2 channels"),
        ({"sample_rate": None}, "--sample-rate"),
        ({"sample_rate": 0}, "--sample-rate"),
        ({"extensions": [{"name": "ccs", "version": "2.0.0"}]}, "upgrade"),
    ],
)
def test_unusable_sigmf_is_refused_with_the_cause(tmp_path, info, message):
    with pytest.raises(InputError, match=message):
        load(write_sigmf(tmp_path, **info))


def test_stereo_audio_is_distinguished_from_a_sound_cards_iq(tmp_path):
    def save(left, right):
        with wave.open(str(tmp_path / "x.wav"), "wb") as file:
            file.setparams((2, 2, 48_000, 0, "NONE", ""))
            file.writeframes((9000 * np.column_stack([left, right])).astype("<i2").tobytes())
        return tmp_path / "x.wav"

    phase = 2 * np.pi * np.arange(48_000) / 48_000
    for flags in ({}, {"center_hz": 7e6}):
        with pytest.raises(InputError, match="audio"):
            load(save(np.sin(440 * phase), np.sin(554 * phase)), **flags)
    assert len(load(save(np.cos(440 * phase), np.sin(440 * phase)), center_hz=7e6)[1]) == 48_000


@pytest.mark.parametrize("name", ["voice IQ.wav", "voice.wav"])
def test_iq_of_one_signal_on_the_centre_is_no_audio(tmp_path, name):
    steps = np.random.default_rng(2).choice([-3, -1, 1, 3], 5000).repeat(10)
    content = (9000 * np.exp(0.1j * steps.cumsum())).view(float).astype("<i2").tobytes()
    path = write(tmp_path / name, wav(content, rate=48_000))
    assert len(load(path, center_hz=451e6)[1]) == 50_000
    with pytest.raises(InputError, match="give --center"):
        load(path)


def check_recording_or_our_error(path):
    try:
        recording, samples, _ = load(path)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert recording.sample_rate_hz >= 1
        assert len(samples) == sum(capture.count for capture in recording.captures) > 0


DAMAGE = st.lists(st.tuples(st.integers(0, 1500), st.binary(min_size=1, max_size=4)), max_size=4)
VALUE = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5)
VALUE |= st.integers(0, 9000) | st.lists(st.integers(), max_size=1)
GLOBAL_KEYS = "datatype sample_rate num_channels offset trailing_bytes extensions".split()  # noqa: SIM905
CAPTURE_KEYS = ["sample_start", "header_bytes", "frequency"]


@given(DAMAGE, st.integers(0, 20_000))
def test_any_damaged_wav_or_archive_gives_a_recording_or_our_own_error(
    tmp_path_factory, damage, size
):
    folder = tmp_path_factory.mktemp("damaged")
    meta = write_sigmf(folder)
    with tarfile.open(folder / "t.sigmf", "w") as archive:
        for path in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(path, path.name)
    for name, scale, content in (
        ("t.sigmf", 1, (folder / "t.sigmf").read_bytes()),
        (NAME, 30, wav()),
    ):
        content = bytearray(content)
        for position, patch in damage:
            content[position // scale : position // scale + len(patch)] = patch
        check_recording_or_our_error(write(folder / name, content[: 20_000 - size]))


@given(
    st.dictionaries(st.sampled_from(GLOBAL_KEYS), VALUE, max_size=2),
    st.lists(st.dictionaries(st.sampled_from(CAPTURE_KEYS), VALUE), max_size=3),
)
def test_any_sigmf_metadata_gives_a_recording_or_our_own_error(tmp_path_factory, info, captures):
    captures = [{"frequency": 1e8} | capture for capture in captures]
    check_recording_or_our_error(write_sigmf(tmp_path_factory.mktemp("m"), None, captures, **info))


@given(st.text("0123456789.,_ kMGHzsps", max_size=20), st.binary(max_size=64))
def test_any_raw_file_gives_a_recording_or_our_own_error(tmp_path_factory, name, content):
    path = tmp_path_factory.mktemp("raw") / f"x_100M_{name}.cf32"
    check_recording_or_our_error(write(path, content))
