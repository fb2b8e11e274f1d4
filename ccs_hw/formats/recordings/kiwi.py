"""The body of a KiwiSDR WAV: a `kiwi` chunk with the time and a `data` chunk, for each block."""

import struct
from array import array
from typing import BinaryIO

from ccs_drivers.recording import Chunks

_HEADER = struct.Struct("<4sI")


def walk(file: BinaryIO, position: int, end: int, sample_bytes: int) -> tuple[Chunks, bool]:
    """Index the `data` chunks from `position` on, and return whether they end prematurely."""
    starts, offsets = array("q", [0]), array("q")
    while position + _HEADER.size <= end:
        file.seek(position)
        name, size = _HEADER.unpack(file.read(_HEADER.size))
        position += _HEADER.size
        if name == b"data":
            if size % sample_bytes or (offsets and size > 1 << 20):
                break
            if count := min(size, end - position) // sample_bytes:
                starts.append(starts[-1] + count)
                offsets.append(position)
        elif not name.replace(b" ", b"").isalnum():
            break
        position += size + size % 2
    return Chunks(starts, offsets), position != end
