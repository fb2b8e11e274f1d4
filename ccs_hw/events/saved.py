"""Identifies a file in a `saved` event by its size and digest."""

import hashlib
import os
import stat
from pathlib import Path

from ccs_hw.events.types import SavedFile

DIGEST_BYTES = 1 << 20


def describe(kind: str, path: Path) -> SavedFile:
    """Returns the file's identity. Raises OSError unless it is a regular file."""
    with open(path, "rb", opener=_open_no_follow) as file:
        if not stat.S_ISREG((status := os.fstat(file.fileno())).st_mode):
            raise OSError(f"{path} is not a plain file")
        digest = hashlib.sha256(file.read(DIGEST_BYTES)).hexdigest()
    return SavedFile(kind=kind, path=str(path), bytes=status.st_size, sha256=digest)


def _open_no_follow(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0))
