"""The files that a scan has saved. Only those are served, and only while they are as it told.

An event may come from another machine or from anyone's journal, and name any path. So a file must
also have the size and the digest that the event gives, which only one who has the file can know.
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
    """For the list. A file has an address if it seems to be on this machine."""
    return [
        {
            "kind": file.kind,
            "name": Path(file.path).name,
            "bytes": file.bytes,
            "address": f"saved/{row}/{n}/{file.sha256[:12]}" if _seems_here(file) else None,
        }
        for n, file in enumerate(_decode(files))
    ]


def find(history: History, row: int, n: int, digest: str) -> Path | None:
    """Rows are numbered again after a restart, so an address holds some of the digest too."""
    for (files,) in history.read("SELECT files FROM saved WHERE rowid = ?", min(row, 2**62)):
        for file in _decode(files)[n : n + 1]:
            with contextlib.suppress(OSError):
                is_meant = file.sha256[:12] == digest and _seems_here(file)
                if is_meant and describe(file.kind, Path(file.path)) == file:
                    return Path(file.path)
    return None


def _decode(files: bytes) -> list[SavedFile]:
    return msgspec.json.decode(files, type=list[SavedFile])


def _seems_here(file: SavedFile) -> bool:
    path = Path(file.path)
    try:
        return path.suffix in MEDIA_TYPES and path.lstat().st_size == file.bytes
    except (OSError, ValueError):
        return False
