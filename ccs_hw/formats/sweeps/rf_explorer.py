"""RF Explorer's file of many sweeps: a header that ends in the megahertz, and a row a sweep."""

import re
from dataclasses import dataclass

import numpy as np

from ccs_dsp.arrays import Floats
from ccs_hw.formats.sweeps.lines import number
from ccs_hw.formats.sweeps.table import UNREADABLE, Bad, Bins, Counts, Keys, Table, numbers

_HEADER = re.compile(r"(?i)\W*sweep *, *date *, *time *, *milliseconds *,")
_FIRST = 4


@dataclass(frozen=True, eq=False)
class Log:
    centers_hz: Floats
    may_be_dbm: bool = True
    in_utc: bool = False
    look_s: float = 0.0
    holds: tuple[bool, ...] = (False,)

    def table(self, lines: list[str], bad: Bad) -> Table:
        size = len(self.centers_hz)
        if (values := numbers(lines, range(_FIRST, _FIRST + size))) is None:
            rows = {}
            for index, line in enumerate(lines):
                if re.match(r" *\d", line):
                    levels = [*map(number, line.rstrip(", ").split(",")[_FIRST:])]
                    if len(levels) == size and None not in levels:
                        rows[index] = levels
                    else:
                        bad(index, UNREADABLE)
            lines, values = [lines[i] for i in rows], np.array([*rows.values()], float)

        def stamp(row: int) -> str:
            _, day, time, fraction, _ = lines[row].split(",", _FIRST)
            part = number(fraction) or 0  # .120, which a spreadsheet makes 0.12
            return re.sub(r":\d\d:\d\d", rf"\g<0>{f'{part % 1:.3f}'[1:]}", f"{day} {time}")

        counts = np.full(len(lines), size)
        return Table(
            np.zeros(len(lines), complex), counts, values.astype(np.float32).ravel(), stamp
        )

    def bins(self, keys: Keys, counts: Counts) -> Bins:
        return Bins(self.centers_hz)


def recognise(lines: list[str]) -> Log | None:
    for line in filter(_HEADER.match, lines[:50]):
        mhz = np.array([*map(number, line.rstrip(", ").split(",")[_FIRST:])], float)
        if len(mhz) > 1 and (np.diff(mhz) >= 0).all() and mhz[-1] > mhz[0]:
            return Log(np.round(mhz * 1e6))
    return None
