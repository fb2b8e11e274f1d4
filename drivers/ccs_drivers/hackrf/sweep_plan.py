"""Splits a list of tunings into the evenly spaced ranges that the firmware can sweep."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

HZ_PER_MHZ = 1_000_000
MIN_SWEEP_TUNINGS = 10
"""Starting a sweep and restarting the stream take about as long as this many ordinary retunes."""
MAX_SWEEP_TUNINGS = 1024  # limits the blocks that wait in memory to 16 MiB
STEP_TOLERANCE = 5e-7
"""The allowed relative frequency error. Steps are whole hertz, and no crystal is this accurate."""


class SweepRange(NamedTuple):
    first: int
    """The index of the range's first tuning in the list."""
    lo_hz: int
    step_hz: int
    tunings: int

    @property
    def offset_hz(self) -> int:
        return self.lo_hz % HZ_PER_MHZ

    @property
    def last_hz(self) -> int:
        return self.lo_hz + (self.tunings - 1) * self.step_hz

    @property
    def range_mhz(self) -> tuple[int, int]:
        """The limits in whole megahertz, to which the firmware adds `offset_hz`."""
        return self.lo_hz // HZ_PER_MHZ, (self.last_hz - self.offset_hz) // HZ_PER_MHZ + 1


def plan_sweeps(los_hz: Sequence[int]) -> Iterator[SweepRange]:
    """Yields the ranges that are long enough to sweep. `los_hz` must be ascending."""
    first = 0
    while first + MIN_SWEEP_TUNINGS <= len(los_hz):
        lo_hz, step_hz, count = los_hz[first], los_hz[first + 1] - los_hz[first], 0
        for hz in los_hz[first : first + MAX_SWEEP_TUNINGS]:
            if abs(lo_hz + count * step_hz - hz) > 1 + STEP_TOLERANCE * hz:
                break
            count += 1
        if is_long := count >= MIN_SWEEP_TUNINGS and step_hz > 0:
            yield SweepRange(first, lo_hz, step_hz, count)
        first += count if is_long else 1
