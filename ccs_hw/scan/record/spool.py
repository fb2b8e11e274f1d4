"""A stretch of spectrum on its way to the disk, while a transmission in it is under way.

It is cut generously, since the transmission's centre and width are known well only at its end.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np

from ccs_dsp.down_converter import CHUNK, DownConverter, FilterBand, IqSegment

SAMPLE_BYTES = 8


class Spool:
    """One thread adds to it, and another may read what has been added."""

    def __init__(self, center_hz: float, band: FilterBand, draft: Callable[[], IO[bytes]]) -> None:
        """`draft` opens an unbuffered file with no name, of which a kill leaves nothing."""
        self._down_converter = DownConverter(center_hz, band)
        self._draft = draft
        self._file: IO[bytes] | None = None
        self._stretches: list[tuple[IqSegment, int, int]] = []
        """Each unbroken one: how it begins, its first sample in the file, and how many it has."""
        self.count = 0
        self._is_broken = False
        self._seeking = threading.Lock()

    def add(self, piece: IqSegment) -> None:
        self._write(self._down_converter.add(piece))

    def flush(self) -> None:
        self._write(self._down_converter.flush())

    def close(self) -> None:
        if self._file:
            self._file.close()

    def spans_s(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """When it has samples, between two times."""
        spans_s = (
            (max(head.start_s, start_s), min(head.start_s + count / head.rate_hz, end_s))
            for head, _, count in self._stretches[:]
        )
        return [(first_s, last_s) for first_s, last_s in spans_s if first_s < last_s]

    def pieces(self, start_s: float, end_s: float) -> Iterator[IqSegment]:
        for head, offset, count in self._stretches[:]:
            first, last = (
                round(min(max((at_s - head.start_s) * head.rate_hz, 0), count))
                for at_s in (start_s, end_s)
            )
            for at in range(first, last, CHUNK):
                assert self._file
                with self._seeking:
                    self._file.seek((offset + at) * SAMPLE_BYTES)
                    data = self._file.read(min(CHUNK, last - at) * SAMPLE_BYTES)
                yield head._replace(
                    samples=np.frombuffer(data, np.complex64),
                    start_s=head.start_s + at / head.rate_hz,
                    joins=at > first,
                )

    def _write(self, pieces: Iterable[IqSegment]) -> None:
        """What the disk refuses is a gap."""
        for piece in list(pieces):
            joins, self._is_broken = piece.joins and not self._is_broken, True
            self._file = self._file or self._draft()
            with self._seeking:
                self._file.seek(self.count * SAMPLE_BYTES)
                data = piece.samples.tobytes()
                while data:
                    data = data[self._file.write(data) :]
            if joins:
                head, first, count = self._stretches[-1]
                self._stretches[-1] = head, first, count + len(piece.samples)
            else:
                head = piece._replace(samples=piece.samples[:0].copy())
                self._stretches.append((head, self.count, len(piece.samples)))
            self.count += len(piece.samples)
            self._is_broken = False
