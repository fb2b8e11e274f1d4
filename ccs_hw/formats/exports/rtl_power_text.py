"""Tells rtl_power rows from other files, and a whole row from a torn one."""

import re

_STAMP = b"0000-00-00, 00:00:00,"
_ROW = re.compile(rb"[^,]+,[^,]+, (-?\d+), (-?\d+), (\d+\.\d+), \d+((?:, -?\d+\.\d\d)+)\r?")


def is_rows(head: bytes) -> bool:
    """By a file's first bytes, however few."""
    return _STAMP.startswith(re.sub(rb"\d", b"0", head[: len(_STAMP)]))


def is_whole_row(line: bytes) -> bool:
    if not (row := _ROW.fullmatch(line)):
        return False
    return (row[4].count(b",") + 0.5) * float(row[3]) > int(row[2]) - int(row[1])
