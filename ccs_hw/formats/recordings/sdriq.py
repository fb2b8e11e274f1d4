"""SDRangel's `.sdriq`: a header of 32 bytes, and then 16 bits, or 24 bits in 32."""

import struct
import zlib
from pathlib import Path

from ccs_drivers.errors import InputError
from ccs_hw.formats.recordings.layout import Layout, Segment

SUFFIX = ".sdriq"

_HEADER = struct.Struct("<IQ8xI4xI")  # rate, centre, bits, and the CRC of all before it
_DTYPES = {16: "<i2", 24: "<i4"}


def is_header(head: bytes) -> bool:
    return len(head) >= _HEADER.size and zlib.crc32(head[:28]) == _HEADER.unpack_from(head)[3]


def describe(path: Path, head: bytes) -> Layout:
    if len(head) < _HEADER.size:
        raise InputError(f"{path}: the SDRangel header is cut short; copy the file again")
    rate_hz, center_hz, bits, _ = _HEADER.unpack_from(head)
    remark = None
    if not is_header(head):
        rate_hz, center_hz, remark = 0, 0, "its SDRangel header fails its checksum"
    size = path.stat().st_size - _HEADER.size
    return Layout(
        path,
        _DTYPES.get(bits),
        float(rate_hz) or None,
        (Segment(0, _HEADER.size, size, float(center_hz) or None),),
        bits=24 if bits == 24 else None,
        remark=remark,
    )
