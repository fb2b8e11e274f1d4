"""The CSV of `--transmissions`."""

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
        self._output.write([line.getvalue().encode(errors="surrogateescape")])

    def finish(self) -> None:
        """A scan that found no transmission leaves a header."""
        self._output.write([b""])

    def close(self) -> None:
        self._output.close()


def _is_whole(line: bytes) -> bool:
    """Whether a last row lacks only its line end, as when an editor has saved it."""
    has_all = line.count(b",") >= HEADER.count(b",")
    return has_all and line.rstrip(b'"\r').endswith((b",", b",file", b".wav", b".cu8", b"-meta"))


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
