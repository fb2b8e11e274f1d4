"""Writes the CSV file of `--transmissions`."""

import csv
import io
from datetime import UTC, datetime
from pathlib import Path

from ccs_drivers.errors import Warn
from ccs_hw.events.types import TransmissionEvent
from ccs_hw.formats.output import Output
from ccs_hw.formats.overwrite import Guard
from ccs_hw.spreadsheet import as_text

HEADER = b"start,end,start_s,duration_s,center_hz,width_hz,snr_db,level_dbfs,name,file\n"


class TransmissionLog:
    def __init__(self, path: Path, warn: Warn, *, append: bool, guard: Guard | None = None) -> None:
        self._output = Output(path, warn, guard, append=append, is_whole=_is_whole, header=HEADER)

    def add(self, event: TransmissionEvent, date: float | None, file: str | None) -> None:
        duration_s, line = event.end_s - event.start_s, io.StringIO()
        dates = ("", "") if date is None else (_iso(date), _iso(date + duration_s))
        times = f"{event.start_s:.6f}", f"{duration_s:.6f}"
        extent = round(event.center_hz), round(event.width_hz)
        levels = ("" if db is None else f"{db:.1f}" for db in (event.snr_db, event.level_dbfs))
        name = as_text(" ".join((event.name or "").split()))
        cells = [*dates, *times, *extent, *levels, name, file]
        csv.writer(line, lineterminator="\n").writerow(cells)
        self._output.write([line.getvalue().encode(errors="surrogateescape")])

    def finish(self) -> None:
        """Write the header, in case the scan found no transmission."""
        self._output.write([b""])

    def close(self) -> None:
        self._output.close()


def _is_whole(line: bytes) -> bool:
    """Whether a last row lacks only its line end, as when an editor has saved it."""
    has_all = line.count(b",") >= HEADER.count(b",")
    return has_all and line.rstrip(b'"\r').endswith((b",", b",file", b".wav", b".cu8", b"-meta"))


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
