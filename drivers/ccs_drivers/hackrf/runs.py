"""Cuts a list of tunings into the runs of equal steps that the firmware can make."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

MHZ = 1_000_000
LEAST_TUNINGS = 10
"""Starting a sweep, and the stream after it, takes about the time of so many plain retunes."""
MOST_TUNINGS = 1024
"""Their blocks wait in memory until they are read: 16 MiB."""
TOLERANCE = 5e-7
"""Of a frequency. A step is whole hertz, and no crystal is as good as this."""


class SweepRange(NamedTuple):
    first: int
    """Its place in the list."""
    lo_hz: int
    step_hz: int
    tunings: int

    @property
    def last_hz(self) -> int:
        return self.lo_hz + (self.tunings - 1) * self.step_hz

    @property
    def range_mhz(self) -> tuple[int, int]:
        """As the firmware takes it: whole megahertz, to which it adds `lo_hz % MHZ`."""
        return self.lo_hz // MHZ, (self.last_hz - self.lo_hz % MHZ) // MHZ + 1


def runs(los_hz: Sequence[int]) -> Iterator[SweepRange]:
    """Those that are worth a sweep, of rising frequencies."""
    first = 0
    while first + LEAST_TUNINGS <= len(los_hz):
        lo_hz, step_hz, count = los_hz[first], los_hz[first + 1] - los_hz[first], 0
        for hz in los_hz[first : first + MOST_TUNINGS]:
            if abs(lo_hz + count * step_hz - hz) > 1 + TOLERANCE * hz:
                break
            count += 1
        if is_long := count >= LEAST_TUNINGS and step_hz > 0:
            yield SweepRange(first, lo_hz, step_hz, count)
        first += count if is_long else 1
