"""Finds out whether the user is sending data to standard input, without reading any of it.

A pipe with nothing in it may belong to a program that is slow to start, as rtl_sdr is. It may
also be inherited from a parent that will never write, as under ssh or in CI.
"""

import os
import select
import stat
import sys
from pathlib import Path

PIPE_WAIT_S = 3.0
"""How long to wait on an empty pipe if data is expected. rtl_sdr takes about 1 s to start."""


def has_input(*, hinted: bool, requested: bool) -> bool:
    """Whether data is coming. The flags may have `hinted` at it, or plainly `requested` it.

    If it is requested, any pipe counts, because the writer may be slow or may have failed.
    """
    try:
        status = os.fstat(0)
    except OSError:
        return False
    if stat.S_ISREG(status.st_mode):
        return requested or status.st_size > os.lseek(0, 0, os.SEEK_CUR)
    is_pipe = stat.S_ISFIFO(status.st_mode)
    if sys.platform == "win32" or not (is_pipe or stat.S_ISSOCK(status.st_mode)):
        return False
    # Only Linux shows which processes hold the pipe. Elsewhere the flags alone decide.
    stdouts = (process / "fd/1" for process in Path("/proc").glob("[0-9]*"))
    has_writer = is_pipe and any(_is_open_as(stdout, status) for stdout in stdouts)
    is_piped_in = has_writer and not _is_open_as(Path(f"/proc/{os.getppid()}/fd/0"), status)
    if (requested and is_pipe) or (hinted and is_piped_in):
        return True
    if select.select([0], [], [], PIPE_WAIT_S * (has_writer or hinted or requested))[0]:
        return requested or _bytes_waiting() > 0
    return is_piped_in


def _is_open_as(descriptor: Path, status: os.stat_result) -> bool:
    try:
        return os.path.samestat(descriptor.stat(), status)
    except OSError:
        return False


def _bytes_waiting() -> int:
    import fcntl
    import termios

    return int.from_bytes(fcntl.ioctl(0, termios.FIONREAD, bytes(4)), sys.byteorder)
