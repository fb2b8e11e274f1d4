"""Recognises rtl_power rows, whether we wrote them, and whether a row is complete."""

import re
import statistics

SIMULATED_DB = -6, 12
"""The range of a simulation's median level: its floor is 0 dB, and a busy channel is 6 dB.
A receiver's levels are densities per hertz, some tens of decibels lower."""

_STAMP = b"0000-00-00, 00:00:00,"
_NUMBERS = re.compile(rb"( ?-?[\d.]+,){4} ?\S")
_ROW = re.compile(rb"[^,]+,[^,]+, (-?\d+), (-?\d+), (\d+\.\d+), \d+((?:, (?:-?\d+\.\d\d|nan))+)\r?")


def is_rows(head: bytes) -> bool:
    """Whether a file starts like rtl_power rows, however few bytes it has."""
    first, line_end, _ = head.partition(b"\n")
    has_stamp = _STAMP.startswith(re.sub(rb"\d", b"0", head[: len(_STAMP)]))
    return has_stamp and bool(not line_end or _NUMBERS.match(first, len(_STAMP)))


def is_own_layout(head: bytes) -> bool:
    """Whether we wrote the rows: we write one level per bin, and rtl_power repeats its last."""
    row = _ROW.fullmatch(head.partition(b"\n")[0])
    return row is not None and abs(_spare_levels(row)) < 0.5


def is_simulation(head: bytes, low_hz: float) -> bool:
    """Whether a file's first rows are of a simulation whose channels begin at `low_hz`."""
    if b"\n" not in head:
        return True  # an incomplete first row holds no measurements to protect
    rows = list(filter(None, map(_ROW.fullmatch, head.split(b"\n"))))
    if not is_own_layout(head) or abs(int(rows[0][1]) - low_hz) > 1:
        return False
    levels_db = [float(db) for row in rows for db in row[4].split(b", ")[1:] if db != b"nan"]
    return bool(levels_db) and SIMULATED_DB[0] < statistics.median(levels_db) < SIMULATED_DB[1]


def is_whole_row(line: bytes) -> bool:
    row = _ROW.fullmatch(line)
    return row is not None and _spare_levels(row) > -0.5


def _spare_levels(row: re.Match[bytes]) -> float:
    """Return how many more levels a row has than its edges and step imply."""
    low_hz, high_hz, step_hz = map(float, row.group(1, 2, 3))
    return row[4].count(b",") - (high_hz - low_hz) / step_hz if step_hz else -1
