"""Joins the room that keeps transmissions to the files that they go into."""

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

Plan = list[tuple[str, Writer]]
"""A kind's files, by the ends of their names. The last is the one to open."""


def open_recorder(
    job: Job, sources: SourceConfig, targets: OutputFiles, stack: ExitStack, sinks: list[Sink]
) -> TransmissionRecorder:
    """It adds to the `sinks`."""
    settings = job.settings
    if settings.save and sources.exact:
        raise InputError("--save needs IQ samples, which a simulation does not have; name a radio")
    if (sources.live or sources.exact) and not settings.watch:
        flag = "--save" if settings.save else "--transmissions"
        raise InputError(f"{flag} follows transmissions as they come and go; add --watch")
    recorder = partial(
        TransmissionRecorder, _FolderStore(job, targets, stack), sources.receivers, job.warn
    )
    if job.recording:
        kept = recorder(dates=job.recording.time_at, has_an_end=True)
    elif sources.live or sources.exact:
        kept = recorder(dates=None)
    else:
        sinks.append(dates := PipeDates())
        kept = recorder(dates=dates.time_at)
    sinks.append(kept)
    return kept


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

    def draft(self) -> IO[bytes]:
        return self._folder.draft()

    def store(self, clip: Clip) -> list[SavedFile]:
        first_s = clip.spans_s[0][0]
        stem = files.stem(
            clip.date(first_s), clip.start_s, is_whole=clip.has_ends, has_gaps=len(clip.spans_s) > 1
        )
        plans = [_PLANS[kind](clip, kind) for kind in self.kinds]
        paths = iter(self._folder.add(stem, [file for plan in plans for file in plan]))
        saved: list[SavedFile] = []
        for kind, plan in zip(self.kinds, plans, strict=True):
            own = list(itertools.islice(paths, len(plan)))[::-1]
            saved += [describe(kind, path) for path in own]
            if own and self._hook:
                self._hook(own[0])
        self._outage.worked()
        return saved

    def note(self, told: TransmissionEvent, date: float | None, saved: list[SavedFile]) -> None:
        if self._rows:
            self._rows.add(told, date, saved[0].path if saved else None)

    def failed(self, error: Exception) -> None:
        self._outage.failed(getattr(error, "strerror", None) or repr(error))

    def finish(self) -> None:
        for output in (self._rows, self._hook):
            if output:
                output.finish()


def _sigmf(clip: Clip, kind: str) -> Plan:
    box, first = clip.box, next(clip.pieces(kind))
    stretches: list[files.Stretch] = []
    edges = [0, 0]
    """How many samples lie before the transmission's start, and before its end."""

    def data(file: IO[bytes]) -> None:
        count = 0
        for piece in clip.pieces(kind):
            if not piece.joins:
                position = max(round((piece.start_s - first.start_s) * piece.rate_hz), count)
                stretches.append(files.Stretch(count, position, clip.date(piece.start_s)))
            for n, at_s in enumerate(clip.held_s):
                edges[n] += len(piece.between(-math.inf, at_s).samples)
            file.write(piece.samples.astype("<c8", copy=False).tobytes())
            count += len(piece.samples)

    def meta(file: IO[bytes]) -> None:
        facts = {"ccs:whole": clip.is_whole, "ccs:lost_s": round(clip.lost_s, 6)}
        tuning = first.rate_hz, first.center_hz
        file.write(files.sigmf_document(box, *tuning, stretches, range(*edges), facts))

    label = files.label(first.center_hz, box.name)
    return [(f"{label}.sigmf-data", data), (f"{label}.sigmf-meta", meta)]


def _cu8(clip: Clip, kind: str) -> Plan:
    peak = 0.0
    for piece in clip.pieces(kind):
        peak = max(peak, float(abs(piece.samples).max()))
    write = partial(files.write_cu8, chunks=with_silence(clip.pieces(kind)), peak=peak)
    return [(files.cu8_ending(piece.center_hz, piece.rate_hz), write)]


def _wav(clip: Clip, kind: str) -> Plan:
    sound, label = Sound(clip, kind), files.label(round(clip.box.center_hz), clip.box.name)
    return [(f"{label}_{kind}.wav", partial(files.write_wav, chunks=sound, rate_hz=sound.rate_hz))]


_PLANS = {"iq": _sigmf, "cu8": _cu8, "fm": _wav, "am": _wav}
