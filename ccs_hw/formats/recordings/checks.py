"""Refuses files that are not IQ, by their first bytes or by a few excerpts of their samples."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.damage import is_plausible, refuse_real
from ccs_drivers.errors import InputError
from ccs_drivers.recording import Recording

_EXCERPTS, _EXCERPT_SAMPLES = 32, 4096
_NOT_IQ = {
    (b"\x1f\x8b\x08", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh91AY&SY"): "is compressed; unpack it",
    (b"PK\x03\x04",): "is compressed; unpack it, or save a spreadsheet as CSV",
    (b"SDRFF",): "is in soapy_power's binary format; sweep with -F rtl_power",
    (b"ZIQ_", b"ZIQ2"): "is in SatDump's ZIQ format; record or convert it as cs16",
    (b"ID3\x03\0", b"ID3\x04\0", b"OggS", b"fLaC"): "is compressed audio; record IQ as WAV",
    (b"version https://git-lfs",): "is a Git LFS pointer; fetch the samples with `git lfs pull`",
}


def check_magic(head: bytes, subject: str) -> None:
    for magic, problem in _NOT_IQ.items():
        if head.startswith(magic):
            raise InputError(f"{subject} {problem}")


def _excerpts(recording: Recording) -> Iterator[NDArray[np.complex64]]:
    """Yield short runs of samples, evenly spaced over the whole recording."""
    ends = np.cumsum([capture.count for capture in recording.captures])
    for position in np.linspace(0, ends[-1] - 1, _EXCERPTS).astype(np.int64):
        index = int(np.searchsorted(ends, position, "right"))
        capture = recording.captures[index]
        count = min(_EXCERPT_SAMPLES, capture.count)
        first = min(position - ends[index] + capture.count, capture.count - count)
        yield recording.read(capture, int(first), count)


def check_samples(path: Path, recording: Recording, may_be_audio: bool) -> None:
    """Refuse a file that is unusable throughout. The scan itself skips local damage."""
    parts = [part.astype(complex) for part in _excerpts(recording) if is_plausible(part).all()]
    if not parts:
        raise InputError(
            f"{path} holds NaN or infinite values throughout, or huge ones; check its format"
        )
    parts = [part - part.mean() for part in parts if (part != part[0]).any()]
    if not parts:
        raise InputError(f"{path} holds only zeros, NaNs or one repeated value; record it again")
    samples = np.concatenate(parts)
    if may_be_audio and _is_audio(samples):
        remedy = "record the baseband, or if it is IQ say so in the name, as in 7100kHz_IQ.wav"
        raise InputError(f"{path} seems to be stereo audio, not IQ; {remedy}")
    refuse_real(samples, path)


def _is_audio(samples: NDArray[np.complex128], bins: int = 1024) -> bool:
    """Detect stereo audio: its spectrum is far from flat, and symmetric in magnitude and phase.

    IQ of one centred signal may be symmetric in magnitude, but its sidebands are not coherent.
    """
    frames = samples[: len(samples) // bins * bins].reshape(-1, bins) * np.hanning(bins)
    spectra = np.fft.fft(frames)[:, 1:]
    power = np.sum(abs(spectra) ** 2, axis=0)
    mirrored = np.sum(abs(power - power[::-1])) < 0.5 * np.sum(power)
    coherent = np.sum(abs(np.sum(spectra * spectra[:, ::-1], axis=0))) > 0.3 * np.sum(power)
    return bool(mirrored and coherent and np.median(power) < 0.1 * np.mean(power))
