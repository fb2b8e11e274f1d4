"""Opens an IQ recording: finds its format, tuning and date, and where its samples are stored."""

from pathlib import Path

import numpy as np

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.recording import Capture, Recording, sample_bytes
from ccs_drivers.units import format_hz, format_seconds
from ccs_hw.formats.recordings import dates, npy, portapack, raw, sdriq, sigmf_file, wav
from ccs_hw.formats.recordings.checks import check_magic, check_samples
from ccs_hw.formats.recordings.layout import Layout
from ccs_hw.formats.recordings.names import NameInfo, read_name

_MAX_HZ = 1e12  # SigMF's own bound


def open_recording(
    path: Path,
    *,
    center_hz: float | None = None,
    sample_rate_hz: float | None = None,
    format: str | None = None,
    warn: Warn,
    note: Warn | None = None,
) -> Recording:
    """Open a recording. An argument that contradicts the file overrides it, with a warning.

    The file's name supplies whatever is still missing, which is reported to `note` or else `warn`.
    """
    try:
        layout = _describe(path, format)
        recording = _complete(path, layout, center_hz, sample_rate_hz, format, warn, note or warn)
        check_samples(path, recording, layout.may_be_audio)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    except ReceiverFault as error:
        raise InputError(str(error)) from error
    if note and layout.aside:
        note(f"{path}: {layout.aside}")
    return recording


def files_of(path: Path, recording: Recording) -> list[Path]:
    """Return the files of the recording that was opened as `path`: its samples and any sidecar."""
    dataset = sigmf_file.find(path)
    sidecar = dataset.source if dataset else portapack.notes_of(recording.path)
    return [recording.path, sidecar] if sidecar else [recording.path]


def _describe(path: Path, format: str | None) -> Layout:
    """Identify the file's format, and read its header."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is a pipe or a device; save the samples to a file first")
    if dataset := sigmf_file.find(path):
        return sigmf_file.describe(dataset)
    if path.suffix.lower() in portapack.NOTES and format is None and path.exists():
        path = portapack.samples_of(path)
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        head = file.read(32)
    if not head:
        raise InputError(f"{path} is empty; record it again")
    if head.startswith(wav.RIFF_IDS):
        return wav.describe(path)
    if head.startswith(npy.MAGIC):
        return npy.describe(path)
    if suffix == sdriq.SUFFIX or sdriq.is_header(head):
        return sdriq.describe(path, head)
    check_magic(head, str(path))
    if format is None and (kind := {".wav": "WAV", ".npy": "NumPy"}.get(suffix)):
        raise InputError(f"{path} has no {kind} header; if it holds bare samples, give --format")
    if format is None and suffix == sigmf_file.DATA:
        remedy = "put that there, or give --format, --center and --sample-rate"
        raise InputError(f"{path} has no {sigmf_file.META} file beside it; {remedy}")
    return portapack.describe(path) if suffix in portapack.SUFFIXES else raw.describe(path, format)


def _complete(
    path: Path,
    layout: Layout,
    center_flag_hz: float | None,
    rate_flag_hz: float | None,
    format: str | None,
    warn: Warn,
    note: Warn,
) -> Recording:
    """Combine the flags, the file's header and its name, in that order of precedence."""
    dtype = layout.dtype if format is None else raw.dtype_of(format)
    file_center_hz, file_rate_hz = layout.segments[0].center_hz, layout.sample_rate_hz
    named = read_name(path, file_rate_hz, rate_flag_hz)
    center_hz = _first(center_flag_hz, file_center_hz, named.center_hz)
    rate_hz = _first(rate_flag_hz, file_rate_hz, named.rate_hz)
    if dtype is None or center_hz is None or rate_hz is None:
        raise _missing_flags(path, layout, named, center_hz, rate_hz, dtype)
    if not 1 <= rate_hz <= _MAX_HZ:
        raise InputError(f"{path}: {rate_hz:g} Hz is no sample rate; give --sample-rate")

    retyped = layout.dtype is not None and np.dtype(layout.dtype) != np.dtype(dtype)
    if retyped and layout.chunks:
        raise InputError(f"{path} is stored in chunks of a known type; leave out --format")
    bits, packed = (None, False) if retyped else (layout.bits, layout.packed)
    size = sample_bytes(dtype, packed)
    captures = _captures(path, layout, center_hz, rate_hz, size)
    recording = Recording(layout.path, dtype, float(rate_hz), captures, bits, packed, layout.chunks)

    from_name = []
    for fact, flag, given, in_file, in_name in (
        ("centre", "--center", center_flag_hz, file_center_hz, named.center_hz),
        ("sample rate", "--sample-rate", rate_flag_hz, file_rate_hz, named.rate_hz),
    ):
        stated = _first(in_file, in_name)
        if given is None and in_file is None and in_name:
            from_name.append(f"{fact} {format_hz(in_name)}")
        elif given is not None and stated is not None and abs(given - stated) >= 0.5:
            warn(f"{path} says {stated:.12g} Hz, but {flag} {format_hz(given)} is used")
    if from_name:
        if format is None and layout.type_is_named:
            from_name += [f"format {name}" for name, kind in raw.TYPES.items() if kind == dtype]
        note(f"from the name {path.name}: {', '.join(from_name)}")
    if layout.remark and center_flag_hz is None:
        warn(f"{path}: {layout.remark}")
    if retyped:
        warn(f"{path} says {np.dtype(layout.dtype).name} samples, but --format {format} is used")
    if layout.truncated or layout.segments[-1].size_bytes % size:
        length = format_seconds(recording.duration_s)
        warn(f"{path} is truncated; reading the {length} that it holds")
    return recording


def _first(*values: float | None) -> float | None:
    return next((value for value in values if value is not None), None)


def _missing_flags(path: Path, layout: Layout, named: NameInfo, *known: object) -> InputError:
    """Build the error that asks for whichever of centre, rate and format is None in `known`."""
    needs = (
        ("centre frequency", "--center (such as 433.92M)"),
        ("sample rate", "--sample-rate (such as 2.048M)"),
        ("sample format", f"--format ({', '.join(raw.FORMATS)})"),
    )
    missing = dict(need for need, value in zip(needs, known, strict=True) if value is None)
    facts, flags = " or ".join(missing), ", ".join(missing.values())
    cause = layout.remark
    if not cause and named.unclear and None in known[:2]:
        cause = f"{' and '.join(named.unclear)} in its name may mean something else"
    because = f" ({cause})" if cause else ""
    unless = ", and may be audio; if it is IQ," if layout.may_be_audio else ";"
    return InputError(f"{path} does not say its {facts}{because}{unless} give {flags}")


def _captures(
    path: Path, layout: Layout, center_hz: float, rate_hz: float, size: int
) -> tuple[Capture, ...]:
    """Build the captures. An override shifts all their centres, or scales all their rates."""
    file_hz = layout.segments[0].center_hz
    shift_hz = 0 if file_hz is None else center_hz - file_hz
    scale = rate_hz / (layout.sample_rate_hz or rate_hz)
    named_time = dates.from_name(path.name)
    captures = []
    for part in layout.segments:
        if (count := part.size_bytes // size) > 0:
            part_hz = center_hz if part.center_hz is None else part.center_hz + shift_hz
            part_rate_hz = part.sample_rate_hz * scale if part.sample_rate_hz else None
            time = part.time or (named_time if part is layout.segments[0] else None)
            if not 0 <= part_hz <= _MAX_HZ:
                raise InputError(f"{path}: {part_hz:g} Hz is no centre; give --center")
            if not 1 <= (hz := part_rate_hz or rate_hz) <= _MAX_HZ:
                raise InputError(f"{path}: {hz:g} Hz is no rate for a capture; mend the metadata")
            place = part.start, count, part_hz, part.offset_bytes
            captures.append(Capture(*place, part.reference, part_rate_hz, time))
    if not captures:
        raise InputError(f"{path} holds no samples; record it or copy it again")
    return tuple(captures)
