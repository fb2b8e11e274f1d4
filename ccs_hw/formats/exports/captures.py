"""Writes the samples of each find as a SigMF recording that replays to the same verdict."""

import contextlib
import itertools
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.recording import Recording
from ccs_drivers.source import IqBlock
from ccs_hw.events.types import ChannelResult
from ccs_hw.formats.exports import sigmf_meta
from ccs_hw.formats.output import check_folder
from ccs_hw.formats.recordings.sigmf_file import DATA, META

Blocks = Sequence[IqBlock]


class CaptureWriter:
    """Creates its folder at the first find, and never overwrites a file."""

    def __init__(
        self,
        folder: Path,
        *,
        warn: Warn,
        recording: Recording | None = None,
        full_scale: float | None = None,
    ) -> None:
        """`recording` supplies the dates of its samples. `full_scale` is scaled to 1."""
        self._scale = 1 / (full_scale or 1)
        self._folder, self._warn, self._recording = folder, warn, recording
        self._warned = False
        self._copies: dict[str, int] = {}
        try:
            nearest = next(p for p in (folder, *folder.absolute().parents) if _exists(p))
        except OSError as error:
            raise InputError(f"cannot write {folder}: {error.strerror}; name another") from error
        if not nearest.is_dir():
            raise InputError(f"cannot write {folder}: {nearest} is not a folder; name another")
        check_folder(folder, nearest)

    def write(
        self, blocks: Blocks, sample_rate_hz: float, floor: float, finds: Sequence[ChannelResult]
    ) -> None:
        """Write one recording per find. `floor` is stored, as the samples may not show it."""
        captures, count = [], 0
        known = {"ccs:floor": float(floor) * self._scale**2} if 0 < floor < math.inf else {}
        for block in blocks:
            if len(block.samples):
                place = {"core:sample_start": count, "core:frequency": float(block.center_hz)}
                captures.append(place | sigmf_meta.dated(self._time(block, sample_rate_hz)) | known)
                count += len(block.samples)
        metadata = sigmf_meta.document("<f4", sample_rate_hz, captures)
        metadata["global"]["core:recorder"] = sigmf_meta.GENERATOR
        shared: Path | None = None  # later finds are hard links to the same samples
        for find in finds if count else ():
            note = sigmf_meta.annotation(find, 0, count, find.verdict, find.snr_db)
            try:
                document = sigmf_meta.encode(metadata | {"annotations": [note]})
                shared = self._save(find, blocks, document, shared)
            except OSError as error:
                if not self._warned:
                    cause = f"cannot record in {self._folder}: {error.strerror}"
                    self._warn(f"{cause}; the scan goes on")
                self._warned = True

    def _time(self, block: IqBlock, sample_rate_hz: float) -> float | None:
        if block.start_s is None:
            return block.read_at - len(block.samples) / sample_rate_hz
        return self._recording.time_at(block.start_s) if self._recording else None

    def _save(self, find: ChannelResult, blocks: Blocks, meta: bytes, shared: Path | None) -> Path:
        self._folder.mkdir(parents=True, exist_ok=True)
        name = re.sub(r"\W+", "-", find.name or "")[:40].strip("-")
        stem = f"{find.center_hz / 1e6:.6f}MHz_{name}".rstrip("_")
        for copy in itertools.count(self._copies.get(stem, 0) + 1):
            data = self._folder / (stem + (f"_{copy}" if copy > 1 else "") + DATA)
            if not _exists(data) and not _exists(data.with_suffix(META)):
                break
        self._copies[stem] = copy
        samples = ((block.samples * self._scale).astype("<c8").tobytes() for block in blocks)
        files = {data: samples, data.with_suffix(META): iter([meta])}
        with contextlib.ExitStack() as undo:  # a failure leaves neither file
            if shared:
                with contextlib.suppress(OSError):  # not every file system has hard links
                    os.link(shared, data)
                    undo.callback(data.unlink)
                    del files[data]
            for path, chunks in files.items():
                with path.open("xb") as file:
                    undo.callback(path.unlink)
                    file.writelines(chunks)
            undo.pop_all()
        return data


def _exists(path: Path) -> bool:
    return path.exists() or path.is_symlink()
