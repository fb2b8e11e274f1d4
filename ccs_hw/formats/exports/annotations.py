"""Writes a replay's finds as SigMF annotations. The recording itself is never modified."""

import copy
import json
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.recording import Recording
from ccs_hw.events import types
from ccs_hw.events.line_file import is_packed, unpacked
from ccs_hw.events.result import Result, Signal, Transmission
from ccs_hw.events.types import Event, TransmissionEvent, VerdictEvent
from ccs_hw.formats.exports import sigmf_meta
from ccs_hw.formats.exports.sigmf_meta import Box, Json
from ccs_hw.formats.output import Output, OutputSink
from ccs_hw.formats.overwrite import Guard, Kind
from ccs_hw.formats.recordings import sigmf_file
from ccs_hw.formats.text import read_bytes

_MIN_CONTINUOUS_SHARE = 0.98  # not 1, because a recording's first and last frames are not timed
_SDRANGEL = {"name": "sdrangel", "version": "1.0.0", "optional": True}


def annotations_kind(path: Path, recording: Recording, source: Path) -> Kind:
    """Return the kind that matches an earlier run's annotations of this same recording."""

    def earlier() -> Json:
        if not is_packed(path):
            return dict(json.loads(read_bytes(path)))
        with path.open("rb") as file:
            return dict(json.loads(b"".join(unpacked(file))))

    def matches(head: bytes) -> bool:
        if b'"global"' not in head:  # avoids reading the whole of a recording
            return False
        try:
            info = earlier()["global"]
            # A recording of the same name may lie in another folder, beside its own annotations.
            samples = path.parent / info.get("core:dataset", path.stem + sigmf_file.DATA)
            is_of_other = samples.exists() and not samples.samefile(recording.path)
            return info["ccs:source"] == recording.path.name and not is_of_other
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return False

    def is_ours(_: bytes) -> bool:
        """Return false if another program has added an annotation, which is the user's work."""
        dataset = sigmf_file.find(source)
        copied = (dataset and dataset.document.get("annotations")) or []
        notes = earlier().get("annotations") or []
        return all(note in copied or "ccs:verdict" in note for note in notes)

    return Kind(f"our own annotations of {recording.path.name}", matches, is_ours)


class Annotator(OutputSink):
    """An event sink that writes the annotations when the scan stops."""

    def __init__(
        self,
        path: Path,
        recording: Recording,
        source: Path,
        *,
        warn: Warn,
        per_signal: bool = False,
        guard: Guard | None = None,
    ) -> None:
        if recording.packed or recording.chunks:
            stored = "24-bit samples" if recording.packed else "its samples in chunks"
            raise InputError(
                f"{recording.path} holds {stored}, which SigMF cannot describe; "
                "convert it to a plain WAV of 16 or 32 bits, or leave out --annotate"
            )
        self._output = Output(path, warn, guard)
        dataset = sigmf_file.find(source)
        self._recording = recording
        copied = _copy(dataset, recording, warn) if dataset else None
        self._first_index = dataset.first_index if dataset and copied else 0
        self._metadata = copied or _describe(recording, dataset)
        info = self._metadata["global"]
        info.pop("core:dataset", None)
        info["ccs:source"] = recording.path.name
        # SigMF readers look for a dataset only beside the metadata, and fail if it is not there.
        in_archive = dataset is not None and dataset.source == dataset.path
        if not in_archive and path.absolute().parent.samefile(recording.path.absolute().parent):
            info["core:dataset"] = recording.path.name

        self._per_signal = per_signal
        self._transmissions: list[TransmissionEvent] = []
        self._watched: str | None = None
        self._first_s = self._last_s = np.empty(0)
        self._open: dict[int, VerdictEvent] = {}
        self._closed: list[tuple[VerdictEvent, float]] = []

    def __call__(self, event: Event) -> None:
        if isinstance(event, types.LookEvent) and event.channels:
            channels = np.array(event.channels)
            np.minimum.at(self._first_s, channels, event.at_s - event.heard_s)
            np.maximum.at(self._last_s, channels, event.at_s)
        elif isinstance(event, VerdictEvent) and self._watched:
            if event.verdict == self._watched and event.new is not False:
                self._open.setdefault(event.index, event)
            elif opened := self._open.pop(event.index, None):
                self._closed.append((opened, event.at_s))
        elif isinstance(event, TransmissionEvent) and self._per_signal and self._watched:
            self._transmissions.append(event)
        elif isinstance(event, types.StartEvent):
            self._watched = event.question.find if event.question.kind == "watch" else None
            self._first_s = np.full(len(event.channels), np.inf)
            self._last_s = np.zeros(len(event.channels))
        elif isinstance(event, types.StopEvent):
            notes = [*self._metadata["annotations"], *self._annotations(event.result)]
            notes.sort(key=lambda note: note["core:sample_start"])
            self._output.write([sigmf_meta.encode(self._metadata | {"annotations": notes})])

    def _boxes(self, result: Result) -> Iterator[tuple[Box, float, float, float | None]]:
        """Yield each item to annotate, with its start and end in recording time, and its SNR."""
        listed = [] if self._per_signal and self._watched else self._listed(result)
        yield from ((item, item.start_s, item.end_s, item.snr_db) for item in listed)
        boxed = {(item.center_hz, item.start_s, item.end_s) for item in listed}
        if self._per_signal and result.find == "busy":
            found = set(result.found)
            for sent in self._transmissions:
                if sent.new is not False:
                    yield sent, sent.start_s, sent.end_s, sent.snr_db
            for signal in () if self._watched else result.signals:
                box = signal.center_hz, signal.first_s or 0, signal.last_s or 0
                if signal.is_among(found) and box not in boxed:
                    yield signal, *box[1:], signal.snr_db
        elif self._watched:
            still_open = [(event, self._last_s[index]) for index, event in self._open.items()]
            for event, end_s in self._closed + still_open:
                yield result.channels[event.index], event.at_s, end_s, event.snr_db
        else:
            for i in result.found:
                channel, last_s = result.channels[i], self._last_s[i]
                yield channel, min(self._first_s[i], last_s), last_s, channel.snr_db

    def _listed(self, result: Result) -> list[Transmission]:
        """Return the finds' transmissions, except continuous ones, which repeat their find."""
        if result.find != "busy":
            return []
        found, end_s = set(result.found), self._last_s.max(initial=0)
        signals = [s for s in result.signals if s.is_among(found)]
        if self._watched:
            signals = [s for s in result.signals if s.new is not False]
        centers_hz, widths_hz = np.reshape([(s.center_hz, s.width_hz) for s in signals], (-1, 2)).T
        wants_all = len(signals) == len(result.signals)
        return [
            item
            for item in result.transmissions
            if item.end_s - item.start_s < _MIN_CONTINUOUS_SHARE * end_s
            if wants_all or any(abs(centers_hz - item.center_hz) < (widths_hz + item.width_hz) / 2)
        ]

    def _annotations(self, result: Result) -> Iterator[Json]:
        captures = self._recording.captures
        rate_hz, time_s = self._recording.rate_hz, self._recording.start_s
        table = [(c.start, c.count, c.center_hz, rate_hz(c), time_s(c)) for c in captures]
        starts, counts, centers_hz, rates_hz, starts_s = np.array(table).T
        for channel, start_s, end_s, snr_db in self._boxes(result):
            ends = np.round((end_s - starts_s) * rates_hz)
            firsts = np.minimum(np.round((start_s - starts_s) * rates_hz), ends - 1)
            lows, highs = starts + firsts.clip(0, counts), starts + ends.clip(0, counts)
            # Leave out captures that were tuned elsewhere, and join the rest where they touch.
            covers = abs(centers_hz - channel.center_hz) < (rates_hz + channel.width_hz) / 2
            lows, highs = lows[covers & (lows < highs)], highs[covers & (lows < highs)]
            for low, high in zip(np.setdiff1d(lows, highs), np.setdiff1d(highs, lows), strict=True):
                first, count = self._first_index + int(low), int(high - low)
                note = sigmf_meta.annotation(channel, first, count, result.find, snr_db)
                yield note | _repeats(channel)


def _repeats(box: Box) -> Json:
    if not isinstance(box, Signal):
        return {}
    fields = {"ccs:count": box.count, "ccs:period_s": box.period_s}
    return {key: value for key, value in fields.items() if value is not None}


def _describe(recording: Recording, dataset: sigmf_file.Dataset | None) -> Json:
    """Build SigMF metadata for a recording that has none to copy."""
    size, parts = recording.sample_bytes, recording.captures
    base = dataset.offset_bytes if dataset else 0
    captures, headers = [], 0
    for capture in parts:
        fields: Json = {"core:sample_start": capture.start, "core:frequency": capture.center_hz}
        if header := capture.offset_bytes - base - headers - capture.start * size:
            fields["core:header_bytes"] = header
            headers += header
        if capture.sample_rate_hz:
            fields["sdrangel:sample_rate"] = capture.sample_rate_hz
        captures.append(fields | sigmf_meta.dated(capture.time))
    metadata = sigmf_meta.document(recording.dtype, recording.sample_rate_hz, captures)
    info = metadata["global"]
    end = base + dataset.size_bytes if dataset else recording.path.stat().st_size
    if trailing := end - parts[-1].offset_bytes - parts[-1].count * size:
        info["core:trailing_bytes"] = trailing
    if recording.bits:
        info["sdrangel:rx_bits"] = recording.bits
    if recording.bits or any(capture.sample_rate_hz for capture in parts):
        info["core:extensions"].append(_SDRANGEL)
    return metadata


def _copy(dataset: sigmf_file.Dataset, recording: Recording, warn: Warn) -> Json | None:
    """Copy the source's metadata, with the flags' overrides. None if it breaks the schema."""
    from sigmf.validate import validate

    defaults = sigmf_meta.document(recording.dtype, recording.sample_rate_hz, [])
    metadata = defaults | copy.deepcopy(dataset.document)
    info = metadata["global"] = defaults["global"] | metadata["global"]
    info |= {key: defaults["global"][key] for key in ("core:datatype", "core:sample_rate")}
    first_index = dataset.first_index
    measured = {capture.start + first_index: capture for capture in recording.captures}
    try:
        others = [entry for entry in info["core:extensions"] if entry["name"] != "ccs"]
        if "sdrangel:version" in info and all(entry["name"] != "sdrangel" for entry in others):
            others.append(_SDRANGEL)  # SDRangel does not declare its own
        info["core:extensions"] = [*others, sigmf_meta.EXTENSION]
        metadata["captures"] = metadata["captures"] or [{"core:sample_start": 0}]
        metadata["annotations"] = metadata["annotations"] or []
        for key in ("captures", "annotations"):
            metadata[key].sort(key=lambda entry: entry.setdefault("core:sample_start", 0))
        for fields in metadata["captures"]:
            if capture := measured.get(fields["core:sample_start"]):
                fields["core:frequency"] = capture.center_hz
                if capture.sample_rate_hz or "sdrangel:sample_rate" in fields:
                    fields["sdrangel:sample_rate"] = recording.rate_hz(capture)
        with warnings.catch_warnings(action="ignore"):  # about the source's own extensions
            validate(metadata)
        sigmf_meta.encode(metadata)
    except Exception as error:  # the validator's own, or whatever malformed metadata trips first
        cause = str(error).partition("\n")[0][:120]
        warn(f"{dataset.source} breaks the SigMF schema ({cause}), so its metadata is not copied")
        return None
    return metadata
