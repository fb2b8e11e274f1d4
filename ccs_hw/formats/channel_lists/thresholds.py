"""Parses a list's threshold column, where each value is an SNR or a level."""

import re
from typing import Literal

from ccs_hw.formats.channel_lists.rows import ListRow, Notes

Unit = Literal["dB", "dBFS", "dBm"]

_UNITS: dict[str, Unit] = {"db": "dB", "dbfs": "dBFS", "dbm": "dBm"}
_VALUE = re.compile(r"'?([-+]?\d{1,3}(?:[.,]\d+)?) ?(db|dbfs|dbm)?")
_MAX_DB = 300


def threshold(row: ListRow, label: str, notes: Notes) -> tuple[float | None, Unit]:
    """Return a row's threshold and unit. `label` is the column's normalised label."""
    match = _VALUE.fullmatch(re.sub("[−–]", "-", row.threshold.lower()))
    if not match or abs(db := float(match[1].replace(",", "."))) > _MAX_DB:
        cause = "is not a threshold, such as 12, -60dBFS or -95dBm; the row is kept without"
        notes.add(row.place, row.threshold, cause)
        return None, "dB"
    named = next((unit for unit in (match[2], *re.findall("dbfs$|dbm$", label)) if unit), "db")
    if named == "db" and label == "thdb":  # SDRangel's scanner
        return db, "dBFS"
    if named == "db" and db < 0 and "snr" not in label:
        cause = "is under 0, so it is read as dBFS; if not, put dBm or SNR in the header"
        notes.add(row.place, row.threshold, cause)
        return db, "dBFS"
    return db, _UNITS[named]
