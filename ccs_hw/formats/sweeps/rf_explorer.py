"""RF Explorer's multi-sweep file: a header that lists megahertz, and then one row per sweep."""

import re
from dataclasses import dataclass

import numpy as np

from ccs_dsp.arrays import Floats
from ccs_hw.formats.sweeps.lines import UNREADABLE, number, numbers
from ccs_hw.formats.sweeps.table import Bins, Counts, Keys, OnBadLine, SweepFormat, Table

_HEADER = re.compile(r"(?i)\W*sweep *, *date *, *time *, *milliseconds *,")
_FIRST_LEVEL = 4


@dataclass(frozen=True, eq=False)
class SweepRowFormat(SweepFormat):
    """Each row is a whole sweep over the same bins."""

    centers_hz: Floats

    def table(self, lines: list[str], bad: OnBadLine) -> Table:
        size = len(self.centers_hz)
        if (values := numbers(lines, range(_FIRST_LEVEL, _FIRST_LEVEL + size))) is None:
            rows = {}
            for index, line in enumerate(lines):
                if re.match(r" *\d", line):
                    levels = [*map(number, line.rstrip(", ").split(",")[_FIRST_LEVEL:])]
                    if len(levels) == size and None not in levels:
                        rows[index] = levels
                    else:
                        bad(index, UNREADABLE)
            lines, values = [lines[i] for i in rows], np.array([*rows.values()], float)

        def stamp(row: int) -> str:
            _, day, time, fraction, _ = lines[row].split(",", _FIRST_LEVEL)
            part = number(fraction) or 0  # .120, which a spreadsheet makes 0.12
            return re.sub(r":\d\d:\d\d", rf"\g<0>{f'{part % 1:.3f}'[1:]}", f"{day} {time}")

        keys, counts = np.zeros(len(lines), complex), np.full(len(lines), size)
        return Table(keys, counts, values.astype(np.float32).ravel(), stamp)

    def bins(self, keys: Keys, counts: Counts) -> Bins:
        return Bins(self.centers_hz)


def recognise(lines: list[str]) -> SweepRowFormat | None:
    for line in filter(_HEADER.match, lines[:50]):
        mhz = np.array([*map(number, line.rstrip(", ").split(",")[_FIRST_LEVEL:])], float)
        if len(mhz) > 1 and (np.diff(mhz) >= 0).all() and mhz[-1] > mhz[0]:
            return SweepRowFormat(np.round(mhz * 1e6), may_be_dbm=True)
    return None
