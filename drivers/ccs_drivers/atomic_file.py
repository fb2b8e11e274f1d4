"""Writes a file so that a crash or a full disk leaves either the old one or all of the new one."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path


def write_atomically(
    path: Path,
    chunks: Iterable[bytes],
    *,
    private: bool = False,
    before_replacing: Callable[[Path], None] = lambda _: None,
) -> None:
    """Follows a symbolic link, and keeps an earlier file's permissions unless `private`.

    `before_replacing` is given the complete new file, while that still has a temporary name.
    """
    path = Path(os.path.realpath(path))
    draft = path.with_name(f".ccs-{secrets.token_hex(6)}.part")
    try:
        with open(draft, "xb", opener=partial(os.open, mode=0o600 if private else 0o666)) as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        if not private:
            with contextlib.suppress(OSError):  # there may be no earlier file
                shutil.copymode(path, draft)
        before_replacing(draft)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
