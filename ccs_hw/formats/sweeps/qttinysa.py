"""QtTinySA's recording: a NumPy table with frequencies in the first row, then a sweep per row.

The first column holds the analyser's serial number, and then each sweep's Unix time.
"""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ccs_hw.formats.sweeps.columns import MIN_POINTS
from ccs_hw.formats.sweeps.rf_explorer import SweepRowFormat
from ccs_hw.formats.sweeps.table import BadSweepsError, OnProblem, Part, Table

_PART_LEVELS = 1 << 17
_MIN_TIME_S, _MAX_TIME_S = 1e9, 4e9
"""From 2001 to 2096. No table of levels or samples has a column of such values."""


class QtTinySaRecording:
    def __init__(self, table: np.ndarray) -> None:
        self._sweeps = table[1:]
        centers_hz = np.round(table[0, 1:].astype(float), 2)
        self.form = SweepRowFormat(centers_hz, may_be_dbm=True, in_utc=True)

    def parts(self, report: OnProblem) -> Iterator[Part]:
        total, width = self._sweeps.shape
        for at in range(0, total, step := _PART_LEVELS // width + 1):
            rows = self._sweeps[at : at + step]
            stamps, levels = [*map(_stamp, rows[:, 0].tolist())], rows[:, 1:].astype(np.float32)
            keys, counts = np.zeros(len(rows), complex), np.full(len(rows), width - 1)
            table = Table(keys, counts, np.asarray(levels).ravel(), stamps.__getitem__)
            yield table, (at + len(rows)) / total

    def last_stamp(self) -> str:
        return _stamp(float(self._sweeps[-1, 0]))


def recognise(path: Path) -> QtTinySaRecording | None:
    try:
        table = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception:  # NumPy lets the errors of Python's own parser through
        return None
    if table.dtype.kind != "f" or table.ndim != 2 or table.shape[1] <= MIN_POINTS:
        return None
    if len(table) < 2 or not _stamp(float(table[1, 0])):
        return None
    if not ((np.diff(hz := table[0, 1:]) >= 0).all() and 0 <= hz[0] < hz[-1] < np.inf):
        raise BadSweepsError(f"{path} holds sweeps whose frequencies do not rise; sweep a span")
    return QtTinySaRecording(table)


def _stamp(time_s: float) -> str:
    is_time = _MIN_TIME_S < time_s < _MAX_TIME_S
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S.%f}" if is_time else ""
