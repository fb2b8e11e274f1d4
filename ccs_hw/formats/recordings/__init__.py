"""From a recording's file to where its samples are. Only a few small pieces of them are read."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.damage import is_plausible, refuse_real
from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.recording import Capture, Recording, sample_bytes
from ccs_drivers.units import format_hz, format_seconds
from ccs_hw.formats.recordings import dates, npy, portapack, raw, sdriq, sigmf_file, wav
from ccs_hw.formats.recordings.layout import Layout
from ccs_hw.formats.recordings.names import Named, read_name

_MAX_HZ = 1e12  # SigMF's own bound
_PIECES, _PIECE_SAMPLES = 32, 4096
NOT_IQ = {
    (b"\x1f\x8b\x08", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "is compressed; unpack it",
    (b"PK\x03\x04",): "is compressed; unpack it, or save a spreadsheet as CSV",
    (b"SDRFF",): "is in soapy_power's binary format; sweep with -F rtl_power",
    (b"BZh91AY&SY",): "is compressed; unpack it",
    (b"ZIQ_", b"ZIQ2"): "is in SatDump's ZIQ format; record or convert it as cs16",
    (b"ID3\x03\0", b"ID3\x04\0", b"OggS", b"fLaC"): "is compressed audio; record IQ as WAV",
    (b"version https://git-lfs",): "is a Git LFS pointer; fetch the samples with `git lfs pull`",
}


def open_recording(
    path: Path,
    *,
    center_hz: float | None = None,
    sample_rate_hz: float | None = None,
    format: str | None = None,
    warn: Warn,
    note: Warn | None = None,
) -> Recording:
    """A keyword that contradicts the file wins, with a warning.

    Its name fills in the rest, and `note`, or else `warn`, is told what was taken from it.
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
    """Every file of the recording that was opened as `path`: its samples and its sidecar."""
    dataset = sigmf_file.find(path)
    sidecar = dataset.source if dataset else portapack.notes_of(recording.path)
    return [recording.path, sidecar] if sidecar else [recording.path]


def _describe(path: Path, format: str | None) -> Layout:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is a pipe or a device; save the samples to a file first")
    if dataset := sigmf_file.find(path):
        return sigmf_file.describe(dataset)
    if path.suffix.lower() in portapack.NOTES and format is None and path.exists():
        path = portapack.samples_of(path)
    with path.open("rb") as file:
        head = file.read(32)
    if not head:
        raise InputError(f"{path} is empty; record it again")
    if head.startswith(wav.MAGIC):
        return wav.describe(path)
    if head.startswith(npy.MAGIC):
        return npy.describe(path)
    if path.suffix.lower() == sdriq.SUFFIX or sdriq.is_header(head):
        return sdriq.describe(path, head)
    for magic, problem in NOT_IQ.items():
        if head.startswith(magic):
            raise InputError(f"{path} {problem}")
    if format is None and (kind := {".wav": "WAV", ".npy": "NumPy"}.get(path.suffix.lower())):
        raise InputError(f"{path} has no {kind} header; if it holds bare samples, give --format")
    if format is None and path.suffix.lower() == sigmf_file.DATA:
        raise InputError(
            f"{path} has no {sigmf_file.META} file beside it; put that there, "
            "or give --format, --center and --sample-rate"
        )
    if path.suffix.lower() in portapack.SUFFIXES:
        return portapack.describe(path)
    return raw.describe(path, format)


def _complete(
    path: Path,
    layout: Layout,
    center_flag_hz: float | None,
    rate_flag_hz: float | None,
    format: str | None,
    warn: Warn,
    note: Warn,
) -> Recording:
    """Join what the flags, the file and its name say, in that order of trust."""
    dtype = layout.dtype if format is None else raw.FORMATS.get(format.lower())
    if format is not None and dtype is None:
        raise InputError(f"--format {format!r} is not one of {', '.join(raw.FORMATS)}")
    own_center_hz, own_rate_hz = layout.segments[0].center_hz, layout.sample_rate_hz
    named = read_name(path, own_rate_hz, rate_flag_hz)
    center_hz = _first(center_flag_hz, own_center_hz, named.center_hz)
    rate_hz = _first(rate_flag_hz, own_rate_hz, named.rate_hz)
    if dtype is None or center_hz is None or rate_hz is None:
        raise InputError(_ask(path, layout, named, center_hz, rate_hz, dtype))
    if not 1 <= rate_hz <= _MAX_HZ:
        raise InputError(f"{path}: {rate_hz:g} Hz is no sample rate; give --sample-rate")

    retyped = layout.dtype is not None and np.dtype(layout.dtype) != np.dtype(dtype)
    if retyped and layout.chunks:
        raise InputError(f"{path} is stored in chunks of a known type; leave out --format")
    bits, packed = (None, False) if retyped else (layout.bits, layout.packed)
    size = sample_bytes(dtype, packed)
    captures = _captures(path, layout, center_hz, rate_hz, size)
    recording = Recording(layout.path, dtype, float(rate_hz), captures, bits, packed, layout.chunks)

    taken = []
    for fact, flag, given, own, in_name in (
        ("centre", "--center", center_flag_hz, own_center_hz, named.center_hz),
        ("sample rate", "--sample-rate", rate_flag_hz, own_rate_hz, named.rate_hz),
    ):
        stated = _first(own, in_name)
        if given is None and own is None and in_name:
            taken.append(f"{fact} {format_hz(in_name)}")
        elif given is not None and stated is not None and abs(given - stated) >= 0.5:
            warn(f"{path} says {stated:.12g} Hz, but {flag} {format_hz(given)} is used")
    if taken:
        if format is None and layout.type_is_named:
            taken += [f"format {name}" for name, kind in raw.TYPES.items() if kind == dtype]
        note(f"from the name {path.name}: {', '.join(taken)}")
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


def _ask(
    path: Path,
    layout: Layout,
    named: Named,
    center_hz: float | None,
    rate_hz: float | None,
    dtype: str | None,
) -> str:
    needs = (
        (center_hz, "centre frequency", "--center (such as 433.92M)"),
        (rate_hz, "sample rate", "--sample-rate (such as 2.048M)"),
        (dtype, "sample format", f"--format ({', '.join(raw.FORMATS)})"),
    )
    _, facts, flags = zip(*(need for need in needs if need[0] is None), strict=True)
    cause = layout.remark
    if not cause and named.unclear and None in (center_hz, rate_hz):
        cause = f"{' and '.join(named.unclear)} in its name may mean something else"
    because = f" ({cause})" if cause else ""
    unless = ", and may be audio; if it is IQ," if layout.may_be_audio else ";"
    return f"{path} does not say its {' or '.join(facts)}{because}{unless} give {', '.join(flags)}"


def _captures(
    path: Path, layout: Layout, center_hz: float, rate_hz: float, size: int
) -> tuple[Capture, ...]:
    """Centres keep their distances, as they would behind a converter, and rates their ratios."""
    own_hz = layout.segments[0].center_hz
    shift_hz = 0 if own_hz is None else center_hz - own_hz
    stretch = rate_hz / (layout.sample_rate_hz or rate_hz)
    named_time = dates.of_name(path.name)
    captures = tuple(
        Capture(
            part.start,
            part.size_bytes // size,
            center_hz if part.center_hz is None else part.center_hz + shift_hz,
            part.offset_bytes,
            part.reference,
            part.sample_rate_hz * stretch if part.sample_rate_hz else None,
            part.time or (named_time if part is layout.segments[0] else None),
        )
        for part in layout.segments
        if part.size_bytes >= size
    )
    if not captures:
        raise InputError(f"{path} holds no samples; record it or copy it again")
    for capture in captures:
        if not 0 <= capture.center_hz <= _MAX_HZ:
            raise InputError(f"{path}: {capture.center_hz:g} Hz is no centre; give --center")
        if not 1 <= (own_hz := capture.sample_rate_hz or rate_hz) <= _MAX_HZ:
            raise InputError(f"{path}: {own_hz:g} Hz is no rate for a capture; mend the metadata")
    return captures


def _pieces(recording: Recording) -> Iterator[NDArray[np.complex64]]:
    """Evenly spaced, from the first sample to the last."""
    ends = np.cumsum([capture.count for capture in recording.captures])
    for position in np.linspace(0, ends[-1] - 1, _PIECES).astype(np.int64):
        index = int(np.searchsorted(ends, position, "right"))
        capture = recording.captures[index]
        count = min(_PIECE_SAMPLES, capture.count)
        first = min(position - ends[index] + capture.count, capture.count - count)
        yield recording.read(capture, int(first), count)


def check_samples(path: Path, recording: Recording, may_be_audio: bool) -> None:
    """Refuse a file that is unusable throughout. Damage in places is for the scan to meet."""
    pieces = [piece.astype(complex) for piece in _pieces(recording) if is_plausible(piece).all()]
    if not pieces:
        raise InputError(
            f"{path} holds NaN or infinite values throughout, or huge ones; check its format"
        )
    pieces = [piece - piece.mean() for piece in pieces if (piece != piece[0]).any()]
    if not pieces:
        raise InputError(f"{path} holds only zeros, NaNs or one repeated value; record it again")
    samples = np.concatenate(pieces)
    if may_be_audio and _is_audio(samples):
        raise InputError(
            f"{path} seems to be stereo audio, not IQ; record the baseband, "
            "or if it is IQ say so in the name, as in 7100kHz_IQ.wav"
        )
    refuse_real(samples, path)


def _is_audio(samples: NDArray[np.complex128], bins: int = 1024) -> bool:
    """Sound is far from flat, and its spectrum mirrors about the centre in size and in phase.

    IQ of one signal on the centre may mirror in size, but its two sides are not coherent.
    """
    frames = samples[: len(samples) // bins * bins].reshape(-1, bins) * np.hanning(bins)
    spectra = np.fft.fft(frames)[:, 1:]
    power = np.sum(abs(spectra) ** 2, axis=0)
    mirrored = np.sum(abs(power - power[::-1])) < 0.5 * np.sum(power)
    coherent = np.sum(abs(np.sum(spectra * spectra[:, ::-1], axis=0))) > 0.3 * np.sum(power)
    return bool(mirrored and coherent and np.median(power) < 0.1 * np.mean(power))
