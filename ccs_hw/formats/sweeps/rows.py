"""The rows of rtl_power, hackrf_sweep and soapy_power: date, time, low, high, step, count, dB."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats
from ccs_hw.formats.sweeps.grid import ranges
from ccs_hw.formats.sweeps.lines import UNREADABLE, number, numbers
from ccs_hw.formats.sweeps.table import Bins, Counts, Keys, OnBadLine, SweepFormat, Table
from ccs_hw.limits import MAX_CHANNELS

_SAMPLE_LINES = 200  # enough to recognise the format
_MAX_EXTRA_LEVELS = 4  # rtl_power writes its last level twice, and cropping leaves up to three more
_ROUNDING_HZ = 0.005  # a step is written to two decimals
_VISIT_SAMPLES = 8192  # rtl_power reads this many on each visit to a hop, until its interval is up
_HACKRF_SPAN_HZ, _HACKRF_ROWS = 5e6, 4
"""A row of hackrf_sweep holds a quarter of one FFT, and its count is the FFT's size."""


class _Row(NamedTuple):
    key: complex
    levels: list[float]
    extra: int
    """The number of levels that cropping has left beyond the row's edges."""


@dataclass(frozen=True, eq=False)
class HopRowFormat(SweepFormat):
    first: int
    """The column of a row's low edge."""
    shift: float
    """The distance from that edge to the centre of the first bin, in steps."""

    def table(self, lines: list[str], bad: OnBadLine) -> Table:
        first = self.first
        row = _row(lines[0], first)
        # Fast path: rows with as many cells as the first are cropped in the same way.
        if row and len({line.rstrip(", \t").count(",") for line in lines}) == 1:
            count, at = len(row.levels), first + 4 + row.extra // 2
            values = numbers(lines, [first, first + 1, first + 2, *range(at, at + count)])
            if values is not None:
                spans_hz, steps_hz = values[:, 1] - values[:, 0], values[:, 2]
                slack_hz = steps_hz / 2 + count * _ROUNDING_HZ
                if ((steps_hz > 0) & (np.abs(spans_hz - count * steps_hz) <= slack_hz)).all():
                    keys = _key(values[:, 0], spans_hz / count, row.extra)
                    counts, levels = np.full(len(keys), count), values[:, 3:].astype(np.float32)
                    return Table(keys, counts, levels.ravel(), lambda i: self._stamp(lines[i]))
        rows, kept = [], []
        for index, line in enumerate(lines):
            if row := _row(line, first):
                rows.append(row)
                kept.append(line)
            elif re.search(r"\d.*,.*\d", line) and not line.startswith("#"):
                bad(index, "has too few levels, or too many" if _hop(line, first) else UNREADABLE)
        keys = np.array([row.key for row in rows], complex)
        counts = np.array([len(row.levels) for row in rows], np.intp)
        levels = np.array([level for row in rows for level in row.levels], np.float32)
        return Table(keys, counts, levels, lambda i: self._stamp(kept[i]))

    def bins(self, keys: Keys, counts: Counts) -> Bins:
        steps_hz = np.repeat(keys.imag, counts)
        places = ranges(0, counts) + np.repeat(np.where(counts == 1, 0.5, self.shift), counts)
        return Bins(np.repeat(keys.real, counts) + steps_hz * places, steps_hz)

    def _stamp(self, line: str) -> str:
        return " ".join(line.split(",", self.first)[max(self.first - 2, 0) : self.first])


def recognise(lines: list[str]) -> HopRowFormat | None:
    for index, line in enumerate(lines[:_SAMPLE_LINES]):
        cells = line.split(",", 8)
        first = next((i + 1 for i, cell in enumerate(cells[:4]) if re.search(r"\d:\d\d", cell)), 0)
        if first and (row := _row(line, first)):
            texts = line.rstrip(", ").split(",")[first + 4 :]
            # Only soapy_power writes more than two decimals, and only rtl_power a level too many.
            is_soapy = any(re.search(r"\.\d\d\d{0,3}[1-9]|\de-", text) for text in texts[:64])
            is_soapy &= len(texts) == len(row.levels)
            shift = 0.0 if is_soapy or len(texts) > len(row.levels) else 0.5
            looks_s = (_look_s(one, first, is_soapy) for one in lines[index:_SAMPLE_LINES])
            return HopRowFormat(first, shift, in_utc=is_soapy, look_s=max(looks_s))
    return None


def _look_s(line: str, first: int, is_soapy: bool) -> float:
    """Return a row's integration time, from its sample count. Zero if the line is not a row."""
    if not (hop := _hop(line, first)):
        return 0.0
    _, span_hz, step_hz = hop
    count = number("".join(line.split(",", first + 4)[first + 3 : first + 4])) or math.inf
    bins, levels = round(span_hz / step_hz), line.rstrip(", \t").count(",") - first - 3
    if is_soapy:
        return count / span_hz
    if levels > bins:  # rtl_power, whose rows of one level count visits
        return count / step_hz if count <= 1 or 1 < bins <= _VISIT_SAMPLES / count else math.inf
    has_microseconds = re.search(r":\d\d\.\d{6} *,", line[:64])
    is_hackrf = span_hz == _HACKRF_SPAN_HZ and (has_microseconds or count == _HACKRF_ROWS * bins)
    return 0.0 if is_hackrf or levels < bins else math.inf


def _hop(line: str, first: int) -> tuple[float, float, float] | None:
    """Return a row's low edge, span and step."""
    cells = line.split(",", first + 3)[first : first + 3]
    low_hz, high_hz, step_hz = (*map(number, cells), None, None, None)[:3]
    if low_hz is None or high_hz is None or not step_hz or not step_hz > 0:
        return None
    span_hz = high_hz - low_hz
    return (low_hz, span_hz, step_hz) if 0.5 <= span_hz / step_hz <= MAX_CHANNELS else None


def _key(low_hz: float | Floats, step_hz: float | Floats, extra: int) -> Any:
    """Return a hop's key: its low edge and its step.

    rtl_power rounds a cropped row's edges and bins differently, but centres both. So half of the
    extra levels lie below the low edge, and an odd one shifts the rest by half a step.
    """
    return low_hz - extra % 2 * step_hz / 2 + 1j * step_hz


def _row(line: str, first: int) -> _Row | None:
    if not (hop := _hop(line, first)):
        return None
    low_hz, span_hz, step_hz = hop
    cells = line.rstrip(", \t").split(",")[first + 4 :]
    count = max(round(span_hz / step_hz), 1)
    # Over thousands of bins, the rounding of a fine step adds up to whole ones.
    if abs(span_hz - (len(cells) - 1) * step_hz) < len(cells) * _ROUNDING_HZ:
        count = len(cells) - 1
    if not count <= len(cells) <= count + _MAX_EXTRA_LEVELS:
        return None
    extra = max(len(cells) - 1 - count, 0)
    levels = [number(x) if x.strip() else math.nan for x in cells[extra // 2 : extra // 2 + count]]
    known = [level for level in levels if level is not None]
    return _Row(_key(low_hz, span_hz / count, extra), known, extra) if len(known) == count else None
