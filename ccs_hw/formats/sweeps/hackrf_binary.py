"""The records of `hackrf_sweep -B`: a length, two edges in hertz, and levels. There is no time."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ccs_drivers.errors import Warn
from ccs_hw.formats.sweeps.rows import HopRowFormat
from ccs_hw.formats.sweeps.source import Source
from ccs_hw.formats.sweeps.table import OnProblem, Part, Table

_HEADER = struct.Struct("<IQQ")  # the length counts the bytes that follow it
_MAX_LEVELS, _MAX_HZ, _MIN_SPAN_HZ, _MAX_SPAN_HZ = 1 << 16, 8e9, 1e6, 20e6
"""A record spans a quarter of a HackRF's rate. IQ samples will not meet all these by chance."""


def is_record(data: bytes, at: int = 0) -> bool:
    if len(data) < at + _HEADER.size:
        return False
    length, low_hz, high_hz = _HEADER.unpack_from(data, at)
    count, odd = divmod(length + 4 - _HEADER.size, 4)
    is_tuning = low_hz < _MAX_HZ and _MIN_SPAN_HZ <= high_hz - low_hz <= _MAX_SPAN_HZ
    return bool(is_tuning and 0 < count <= _MAX_LEVELS and not odd)


@dataclass(frozen=True)
class HackRfRecords:
    source: Source
    warn: Warn
    form = HopRowFormat(first=0, shift=0.5, in_utc=True)

    def parts(self, report: OnProblem) -> Iterator[Part]:
        data, offset, is_lost = b"", 0, False
        for more, share in self.source.chunks(self.warn):
            data, at = data + more, 0
            while len(data) - at >= _HEADER.size:
                if not is_record(data, at):
                    if not is_lost:
                        report("is not a record of levels, and is left out", f"byte {offset + at}")
                    at, is_lost = at + 1, True
                    continue
                if not len(records := _run(data, at)):
                    break
                at, is_lost = at + records.nbytes, False
                yield _table(records), share
            data, offset = data[at:], offset + at
        if data and not (is_lost or self.source.was_stopped):
            report("is cut short, and is left out", f"the record at byte {offset}")

    def last_stamp(self) -> None:
        return None


def _run(data: bytes, at: int) -> np.ndarray:
    """Return the consecutive whole records from `at` on that have the first one's layout."""
    length, low_hz, high_hz = _HEADER.unpack_from(data, at)
    fields = [("length", "<u4"), ("low", "<i8"), ("high", "<i8")]
    dtype = np.dtype([*fields, ("levels", "<f4", ((length + 4 - _HEADER.size) // 4,))])
    records = np.frombuffer(data, dtype, (len(data) - at) // dtype.itemsize, at)
    spans_hz = records["high"] - records["low"]
    is_alike = (records["length"] == length) & (spans_hz == high_hz - low_hz)
    count = int(np.append(is_alike, False).argmin())
    # A record that has lost bytes ends with bytes of the next record, which are not levels.
    end = at + count * dtype.itemsize
    if count and len(data) - end >= _HEADER.size and not is_record(data, end):
        records = records[:count].copy()
        records["levels"][-1] = np.nan
    return records[:count]


def _table(records: np.ndarray) -> Table:
    count = records["levels"].shape[1]
    keys = records["low"] + 1j * ((records["high"] - records["low"]) / count)
    return Table(keys, np.full(len(keys), count), records["levels"].flatten(), lambda _: "")
