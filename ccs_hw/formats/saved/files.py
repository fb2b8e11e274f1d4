"""Names and writes the files of one saved transmission."""

import re
import wave
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccs_hw.formats.exports import sigmf_meta

Chunks = Iterable[NDArray[np.complex64]]

_CU8_PEAK = 0.7  # of full scale; rtl_433 has a minimum level, and saturates near the top
_NAME_BYTES = 60


class Stretch(NamedTuple):
    """A run of samples with no gap in it."""

    first: int
    """The index of its first sample in the file."""
    position: int
    """The index that it would have if no samples had been lost."""
    date: float | None


def stem(date: float | None, start_s: float, *, is_whole: bool, has_gaps: bool) -> str:
    """Return a stem that sorts by time. It has no colon, which Windows and rtl_433 mishandle."""
    when = f"{start_s:010.3f}s"
    if date is not None:
        when = f"{datetime.fromtimestamp(date, UTC):%Y-%m-%dT%H-%M-%S.%f}"[:-3] + "Z"
    return when + "_gaps" * has_gaps + "_part" * (not is_whole)


def label(center_hz: float, name: str | None) -> str:
    words = re.sub(r"\W+", "-", name or "").encode()[:_NAME_BYTES].decode(errors="ignore")
    return f"_{center_hz / 1e6:.6f}MHz_{words.strip('-')}".rstrip("_")


def cu8_ending(center_hz: float, rate_hz: float) -> str:
    """Return a name's ending for rtl_433, with `iq` to override words such as `fm` in the path."""
    return f"_iq_{center_hz / 1e6:.6f}M_{f'{rate_hz / 1e3:.3f}'.rstrip('0').rstrip('.')}k.cu8"


def write_cu8(file: IO[bytes], chunks: Chunks, peak: float) -> None:
    scale = np.float32(127.5 * _CU8_PEAK / (peak or 1))
    for samples in chunks:
        file.write((samples.view(np.float32) * scale + 128).astype(np.uint8).tobytes())


def write_wav(file: IO[bytes], chunks: Iterable[NDArray[np.float64]], rate_hz: int) -> None:
    with wave.open(file, "wb") as sound:
        sound.setparams((1, 2, rate_hz, 0, "NONE", ""))
        for values in chunks:
            sound.writeframesraw((values * 32767).round().astype(np.int16).tobytes())


def sigmf_document(
    box: sigmf_meta.Box,
    rate_hz: float,
    center_hz: float,
    stretches: Sequence[Stretch],
    on_air: range,
    facts: sigmf_meta.Json,
) -> bytes:
    """Encode the metadata, with one capture per stretch. `on_air` spans the transmission itself."""
    captures = [
        {"core:sample_start": first, "core:global_index": position, "core:frequency": center_hz}
        | sigmf_meta.dated(date)
        for first, position, date in stretches
    ]
    document = sigmf_meta.document("<f4", rate_hz, captures)
    document["global"]["core:recorder"] = sigmf_meta.GENERATOR
    note = sigmf_meta.annotation(box, on_air.start, len(on_air), "busy", box.snr_db)
    return sigmf_meta.encode(document | {"annotations": [note | facts]})
