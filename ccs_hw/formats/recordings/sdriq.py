"""SDRangel's `.sdriq`: a 32-byte header, then 16-bit samples or 24-bit samples in 32 bits."""

import struct
import zlib
from pathlib import Path

from ccs_drivers.errors import InputError
from ccs_hw.formats.recordings import dates
from ccs_hw.formats.recordings.layout import Layout, Segment

SUFFIX = ".sdriq"

_HEADER = struct.Struct("<IQQI4xI")  # rate, centre, time, bits, and the CRC of all before it
_DTYPES = {16: "<i2", 24: "<i4"}


def is_header(head: bytes) -> bool:
    return len(head) >= _HEADER.size and zlib.crc32(head[:28]) == _HEADER.unpack_from(head)[4]


def describe(path: Path, head: bytes) -> Layout:
    if len(head) < _HEADER.size:
        raise InputError(f"{path}: the SDRangel header is cut short; copy the file again")
    rate_hz, center_hz, stamp, bits, _ = _HEADER.unpack_from(head)
    remark = None
    if not is_header(head):
        rate_hz, center_hz, stamp, remark = 0, 0, 0, "its SDRangel header fails its checksum"
    time = dates.plausible(stamp / 1000) or dates.plausible(stamp)  # older releases wrote seconds
    size = path.stat().st_size - _HEADER.size
    segment = Segment(0, _HEADER.size, size, float(center_hz) or None, time=time)
    dtype, used_bits = _DTYPES.get(bits), 24 if bits == 24 else None
    return Layout(path, dtype, float(rate_hz) or None, (segment,), bits=used_bits, remark=remark)
