"""The rows of rtl_power, hackrf_sweep and soapy_power: date, time, low, high, step, count, dB."""

import math
import re
from dataclasses import dataclass

import numpy as np

from ccs_hw.formats.sweeps.lines import number
from ccs_hw.formats.sweeps.table import UNREADABLE, Bad, Bins, Counts, Keys, Table, numbers, places
from ccs_hw.limits import MAX_CHANNELS

_EXTRA = 4
"""rtl_power writes its last level twice, and its cropping leaves up to three more."""


@dataclass(frozen=True)
class Rows:
    first: int
    """The column of a row's low edge."""
    shift: float
    """Where the centre of a row's first bin lies above that edge, in steps."""
    in_utc: bool
    may_be_dbm: bool = False

    def table(self, lines: list[str], bad: Bad) -> Table:
        first = self.first
        row = _row(lines[0], first)
        values = row and numbers(lines, range(first, first + 4 + len(row[1])))
        if row and values is not None and (values[:, 2] > 0).all():
            counts = np.rint((values[:, 1] - values[:, 0]) / values[:, 2]).clip(1)
            if (counts == len(row[1])).all():
                keys, levels = values[:, 0] + 1j * values[:, 2], values[:, 4:].astype(np.float32)
                return Table(
                    keys, counts.astype(np.intp), levels.ravel(), lambda i: self._stamp(lines[i])
                )
        rows, kept = [], []
        for index, line in enumerate(lines):
            if row := _row(line, first):
                rows.append(row)
                kept.append(line)
            elif re.search(r"\d.*,.*\d", line) and not line.startswith("#"):
                bad(index, "has too few levels, or too many" if _hop(line, first) else UNREADABLE)
        return Table(
            np.array([key for key, _ in rows], complex),
            np.array([len(levels) for _, levels in rows], np.intp),
            np.array([level for _, levels in rows for level in levels], np.float32),
            lambda i: self._stamp(kept[i]),
        )

    def bins(self, keys: Keys, counts: Counts) -> Bins:
        steps_hz = np.repeat(keys.imag, counts)
        shifts = np.repeat(np.where(counts == 1, 0.5, self.shift), counts)
        return Bins(np.repeat(keys.real, counts) + steps_hz * (places(counts) + shifts), steps_hz)

    def _stamp(self, line: str) -> str:
        return " ".join(line.split(",", self.first)[max(self.first - 2, 0) : self.first])


def recognise(lines: list[str]) -> Rows | None:
    for line in lines[:200]:
        cells = line.split(",", 8)
        first = next((i + 1 for i, cell in enumerate(cells[:4]) if re.search(r"\d:\d\d", cell)), 0)
        if first and (row := _row(line, first)):
            texts = line.rstrip(", ").split(",")[first + 4 :]
            # Only soapy_power writes more than two decimals, and only rtl_power a level too many.
            is_soapy = any(re.search(r"\.\d\d\d{0,3}[1-9]|\de-", text) for text in texts[:64])
            is_soapy &= len(texts) == len(row[1])
            return Rows(first, 0.0 if is_soapy or len(texts) > len(row[1]) else 0.5, is_soapy)
    return None


def _hop(line: str, first: int) -> tuple[complex, int] | None:
    """A row's key, and the bins between its edges."""
    cells = line.split(",", first + 3)[first : first + 3]
    low_hz, high_hz, step_hz = (*map(number, cells), None, None, None)[:3]
    if low_hz is None or high_hz is None or not step_hz or not step_hz > 0:
        return None
    if not 0.5 <= (count := (high_hz - low_hz) / step_hz) <= MAX_CHANNELS:
        return None
    return complex(low_hz, step_hz), max(round(count), 1)


def _row(line: str, first: int) -> tuple[complex, list[float]] | None:
    if not (hop := _hop(line, first)):
        return None
    key, count = hop
    cells = line.rstrip(", \t").split(",")[first + 4 :]
    if not count <= len(cells) <= count + _EXTRA:
        return None
    levels = [number(cell) if cell.strip() else math.nan for cell in cells[:count]]
    return None if None in levels else (key, levels)  # type: ignore[return-value]
