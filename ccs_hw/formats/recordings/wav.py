"""IQ in a stereo WAV or RF64 file, with I on the left.

The chunks are parsed here because libraries give no byte offset and no `auxi` chunk. They also
trust the size fields, which are wrong if the recorder was killed or wrote to a pipe.
"""

import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from ccs_drivers.errors import InputError
from ccs_drivers.units import format_hz
from ccs_hw.formats.recordings import dates, kiwi
from ccs_hw.formats.recordings.layout import Layout, Segment
from ccs_hw.formats.recordings.names import read_name

RIFF_IDS = (b"RIFF", b"RF64", b"BW64")

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DTYPES = {(_PCM, 8): "u1", (_PCM, 16): "<i2", (_PCM, 24): "<i4", (_PCM, 32): "<i4"}
_DTYPES |= {(_FLOAT, 32): "<f4", (_FLOAT, 64): "<f8"}
_STREAMING_SIZES = (0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)
_MAX_AUDIO_RATE_HZ = 192_000
_MAX_CHUNKS = 1000
_WRAP_HZ = 1 << 32
_CHUNK_ID = re.compile(rb"[A-Za-z0-9_][A-Za-z0-9_ ]{3}")


def describe(path: Path) -> Layout:
    name = path.stem.lower()
    if audio := re.search(r"_af(?![a-z0-9])|^audio_(?=\d+hz_\d\d-)", name):  # SDR#; SDR++
        mark = path.stem[audio.start() : audio.end()]
        raise InputError(f"{path}: {mark} in the name means audio, not IQ; record the baseband")
    end = path.stat().st_size
    with path.open("rb") as file:
        chunks, offset, size, truncated = _walk(file, end)
    fmt, auxi = chunks.get(b"fmt ", b""), chunks.get(b"auxi", b"")
    if len(fmt) < 16 or not offset:
        raise InputError(f"{path}: the WAV header is damaged or cut short; copy the file again")
    code, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", fmt)
    if code == _EXTENSIBLE:
        code = int.from_bytes(fmt[24:26], "little")
    if channels != 2:
        kind = "mono, so audio or other real-valued data" if channels == 1 else f"{channels} tracks"
        raise InputError(f"{path} is {kind}; IQ needs a stereo WAV, so record the baseband")
    if (code, bits) not in _DTYPES:
        remedy = "convert it to 8, 16, 24 or 32-bit PCM, or to float"
        raise InputError(f"{path} holds {bits}-bit samples of WAV type {code}; {remedy}")
    blocks = None
    if b"kiwi" in chunks:
        with path.open("rb") as file:
            blocks, truncated = kiwi.walk(file, offset - 8, end, bits // 4)
        size = blocks.starts[-1] * bits // 4
    center_hz, remark = _center(auxi, read_name(path, rate_hz, None).center_hz)
    says_iq = center_hz or blocks or re.search(r"(?<![a-z])(iq|baseband)(?![a-z])|_rf$", name)
    # Not every recorder's header is in UTC, so the header may only refine a date in the name.
    time, named = dates.from_auxi(auxi), dates.from_name(path.name)
    if named and not (time and abs(time - named) < 2):
        time = named
    segments = (Segment(0, offset, size, center_hz, time=time),)
    layout = Layout(path, _DTYPES[code, bits], float(rate_hz) or None, segments, truncated)
    if bits == 24:
        layout = replace(layout, bits=24, packed=True)
    may_be_audio = not says_iq and rate_hz <= _MAX_AUDIO_RATE_HZ
    return replace(layout, may_be_audio=may_be_audio, chunks=blocks, remark=remark)


def _walk(file: BinaryIO, end: int) -> tuple[dict[bytes, bytes], int, int, bool]:
    """Return each chunk's first bytes, the samples' offset and size, and if they are truncated."""
    chunks: dict[bytes, bytes] = {}
    position, offset, count, truncated = 12, 0, 0, False
    for _ in range(_MAX_CHUNKS):
        file.seek(position)
        if len(header := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", header)
        position += 8
        if name == b"data" and not offset:
            if size == 0xFFFFFFFF and b"ds64" in chunks:
                size = int.from_bytes(chunks[b"ds64"][8:16], "little")
            truncated = position + size > end and size not in _STREAMING_SIZES
            if not _is_boundary(file, position + size + size % 2, end):
                size = end - position  # never filled in, or wrapped at 4 GiB
            offset, count = position, min(size, end - position)
        else:
            chunks.setdefault(name, file.read(min(size, 4096)))
        position += size + size % 2
    return chunks, offset, count, truncated


def _is_boundary(file: BinaryIO, position: int, end: int) -> bool:
    """Whether the file ends at `position`, or continues with a chunk or a tag, not samples."""
    if position + 8 > end:
        return position <= end + 1
    file.seek(position)
    name, size = struct.unpack("<4sI", file.read(8))
    if name[:3] in (b"ID3", b"TAG") or name in (b"LIST", b"auxi"):
        return True
    return bool(_CHUNK_ID.fullmatch(name)) and size <= min(end - position, 1 << 24)


def _center(auxi: bytes, named_hz: float | None) -> tuple[float | None, str | None]:
    """Return the centre frequency in an `auxi` chunk, and a warning if it had to be corrected."""
    if (text := auxi.replace(b"\0", b"").lstrip(b"\xff\xfe")).startswith(b"<"):  # SDR Console
        found = re.search(rb'RadioCenterFreq="(\d{1,12})"', text)
        return float(found[1]) if found else None, None
    # The centre follows two 16-byte times.
    center_hz = int.from_bytes(auxi[32:36], "little") if len(auxi) >= 36 else 0
    if not center_hz or (named_hz or 0) >= _WRAP_HZ:
        return None, None
    # The field has 32 bits. People tune to round values, and a wrapped value is far from round.
    for whole_hz in (center_hz + _WRAP_HZ, center_hz + 2 * _WRAP_HZ):
        if whole_hz % 500 == 0 and abs(center_hz - (named_hz or 0)) > 1e6:
            return float(whole_hz), (
                f"its centre of {center_hz} Hz seems to have wrapped at 32 bits, so "
                f"{format_hz(whole_hz)} is taken; if that is wrong, give --center"
            )
    return float(center_hz), None
