"""A temporary file of down-converted samples, which grows while a transmission is in progress.

Its band is generous, since the transmission's centre and width are known well only at its end.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np

from ccs_dsp.down_converter import CHUNK_VALUES, DownConverter, FilterBand, IqSegment

SAMPLE_BYTES = 8


class Spool:
    """One thread adds samples, and another may read those that have been added."""

    def __init__(
        self, center_hz: float, band: FilterBand, open_file: Callable[[], IO[bytes]]
    ) -> None:
        """`open_file` opens an unbuffered, unnamed file, so a killed process leaves nothing."""
        self.center_hz, self.band, self._open_file = center_hz, band, open_file
        self._down_converter = DownConverter(center_hz, band)
        self._file: IO[bytes] | None = None
        self._runs: list[tuple[IqSegment, int, int]] = []
        """For each gapless run: an empty first segment, the offset in the file, and the length."""
        self.count = 0
        self._write_failed = False
        self._file_lock = threading.Lock()

    def add(self, segment: IqSegment) -> None:
        self._write(self._down_converter.add(segment))

    def flush(self) -> None:
        self._write(self._down_converter.flush())

    def close(self) -> None:
        if self._file:
            self._file.close()

    def spans_s(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """Returns the intervals between two times for which there are samples."""
        spans_s = (
            (max(head.start_s, start_s), min(head.start_s + count / head.rate_hz, end_s))
            for head, _, count in self._runs[:]
        )
        return [(first_s, last_s) for first_s, last_s in spans_s if first_s < last_s]

    def segments(self, start_s: float, end_s: float) -> Iterator[IqSegment]:
        for head, offset, count in self._runs[:]:
            first, last = (
                round(min(max((at_s - head.start_s) * head.rate_hz, 0), count))
                for at_s in (start_s, end_s)
            )
            for at in range(first, last, CHUNK_VALUES):
                assert self._file
                with self._file_lock:
                    self._file.seek((offset + at) * SAMPLE_BYTES)
                    data = self._file.read(min(CHUNK_VALUES, last - at) * SAMPLE_BYTES)
                yield head._replace(
                    samples=np.frombuffer(data, np.complex64),
                    start_s=head.start_s + at / head.rate_hz,
                    gapless=at > first,
                )

    def _write(self, segments: Iterable[IqSegment]) -> None:
        """A failed write becomes a gap."""
        for segment in list(segments):
            gapless, self._write_failed = segment.gapless and not self._write_failed, True
            self._file = self._file or self._open_file()
            with self._file_lock:
                self._file.seek(self.count * SAMPLE_BYTES)
                data = segment.samples.tobytes()
                while data:
                    data = data[self._file.write(data) :]
            if gapless:
                head, first, count = self._runs[-1]
                self._runs[-1] = head, first, count + len(segment.samples)
            else:
                head = segment._replace(samples=segment.samples[:0].copy())
                self._runs.append((head, self.count, len(segment.samples)))
            self.count += len(segment.samples)
            self._write_failed = False
