"""IQ samples in a file, read a piece at a time so that its size does not matter."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.source import Reference
from ccs_dsp.arrays import Samples
from ccs_dsp.quantisation import offset_binary


@dataclass(frozen=True)
class Capture:
    """A run of samples with one centre, one rate and no gap."""

    start: int
    """The index of its first sample in the file."""
    count: int
    center_hz: float
    offset_bytes: int
    """The byte position of its first sample in the file."""
    reference: Reference | None = None
    sample_rate_hz: float | None = None
    """Set only where it differs from the recording's rate."""
    time: float | None = None
    """The Unix time of its first sample, where the file or its name gives one."""


@dataclass(frozen=True)
class Chunks:
    """Where the samples of one capture are, in a file that has other bytes between them."""

    starts: Sequence[int] = field(hash=False, repr=False)
    """The index of each chunk's first sample, and then the count of all."""
    offsets_bytes: Sequence[int] = field(hash=False, repr=False)


@dataclass(frozen=True)
class Recording:
    path: Path
    """The file that holds the samples."""
    dtype: str
    """The NumPy type of one I or Q value, such as `u1` or `<f4`."""
    sample_rate_hz: float
    captures: tuple[Capture, ...]
    bits: int | None = None
    """How many low bits of a value are used, where the format says that it is not all."""
    packed: bool = False
    """Whether each `<i4` is stored in three bytes."""
    chunks: Chunks | None = None

    @property
    def full_scale(self) -> float | None:
        """The magnitude of a value at the format's limit, as `read` returns it."""
        return full_scale(self.dtype, self.bits)

    @property
    def sample_bytes(self) -> int:
        return sample_bytes(self.dtype, self.packed)

    def rate_hz(self, capture: Capture) -> float:
        return capture.sample_rate_hz or self.sample_rate_hz

    def start_s(self, capture: Capture) -> float:
        """Returns the start in recording time, where captures follow each other with no pause."""
        return self._starts_s[capture.start]

    def time_at(self, at_s: float) -> float | None:
        """Converts recording time to Unix time, using the last dated capture before it."""
        dated = self._dated
        index = bisect.bisect_right(dated, at_s + 1e-9, key=self.start_s) - 1
        return None if index < 0 else (dated[index].time or 0) + at_s - self.start_s(dated[index])

    @cached_property
    def _dated(self) -> list[Capture]:
        return [capture for capture in self.captures if capture.time is not None]

    @property
    def duration_s(self) -> float:
        last = self.captures[-1]
        return self.start_s(last) + last.count / self.rate_hz(last)

    @cached_property
    def _starts_s(self) -> dict[int, float]:
        lengths_s = (capture.count / self.rate_hz(capture) for capture in self.captures[:-1])
        starts_s = itertools.accumulate(lengths_s, initial=0.0)
        return dict(zip((capture.start for capture in self.captures), starts_s, strict=True))

    def read(self, capture: Capture, first: int, count: int) -> Samples:
        """Returns a new array of a capture's samples from `first`, in counts centred on zero."""
        dtype = np.dtype(self.dtype)
        if self.packed:
            # Each value is read with the byte before it, which the shift drops.
            stored = np.empty(1 + count * self.sample_bytes, np.uint8)
            self._fill(stored[1:].data, capture, first)
            wide = np.ndarray(2 * count, dtype, stored, strides=3)
            values = np.empty(2 * count, np.float32)
            np.right_shift(wide, 8, out=values)
            return values.view(np.complex64)
        raw = np.empty(2 * count, dtype)
        self._fill(raw.view(np.uint8).data, capture, first)
        return as_samples(raw)

    def _fill(self, buffer: memoryview, capture: Capture, first: int) -> None:
        """The file is not mapped: its pages would stay resident, and truncating it would crash."""
        size = self.sample_bytes
        chunks = self.chunks or Chunks((0, capture.count), (capture.offset_bytes,))
        index = bisect.bisect_right(chunks.starts, first) - 1
        try:
            with self.path.open("rb") as file:
                while buffer:
                    part = buffer[: (chunks.starts[index + 1] - first) * size]
                    file.seek(chunks.offsets_bytes[index] + (first - chunks.starts[index]) * size)
                    if file.readinto(part) < len(part):
                        raise OSError("it has become shorter")
                    index += 1
                    buffer, first = buffer[len(part) :], chunks.starts[index]
        except OSError as error:
            raise ReceiverFault(f"{self.path} can no longer be read: {error}") from error


@dataclass(frozen=True, eq=False)
class ArrayRecording(Recording):
    """A recording of one capture, held in memory. Its `path` is only a name."""

    samples: NDArray[Any] = field(kw_only=True, repr=False)

    def read(self, capture: Capture, first: int, count: int) -> Samples:
        with np.errstate(over="ignore"):
            return self.samples[first : first + count].astype(np.complex64)


def as_samples(raw: NDArray[Any]) -> Samples:
    """Converts interleaved I and Q values to samples. The result may share memory with `raw`."""
    if raw.dtype == np.uint8:
        return offset_binary(raw).view(np.complex64)
    if raw.dtype.kind == "u":  # in double precision, which keeps small values beside the middle
        raw = raw - (2.0 ** (8 * raw.itemsize - 1) - 0.5)
    with np.errstate(over="ignore", invalid="ignore"):
        return raw.astype(np.float32, copy=False).view(np.complex64)


def full_scale(dtype: str, bits: int | None = None) -> float | None:
    kind = np.dtype(dtype)
    return None if kind.kind == "f" else 2.0 ** ((bits or 8 * kind.itemsize) - 1) - 1


def sample_bytes(dtype: str, packed: bool = False) -> int:
    """Returns the stored size of I and Q together."""
    return 6 if packed else 2 * np.dtype(dtype).itemsize
