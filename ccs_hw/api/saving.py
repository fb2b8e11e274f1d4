"""Connects the recorder of transmissions to the file formats, the list and the --on-save hook."""

import itertools
import math
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import IO

from ccs_drivers.errors import InputError
from ccs_hw.api.backends import Job
from ccs_hw.api.hook import Hook
from ccs_hw.api.targets import OutputFiles
from ccs_hw.events.outage import Outage
from ccs_hw.events.saved import describe
from ccs_hw.events.types import SavedFile, TransmissionEvent
from ccs_hw.formats.saved import files
from ccs_hw.formats.saved.folder import Folder, Writer
from ccs_hw.formats.saved.rows import TransmissionLog
from ccs_hw.scan.assemble.sources import SourceConfig
from ccs_hw.scan.log import Sink
from ccs_hw.scan.record.clip import Clip, with_silence
from ccs_hw.scan.record.dates import PipeDates
from ccs_hw.scan.record.sound import Sound
from ccs_hw.scan.record.transmissions import TransmissionRecorder

Writers = list[tuple[str, Writer]]
"""The name ending and the writer of each file of one kind. Users open the last file."""


def open_recorder(
    job: Job, sources: SourceConfig, targets: OutputFiles, stack: ExitStack, sinks: list[Sink]
) -> TransmissionRecorder:
    """Creates the recorder for --save and --transmissions, and adds its sinks to `sinks`."""
    settings = job.settings
    if settings.save and sources.exact:
        raise InputError("--save needs IQ samples, which a simulation does not have; name a radio")
    if (sources.live or sources.exact) and not settings.watch:
        flag = "--save" if settings.save else "--transmissions"
        raise InputError(f"{flag} follows transmissions as they come and go; add --watch")
    store, recording = _FolderStore(job, targets, stack), job.recording
    dates = recording.time_at if recording else None
    if not (recording or sources.live or sources.exact):
        sinks.append(pipe_dates := PipeDates())
        dates = pipe_dates.time_at
    recorder = TransmissionRecorder(
        store, sources.receivers, job.warn, dates=dates, is_finite=bool(recording)
    )
    sinks.append(recorder)
    return recorder


class _FolderStore:
    def __init__(self, job: Job, targets: OutputFiles, stack: ExitStack) -> None:
        settings, warn = job.settings, job.warn
        self.kinds: Sequence[str] = settings.save_as if settings.save else ()
        self._outage = Outage(str(settings.save or settings.transmissions), warn)
        self._hook = self._rows = None
        if settings.save and settings.on_save is not None:
            self._hook = Hook(settings.on_save, warn)
            stack.callback(self._hook.close)
        if settings.save:
            self._folder = Folder(settings.save, settings.save_limit, warn, targets.inputs)
        if settings.transmissions:
            guard = targets.guard(settings.transmissions)
            self._rows = TransmissionLog(
                settings.transmissions, warn, append=settings.append, guard=guard
            )
            stack.callback(self._rows.close)

    def temporary_file(self) -> IO[bytes]:
        return self._folder.draft()

    def store(self, clip: Clip) -> list[SavedFile]:
        date, has_gaps = clip.date(clip.spans_s[0][0]), len(clip.spans_s) > 1
        stem = files.stem(date, clip.start_s, is_whole=clip.has_both_edges, has_gaps=has_gaps)
        by_kind = [_WRITERS[kind](clip, kind) for kind in self.kinds]
        paths = iter(self._folder.add(stem, [file for writers in by_kind for file in writers]))
        saved: list[SavedFile] = []
        for kind, writers in zip(self.kinds, by_kind, strict=True):
            kind_paths = list(itertools.islice(paths, len(writers)))[::-1]
            saved += [describe(kind, path) for path in kind_paths]
            if kind_paths and self._hook:
                self._hook(kind_paths[0])
        self._outage.worked()
        return saved

    def add_row(self, event: TransmissionEvent, date: float | None, path: str | None) -> None:
        if self._rows:
            self._rows.add(event, date, path)

    def failed(self, error: Exception) -> None:
        self._outage.failed(getattr(error, "strerror", None) or repr(error))

    def finish(self) -> None:
        for output in (self._rows, self._hook):
            if output:
                output.finish()


def _sigmf(clip: Clip, kind: str) -> Writers:
    box, first = clip.box, next(clip.segments(kind))
    captures: list[files.Stretch] = []
    edges = [0, 0]  # the number of samples before the transmission's start, and before its end

    def data(file: IO[bytes]) -> None:
        count = 0
        for segment in clip.segments(kind):
            if not segment.gapless:
                position = max(round((segment.start_s - first.start_s) * segment.rate_hz), count)
                captures.append(files.Stretch(count, position, clip.date(segment.start_s)))
            for n, at_s in enumerate(clip.held_s):
                edges[n] += len(segment.between(-math.inf, at_s).samples)
            file.write(segment.samples.astype("<c8", copy=False).tobytes())
            count += len(segment.samples)

    def meta(file: IO[bytes]) -> None:
        extra = {"ccs:whole": clip.is_whole, "ccs:lost_s": round(clip.lost_s, 6)}
        tuning = first.rate_hz, first.center_hz
        file.write(files.sigmf_document(box, *tuning, captures, range(*edges), extra))

    label = files.label(first.center_hz, box.name)
    return [(f"{label}.sigmf-data", data), (f"{label}.sigmf-meta", meta)]


def _cu8(clip: Clip, kind: str) -> Writers:
    peak = 0.0
    for segment in clip.segments(kind):
        peak = max(peak, float(abs(segment.samples).max()))
    write = partial(files.write_cu8, chunks=with_silence(clip.segments(kind)), peak=peak)
    return [(files.cu8_ending(segment.center_hz, segment.rate_hz), write)]


def _wav(clip: Clip, kind: str) -> Writers:
    sound, label = Sound(clip, kind), files.label(round(clip.box.center_hz), clip.box.name)
    return [(f"{label}_{kind}.wav", partial(files.write_wav, chunks=sound, rate_hz=sound.rate_hz))]


_WRITERS = {"iq": _sigmf, "cu8": _cu8, "fm": _wav, "am": _wav}
