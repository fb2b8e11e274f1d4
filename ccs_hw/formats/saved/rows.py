"""Writes the CSV file of `--transmissions`. Its header tells which version it is."""

import csv
import io
from codecs import BOM_UTF8
from datetime import UTC, datetime
from pathlib import Path

from ccs_drivers.errors import Warn
from ccs_hw.events.line_file import first_bytes
from ccs_hw.events.types import TransmissionEvent
from ccs_hw.formats.output import Output
from ccs_hw.formats.overwrite import Guard, is_stream
from ccs_hw.spreadsheet import as_text

_HEADER_1 = b"start,end,start_s,duration_s,center_hz,width_hz,snr_db,level_dbfs,name,file"
_HEADER = _HEADER_1 + b",whole"


def is_log(head: bytes) -> bool:
    return _first_line(head) in (_HEADER_1, _HEADER) or _HEADER.startswith(head)


class TransmissionLog:
    """Rows that are added to a file of version 1 keep its columns, until it is rotated."""

    def __init__(self, path: Path, warn: Warn, *, append: bool, guard: Guard | None = None) -> None:
        self._path, self._is_version_1 = path.absolute(), append and _has_header_1(path)
        self._output = Output(
            path, warn, guard, append=append, is_whole=self._is_complete, header=_HEADER + b"\n"
        )
        if self._is_version_1:
            warn(f"{path} has no column `whole`, so its new rows lack it; a new file would have it")

    def add(self, event: TransmissionEvent, date: float | None, file: str | None) -> None:
        duration_s, line = event.end_s - event.start_s, io.StringIO()
        dates = ("", "") if date is None else (_iso(date), _iso(date + duration_s))
        times = f"{event.start_s:.6f}", f"{duration_s:.6f}"
        extent = round(event.center_hz), round(event.width_hz)
        levels = ("" if db is None else f"{db:.1f}" for db in (event.snr_db, event.level_dbfs))
        name = as_text(" ".join((event.name or "").split()))
        cells = [*dates, *times, *extent, *levels, name, file]
        self._is_version_1 = self._is_version_1 and _has_header_1(self._path)
        if not self._is_version_1:
            cells.append(None if event.whole is None else int(event.whole))
        csv.writer(line, lineterminator="\n").writerow(cells)
        self._output.write([line.getvalue().encode(errors="surrogateescape")])

    def finish(self) -> None:
        """Write the header, in case the scan found no transmission."""
        self._output.write([b""])

    def close(self) -> None:
        self._output.close()

    def _is_complete(self, line: bytes) -> bool:
        """Whether a last row lacks only its line end, as when an editor has saved it."""
        if self._is_version_1:
            header, endings = _HEADER_1, [b",file", b".wav", b".cu8", b"-meta"]
        else:
            header, endings = _HEADER, [b",whole", b",0", b",1"]
        has_all = line.count(b",") >= header.count(b",")
        return has_all and line.rstrip(b'"\r').endswith((b",", *endings))


def _first_line(head: bytes) -> bytes:
    return head.removeprefix(BOM_UTF8).partition(b"\n")[0].rstrip(b"\r")


def _has_header_1(path: Path) -> bool:
    try:
        return not is_stream(path) and _first_line(first_bytes(path)) == _HEADER_1
    except OSError:
        return False


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
