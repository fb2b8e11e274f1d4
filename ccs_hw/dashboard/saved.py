"""Locates the files of saved transmissions for the server.

An event may come from another machine or from anyone's journal, and may name any path. So a file is
served only if it has the size and digest in the event, which prove that the sender had the file.
"""

import contextlib
from pathlib import Path

import msgspec

from ccs_hw.events.saved import describe
from ccs_hw.events.types import SavedFile
from ccs_hw.history.database import History

MEDIA_TYPES = {
    ".wav": "audio/wav",
    ".cu8": "application/octet-stream",
    ".sigmf-data": "application/octet-stream",
    ".sigmf-meta": "application/json",
}


def offered(row: int, files: bytes) -> list[dict[str, object]]:
    """Describes a row's files. A file has a URL only if it appears to be on this machine."""
    return [
        {
            "kind": file.kind,
            "name": Path(file.path).name,
            "bytes": file.bytes,
            "address": f"saved/{row}/{n}/{file.sha256[:12]}" if _appears_local(file) else None,
        }
        for n, file in enumerate(_decode(files))
    ]


def find(history: History, row: int, n: int, digest: str) -> Path | None:
    """Returns the file at a URL, which has part of the digest since row numbers are reused."""
    for (files,) in history.read("SELECT files FROM saved WHERE rowid = ?", min(row, 2**62)):
        for file in _decode(files)[n : n + 1]:
            with contextlib.suppress(OSError):
                is_match = file.sha256[:12] == digest and _appears_local(file)
                if is_match and describe(file.kind, Path(file.path)) == file:
                    return Path(file.path)
    return None


def _decode(files: bytes) -> list[SavedFile]:
    return msgspec.json.decode(files, type=list[SavedFile])


def _appears_local(file: SavedFile) -> bool:
    path = Path(file.path)
    try:
        return path.suffix in MEDIA_TYPES and path.lstat().st_size == file.bytes
    except (OSError, ValueError):
        return False
