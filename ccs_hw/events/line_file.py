"""A file of lines that grows for months, plain or compressed.

Each write opens it by name, so it may be rotated, emptied or deleted at any time. In a `.gz` file
each write is a gzip member of its own, so that the file is whole between writes.
"""

import contextlib
import gzip
import mmap
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO

from ccs_drivers.errors import InputError

GZIP_MAGIC = b"\x1f\x8b"
_MEMBER = GZIP_MAGIC + b"\x08\0\0\0\0\0"  # how ours begin: deflate, with no name and no time
_GZIP = 16 + zlib.MAX_WBITS
_PIECE = 1 << 16

IsWhole = Callable[[bytes], bool]
"""Whether a last line lacks nothing but its line end."""


def is_packed(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def packed(chunks: Iterable[bytes]) -> Iterator[bytes]:
    packer = zlib.compressobj(wbits=_GZIP)
    yield from map(packer.compress, chunks)
    yield packer.flush()


def unpacked(file: IO[bytes]) -> Iterator[bytes]:
    """The text of a gzip file, up to where it is torn or damaged."""
    with (
        contextlib.suppress(EOFError, zlib.error, gzip.BadGzipFile),
        gzip.GzipFile(fileobj=file, mode="rb") as text,
    ):
        while chunk := text.read1(_PIECE):
            yield chunk


def first_bytes(path: Path) -> bytes:
    """How a file's text begins, compressed or not, without the zeros that a power cut leaves."""
    with path.open("rb") as file:
        head = file.read(_PIECE)
        head = head if file.read(1) else head.rstrip(b"\0")
    if GZIP_MAGIC.startswith(head[:2]):
        with contextlib.suppress(zlib.error):
            return zlib.decompressobj(_GZIP).decompress(head, _PIECE)
    return head


class LineFile:
    def __init__(self, path: Path, is_whole: IsWhole) -> None:
        self._path, self._is_whole = path.absolute(), is_whole
        self._may_be_torn = False

    def take_over(self) -> None:
        """Check that an earlier file can be added to. Its end is mended only at the first write."""
        path, self._may_be_torn = self._path, True
        try:
            with path.open("r+b", buffering=0) as file:
                head = file.read(1).rstrip(b"\0")
                if head and (head == GZIP_MAGIC[:1]) != is_packed(path):
                    state = "is not" if is_packed(path) else "is"
                    raise InputError(f"{path} {state} compressed, despite its name; rename it")
                self._sound_end(file)
        except OSError as error:
            raise InputError(f"cannot add to {path}: {error.strerror}; name another") from error

    def add(self, chunks: Callable[[bool], Iterable[bytes]], *, in_part: bool = False) -> None:
        """Write all or nothing, or `in_part` the lines that fit.

        `chunks` is told whether the file is empty.
        """
        if self._may_be_torn:
            self._mend()
        with self._path.open("a+b", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            text = chunks(not size)
            try:
                for chunk in packed(text) if is_packed(self._path) else text:
                    _write(file, chunk)
            except BaseException:
                if in_part and not is_packed(self._path):
                    file.seek(size)
                    size += file.read().rfind(b"\n") + 1
                file.truncate(min(size, file.seek(0, os.SEEK_END)))
                raise

    def _mend(self) -> None:
        """End the file at its last whole line, unless it has been rotated away."""
        with contextlib.suppress(FileNotFoundError), self._path.open("r+b", buffering=0) as file:
            end, rest = self._sound_end(file)
            file.seek(end)
            _write(file, rest)
            file.truncate()
        self._may_be_torn = False

    def _sound_end(self, file: IO[bytes]) -> tuple[int, bytes]:
        """Where to cut the file, and what to write there so that it ends with a whole line."""
        if not file.seek(0, os.SEEK_END):
            return 0, b""
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if is_packed(self._path):
                return self._packed_end(data)
            end = data.rfind(b"\n") + 1
            line = data[end:].rstrip(b"\0")
            return (end + len(line), b"\n") if self._is_whole(line) else (end, b"")

    def _packed_end(self, data: mmap.mmap) -> tuple[int, bytes]:
        """Where the sound members end, and a member with the whole lines of a torn one."""
        start = max(0, data.rfind(_MEMBER))
        with contextlib.suppress(zlib.error):
            while start < len(data):
                last, end = b"\n", None
                for text, end in _member(data, start, len(data)):  # noqa: B007
                    last = text[-1:] or last
                if end is None or (last != b"\n" and not data[end : end + 2].strip(b"\0")):
                    break
                start = end
        stop = len(data)
        while stop > start and not data[stop - 1]:
            stop -= 1
        try:
            lines = self._whole(text for text, _ in _member(data, start, stop))
            return start, b"".join(packed(lines)) if stop > start else b""
        except zlib.error as error:  # not a torn end: what follows may be worth saving
            raise OSError(0, "its compressed data is damaged") from error

    def _whole(self, texts: Iterable[bytes]) -> Iterator[bytes]:
        rest = b""
        for text in texts:
            lines, end, rest = (rest + text).rpartition(b"\n")
            yield lines + end
        if self._is_whole(rest):
            yield rest + b"\n"


def _member(data: mmap.mmap, start: int, stop: int) -> Iterator[tuple[bytes, int | None]]:
    """A gzip member's text in pieces. The last comes with the member's end, if it has one."""
    unpacker = zlib.decompressobj(_GZIP)
    while start < stop and not unpacker.eof:
        piece = data[start : min(stop, start + _PIECE)]
        start += len(piece)
        text = unpacker.decompress(piece)
        yield text, start - len(unpacker.unused_data) if unpacker.eof else None


def _write(file: IO[bytes], chunk: bytes) -> None:
    view = memoryview(chunk)
    while view:
        view = view[file.write(view) :]
