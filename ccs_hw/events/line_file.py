"""Appends lines to a long-lived log file, plain or compressed.

Each write opens the file by name, so it may be rotated, emptied or deleted at any time. In a `.gz`
file each write is a separate gzip member, so that the file is valid between writes.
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
_MEMBER_HEADER = GZIP_MAGIC + b"\x08\0\0\0\0\0"  # our header: deflate, with no name and no time
_GZIP_WBITS = 16 + zlib.MAX_WBITS
_READ_BYTES = 1 << 16

IsWhole = Callable[[bytes], bool]  # whether a last line lacks nothing but its line end


def is_packed(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def packed(chunks: Iterable[bytes]) -> Iterator[bytes]:
    packer = zlib.compressobj(wbits=_GZIP_WBITS)
    yield from map(packer.compress, chunks)
    yield packer.flush()


def unpacked(file: IO[bytes]) -> Iterator[bytes]:
    """Yields the text of a gzip file, up to any truncation or damage."""
    with (
        contextlib.suppress(EOFError, zlib.error, gzip.BadGzipFile),
        gzip.GzipFile(fileobj=file, mode="rb") as text,
    ):
        while chunk := text.read1(_READ_BYTES):
            yield chunk


def first_bytes(path: Path) -> bytes:
    """Returns the start of a file's text, decompressed, without zeros left by a power cut."""
    with path.open("rb") as file:
        head = file.read(_READ_BYTES)
        head = head if file.read(1) else head.rstrip(b"\0")
    if GZIP_MAGIC.startswith(head[:2]):
        with contextlib.suppress(zlib.error):
            return zlib.decompressobj(_GZIP_WBITS).decompress(head, _READ_BYTES)
    return head


class LineFile:
    def __init__(self, path: Path, is_whole: IsWhole) -> None:
        self._path, self._is_whole = path.absolute(), is_whole
        self._needs_repair = False

    def check_appendable(self) -> None:
        """Checks that an existing file can be appended to. The first write repairs its end."""
        path, self._needs_repair = self._path, True
        try:
            with path.open("r+b", buffering=0) as file:
                head = file.read(1).rstrip(b"\0")
                if head and (head == GZIP_MAGIC[:1]) != is_packed(path):
                    state = "is not" if is_packed(path) else "is"
                    raise InputError(f"{path} {state} compressed, despite its name; rename it")
                self._valid_end(file)
        except OSError as error:
            raise InputError(f"cannot add to {path}: {error.strerror}; name another") from error

    def add(
        self, chunks: Callable[[bool], Iterable[bytes]], *, allow_partial: bool = False
    ) -> None:
        """Appends `chunks(is_empty)`. A failure keeps nothing, or whole lines if allowed."""
        if self._needs_repair:
            self._repair()
        with self._path.open("a+b", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            text = chunks(not size)
            try:
                for chunk in packed(text) if is_packed(self._path) else text:
                    _write(file, chunk)
            except BaseException:
                if allow_partial and not is_packed(self._path):
                    file.seek(size)
                    size += file.read().rfind(b"\n") + 1
                file.truncate(min(size, file.seek(0, os.SEEK_END)))
                raise

    def _repair(self) -> None:
        """Truncates the file after its last whole line, unless it has been rotated away."""
        with contextlib.suppress(FileNotFoundError), self._path.open("r+b", buffering=0) as file:
            end, rest = self._valid_end(file)
            file.seek(end)
            _write(file, rest)
            file.truncate()
        self._needs_repair = False

    def _valid_end(self, file: IO[bytes]) -> tuple[int, bytes]:
        """Returns where to truncate, and what to write there to end with a whole line."""
        if not file.seek(0, os.SEEK_END):
            return 0, b""
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if is_packed(self._path):
                return self._packed_end(data)
            end = data.rfind(b"\n") + 1
            line = data[end:].rstrip(b"\0")
            return (end + len(line), b"\n") if self._is_whole(line) else (end, b"")

    def _packed_end(self, data: mmap.mmap) -> tuple[int, bytes]:
        """Returns the end of the valid members, and a truncated one's whole lines, repacked."""
        start = max(0, data.rfind(_MEMBER_HEADER))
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
            lines = self._whole_lines(text for text, _ in _member(data, start, stop))
            return start, b"".join(packed(lines)) if stop > start else b""
        except zlib.error as error:  # This is no truncation, so later data may be recoverable.
            raise OSError(0, "its compressed data is damaged") from error

    def _whole_lines(self, texts: Iterable[bytes]) -> Iterator[bytes]:
        rest = b""
        for text in texts:
            lines, end, rest = (rest + text).rpartition(b"\n")
            yield lines + end
        if self._is_whole(rest):
            yield rest + b"\n"


def _member(data: mmap.mmap, start: int, stop: int) -> Iterator[tuple[bytes, int | None]]:
    """Yields a gzip member's text in pieces, each with the member's end offset once known."""
    unpacker = zlib.decompressobj(_GZIP_WBITS)
    while start < stop and not unpacker.eof:
        piece = data[start : min(stop, start + _READ_BYTES)]
        start += len(piece)
        text = unpacker.decompress(piece)
        yield text, start - len(unpacker.unused_data) if unpacker.eof else None


def _write(file: IO[bytes], chunk: bytes) -> None:
    view = memoryview(chunk)
    while view:
        view = view[file.write(view) :]
