"""Opens samples on a pipe or in an array, which only the settings can describe."""

import os
from pathlib import Path

import numpy as np

from ccs_drivers.errors import InputError
from ccs_drivers.pipe import STANDARD_INPUT, PipeFormat
from ccs_drivers.recording import ArrayRecording, Capture, Recording
from ccs_hw.formats.recordings import npy, raw, wav
from ccs_hw.formats.recordings.checks import check_magic, check_samples
from ccs_hw.settings import Samples, Settings


def open_pipe(path: Path, settings: Settings) -> PipeFormat:
    needs = {
        f"--format ({', '.join(raw.FORMATS)})": settings.format,
        "--center (such as 433.92M)": settings.center_hz,
        "--sample-rate (such as 2.048M)": settings.sample_rate_hz,
    }
    if settings.format is None or settings.center_hz is None or settings.sample_rate_hz is None:
        lacking = ", ".join(flag for flag, value in needs.items() if value is None)
        raise InputError(f"a pipe does not say what its samples are; give {lacking}")
    dtype = raw.dtype_of(settings.format)
    if path == STANDARD_INPUT and os.isatty(0):
        raise InputError("standard input is a terminal; pipe samples in, as in rtl_sdr - | ...")

    def check_head(head: bytes) -> None:
        subject = f"what comes on {piped.name}"
        check_magic(head, subject)
        if head.startswith((*wav.RIFF_IDS, npy.MAGIC)):
            raise InputError(f"{subject} has a header; send bare samples, or name the file")

    center_hz = settings.center_hz + settings.offset_hz
    piped = PipeFormat(path, dtype, center_hz, settings.sample_rate_hz, check_head)
    return piped


def open_array(given: Samples, settings: Settings) -> Recording:
    """Wrap an array as a recording, without copying it."""
    samples = np.asarray(given)
    if samples.dtype.kind != "c" or samples.size not in samples.shape or not samples.size:
        raise InputError(
            f"the array holds {samples.dtype.name} of shape {samples.shape}, not one channel of "
            "IQ; give complex samples in a row, such as i + 1j * q"
        )
    if settings.center_hz is None or settings.sample_rate_hz is None:
        raise InputError("an array needs both center_hz and sample_rate_hz")
    captures, name = (Capture(0, samples.size, settings.center_hz, 0),), Path("the array")
    recording = ArrayRecording(
        name, "f4", settings.sample_rate_hz, captures, samples=samples.reshape(-1)
    )
    check_samples(name, recording, may_be_audio=False)
    return recording
