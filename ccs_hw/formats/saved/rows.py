"""The CSV of `--transmissions`."""

import contextlib
import csv
import io
from datetime import UTC, datetime
from pathlib import Path

from ccs_drivers.errors import Warn
from ccs_hw.events.types import TransmissionEvent
from ccs_hw.formats.output import Output
from ccs_hw.spreadsheet import as_text

HEADER = b"start,end,start_s,duration_s,center_hz,width_hz,snr_db,level_dbfs,name,file\n"


class Rows:
    def __init__(self, path: Path, warn: Warn, *, append: bool) -> None:
        self._path, self._output = path, Output(path, warn, _is_whole)
        self._has_begun = False
        if append:
            self._output.keep_earlier(_is_ours, "a list of transmissions")
            self._has_begun = path.is_file()

    def add(self, told: TransmissionEvent, date: float | None, file: str | None) -> None:
        duration_s, line = told.end_s - told.start_s, io.StringIO()
        times = ("", "") if date is None else (_iso(date), _iso(date + duration_s))
        csv.writer(line, lineterminator="\n").writerow(
            [
                *times,
                f"{told.start_s:.6f}",
                f"{duration_s:.6f}",
                round(told.center_hz),
                round(told.width_hz),
                *("" if db is None else f"{db:.1f}" for db in (told.snr_db, told.level_dbfs)),
                as_text(" ".join((told.name or "").split())),
                file,
            ]
        )
        self._write(line.getvalue().encode(errors="surrogateescape"))

    def finish(self) -> None:
        """A scan that heard nothing leaves a header."""
        if not self._has_begun:
            self._write(b"")

    def close(self) -> None:
        self._output.close()

    def _write(self, line: bytes) -> None:
        """A file that has been rotated gets a header again."""
        is_new = not self._has_begun
        with contextlib.suppress(OSError):
            if self._output.name == str(self._path):
                is_new |= not self._path.exists()
                is_new |= self._path.is_file() and not self._path.stat().st_size
        self._output.write([HEADER * is_new + line])
        self._has_begun = True


def _is_ours(head: bytes) -> bool:
    first = head.removeprefix(b"\xef\xbb\xbf").partition(b"\n")[0]
    return first.rstrip(b"\r") == HEADER.rstrip() or HEADER.startswith(head)


def _is_whole(line: bytes) -> bool:
    """Whether a last row lacks only its line end, as when an editor has saved it."""
    has_all = line.count(b",") >= HEADER.count(b",")
    return has_all and line.rstrip(b'"\r').endswith((b",", b",file", b".wav", b".cu8", b"-meta"))


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
