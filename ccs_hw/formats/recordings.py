"""From a recording's file to where its samples are. Only a few small pieces of them are read."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.recording import Capture, Recording
from ccs_drivers.units import format_hz, format_seconds
from ccs_hw.formats import raw, sigmf_file, wav
from ccs_hw.formats.layout import Layout

_MAX_HZ = 1e12  # SigMF's own bound
_PIECES, _PIECE_SAMPLES = 32, 4096
_NOT_IQ = {
    (b"\x1f\x8b\x08", b"\xfd7zXZ", b"PK\x03\x04", b"\x28\xb5\x2f\xfd"): "is compressed; unpack it",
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
) -> Recording:
    """A SigMF, WAV or raw recording. A keyword that contradicts the file wins, with a warning."""
    try:
        layout = _describe(path, format)
        recording = _complete(path, layout, center_hz, sample_rate_hz, format, warn)
        _check_samples(path, recording, layout.may_be_audio)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    except ReceiverFault as error:
        raise InputError(str(error)) from error
    return recording


def _describe(path: Path, format: str | None) -> Layout:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is a pipe or a device; save the samples to a file first")
    if dataset := sigmf_file.find(path):
        return sigmf_file.describe(dataset)
    with path.open("rb") as file:
        head = file.read(32)
    if not head:
        raise InputError(f"{path} is empty; record it again")
    if head.startswith(wav.MAGIC):
        return wav.describe(path)
    for magic, problem in _NOT_IQ.items():
        if head.startswith(magic):
            raise InputError(f"{path} {problem}")
    if format is None and path.suffix.lower() == ".wav":
        raise InputError(f"{path} has no WAV header; if it holds bare samples, give --format")
    if format is None and path.suffix.lower() == sigmf_file.DATA:
        raise InputError(
            f"{path} has no {sigmf_file.META} file beside it; put that there, "
            "or give --format, --center and --sample-rate"
        )
    return raw.describe(path, format)


def _complete(
    path: Path,
    layout: Layout,
    center_hz: float | None,
    rate_hz: float | None,
    format: str | None,
    warn: Warn,
) -> Recording:
    """Join what the file says with what the flags say."""
    formats = ", ".join(raw.FORMATS)
    dtype = layout.dtype if format is None else raw.FORMATS.get(format.lower())
    if format is not None and dtype is None:
        raise InputError(f"--format {format!r} is not one of {formats}")
    rate_hz = layout.sample_rate_hz if rate_hz is None else rate_hz
    stated_hz = layout.segments[0].center_hz
    center_hz = stated_hz if center_hz is None else center_hz
    if center_hz is None and layout.may_be_audio:
        raise InputError(
            f"{path} seems to be audio: it has an audio sample rate and no centre frequency; "
            "if it is IQ, give --center"
        )
    if dtype is None or center_hz is None or rate_hz is None:
        needs = (
            (center_hz, "centre frequency", "--center (such as 433.92M)"),
            (rate_hz, "sample rate", "--sample-rate (such as 2.048M)"),
            (dtype, "sample format", f"--format ({formats})"),
        )
        _, facts, flags = zip(*(need for need in needs if need[0] is None), strict=True)
        raise InputError(f"{path} does not say its {' or '.join(facts)}; give {', '.join(flags)}")
    if not 1 <= rate_hz <= _MAX_HZ:
        raise InputError(f"{path}: {rate_hz:g} Hz is no sample rate; give --sample-rate")

    # Captures at several centres keep their distances, as they would behind a converter.
    shift_hz = 0 if stated_hz is None else center_hz - stated_hz
    sample_bytes = 2 * np.dtype(dtype).itemsize
    captures = tuple(
        Capture(
            part.start,
            part.size_bytes // sample_bytes,
            center_hz if part.center_hz is None else part.center_hz + shift_hz,
            part.offset_bytes,
            part.reference,
        )
        for part in layout.segments
        if part.size_bytes >= sample_bytes
    )
    if not captures:
        raise InputError(f"{path} holds no samples; record it or copy it again")
    for capture in captures:
        if not 0 <= capture.center_hz <= _MAX_HZ:
            raise InputError(f"{path}: {capture.center_hz:g} Hz is no centre; give --center")

    for flag, used, stated in (
        ("--center", center_hz, stated_hz),
        ("--sample-rate", rate_hz, layout.sample_rate_hz),
    ):
        if stated is not None and abs(used - stated) >= 0.5:
            warn(f"{path} says {stated:.12g} Hz, but {flag} {format_hz(used)} is used")
    if layout.dtype and np.dtype(layout.dtype) != np.dtype(dtype):
        warn(f"{path} says {np.dtype(layout.dtype).name} samples, but --format {format} is used")
    if layout.truncated or layout.segments[-1].size_bytes % sample_bytes:
        length = format_seconds(sum(capture.count for capture in captures) / rate_hz)
        warn(f"{path} is truncated; reading the {length} that it holds")
    return Recording(layout.path, dtype, float(rate_hz), captures)


def _pieces(recording: Recording) -> Iterator[NDArray[np.complex64]]:
    """Evenly spaced, from the first sample to the last."""
    ends = np.cumsum([capture.count for capture in recording.captures])
    for position in np.linspace(0, ends[-1] - 1, _PIECES).astype(np.int64):
        index = int(np.searchsorted(ends, position, "right"))
        capture = recording.captures[index]
        count = min(_PIECE_SAMPLES, capture.count)
        first = min(position - ends[index] + capture.count, capture.count - count)
        yield recording.read(capture, int(first), count)


def _check_samples(path: Path, recording: Recording, may_be_audio: bool) -> None:
    """Refuse a file that is unusable throughout. Damage in places is for the scan to meet."""
    pieces = [piece.astype(complex) for piece in _pieces(recording) if np.isfinite(piece).all()]
    if not pieces:
        raise InputError(f"{path} holds NaN or infinite values throughout; check its format")
    pieces = [piece - piece.mean() for piece in pieces if (piece != piece[0]).any()]
    if not pieces:
        raise InputError(f"{path} holds only zeros, NaNs or one repeated value; record it again")
    samples = np.concatenate(pieces)
    if may_be_audio and _is_audio(samples):
        raise InputError(
            f"{path} seems to be stereo audio, not IQ; record the baseband, "
            "or if it is IQ put its centre in the name, as in 7100kHz_IQ.wav"
        )
    # |E[x²]| = E[|x|²] only if all samples lie on one line in the complex plane.
    if len(samples) > 64 and abs(np.sum(samples**2)) > (1 - 1e-6) * np.sum(abs(samples) ** 2):
        raise InputError(
            f"{path} holds real-valued data (I or Q is empty, or one copies the other); "
            "a scan needs IQ, so record the baseband"
        )


def _is_audio(samples: NDArray[np.complex128], bins: int = 512) -> bool:
    """Two tracks of sound give a spectrum that mirrors about its centre and is far from flat."""
    frames = samples[: len(samples) // bins * bins].reshape(-1, bins) * np.hanning(bins)
    power = np.sum(abs(np.fft.fft(frames)) ** 2, axis=0)[1:]
    mirrored = np.sum(abs(power - power[::-1])) < 0.5 * np.sum(power)
    return bool(mirrored and np.median(power) < 0.1 * np.mean(power))
