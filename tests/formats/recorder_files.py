"""Recordings as other programs write them."""

import struct
import zlib

import numpy as np

from ccs_hw.formats.recordings import open_recording

VALUES = np.random.default_rng(1).integers(-3000, 3000, 4000)
FLAGS = {"center_hz": 1e8, "sample_rate_hz": 1e6}


def load(path, content=None, **flags):
    if content is not None:
        path.write_bytes(content)
    lines = []
    recording = open_recording(path, warn=lines.append, **flags)
    samples = np.concatenate([recording.read(c, 0, c.count) for c in recording.captures])
    return recording, samples, [line for line in lines if not line.startswith("from the name")]


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body


def riff(rate, *chunks):
    fmt = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, rate, 4 * rate, 4, 16))
    return chunk(b"RIFF", b"WAVE" + fmt + b"".join(chunks))


def sdriq(bits=24, values=VALUES):
    header = struct.pack("<IQQII", 250_000, 5_800_000_000, 1_767_225_600_000, bits, 0)
    samples = values.astype("<i2" if bits == 16 else "<i4").tobytes()
    return header + struct.pack("<I", zlib.crc32(header)) + samples
