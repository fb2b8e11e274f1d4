"""Finds out whether the user is sending data to standard input, without reading any of it.

A pipe with nothing in it may belong to a program that is slow to start, as rtl_sdr is. It may
also be inherited from a parent that will never write, as under ssh or in CI.
"""

import os
import select
import stat
import sys
from pathlib import Path

WAIT_S = 3.0
"""How long an empty pipe is watched if there is reason to expect data. rtl_sdr takes about 1 s."""


def is_fed(*, may_be_meant: bool, is_meant: bool) -> bool:
    """The flags may show that standard input `may_be_meant`, or plainly that it `is_meant`.

    In the second case any pipe counts: its writer may be slow, or have failed.
    """
    try:
        status = os.fstat(0)
    except OSError:
        return False
    if stat.S_ISREG(status.st_mode):
        return is_meant or status.st_size > os.lseek(0, 0, os.SEEK_CUR)
    is_pipe = stat.S_ISFIFO(status.st_mode)
    if sys.platform == "win32" or not (is_pipe or stat.S_ISSOCK(status.st_mode)):
        return False
    # Only Linux shows which processes hold the pipe. Elsewhere the flags alone decide.
    has_writer = is_pipe and any(_is_open_as(Path("/proc", pid, "fd/1"), status) for pid in _pids())
    is_piped_in = has_writer and not _is_open_as(Path(f"/proc/{os.getppid()}/fd/0"), status)
    if (is_meant and is_pipe) or (may_be_meant and is_piped_in):
        return True
    if select.select([0], [], [], WAIT_S * (has_writer or may_be_meant or is_meant))[0]:
        return is_meant or _bytes_waiting() > 0
    return is_piped_in


def _pids() -> list[str]:
    return [path.name for path in Path("/proc").glob("[0-9]*")]


def _is_open_as(descriptor: Path, status: os.stat_result) -> bool:
    try:
        return os.path.samestat(descriptor.stat(), status)
    except OSError:
        return False


def _bytes_waiting() -> int:
    import fcntl
    import termios

    return int.from_bytes(fcntl.ioctl(0, termios.FIONREAD, bytes(4)), sys.byteorder)
