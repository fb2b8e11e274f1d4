"""Tells rtl_power rows from other files, ours from others', and a whole row from a torn one."""

import re
import statistics

SIMULATED_DB = -6, 12
"""Where the median level of a simulation's rows lies: its floor is 0 dB, and a busy channel 6 dB.
A receiver's levels are densities per hertz, some tens of decibels lower."""

_STAMP = b"0000-00-00, 00:00:00,"
_NUMBERS = re.compile(rb"( ?-?[\d.]+,){4} ?\S")
_ROW = re.compile(rb"[^,]+,[^,]+, (-?\d+), (-?\d+), (\d+\.\d+), \d+((?:, (?:-?\d+\.\d\d|nan))+)\r?")


def is_rows(head: bytes) -> bool:
    """By a file's first bytes, however few."""
    first, line_end, _ = head.partition(b"\n")
    has_stamp = _STAMP.startswith(re.sub(rb"\d", b"0", head[: len(_STAMP)]))
    return has_stamp and bool(not line_end or _NUMBERS.match(first, len(_STAMP)))


def is_own_layout(head: bytes) -> bool:
    """We write exactly one level for each bin, where rtl_power writes its last level twice."""
    row = _ROW.fullmatch(head.partition(b"\n")[0])
    return row is not None and abs(_spare_levels(row)) < 0.5


def is_simulation(head: bytes, low_hz: float) -> bool:
    """Whether a file's first rows are of a simulation whose channels begin at `low_hz`."""
    if b"\n" not in head:
        return True  # a torn first row holds nothing that could be spoilt
    rows = list(filter(None, map(_ROW.fullmatch, head.split(b"\n"))))
    if not is_own_layout(head) or abs(int(rows[0][1]) - low_hz) > 1:
        return False
    levels_db = [float(db) for row in rows for db in row[4].split(b", ")[1:] if db != b"nan"]
    return bool(levels_db) and SIMULATED_DB[0] < statistics.median(levels_db) < SIMULATED_DB[1]


def is_whole_row(line: bytes) -> bool:
    row = _ROW.fullmatch(line)
    return row is not None and _spare_levels(row) > -0.5


def _spare_levels(row: re.Match[bytes]) -> float:
    """How many more levels a row has than its edges and step call for."""
    low_hz, high_hz, step_hz = map(float, row.group(1, 2, 3))
    return row[4].count(b",") - (high_hz - low_hz) / step_hz if step_hz else -1
