"""How a `saved` event names a file, so that its reader can tell that a file is that one."""

import hashlib
import os
import stat
from pathlib import Path

from ccs_hw.events.types import SavedFile

HEAD_BYTES = 1 << 20


def describe(kind: str, path: Path) -> SavedFile:
    """Raises OSError unless it is a plain file."""
    with open(path, "rb", opener=_plainly) as file:
        if not stat.S_ISREG((status := os.fstat(file.fileno())).st_mode):
            raise OSError(f"{path} is not a plain file")
        digest = hashlib.sha256(file.read(HEAD_BYTES)).hexdigest()
    return SavedFile(kind=kind, path=str(path), bytes=status.st_size, sha256=digest)


def _plainly(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0))
