"""Cuts a list of tunings into the runs that the firmware can make: equal steps, equal stays."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

LEAST_TUNINGS = 6
"""A sweep's first blocks come after about the time of so many plain retunes."""
MOST_BLOCKS = 4096
"""They wait in memory until they are read: 64 MiB."""
TOLERANCE = 5e-7
"""Of a frequency. A step is whole hertz, and no crystal is as good as this."""


class Run(NamedTuple):
    first: int
    """The place of its first block in the list."""
    lo_hz: int
    step_hz: int
    tunings: int
    dwell: int
    """Blocks at each."""

    @property
    def last_hz(self) -> int:
        return self.lo_hz + (self.tunings - 1) * self.step_hz


def runs(los_hz: Sequence[int]) -> Iterator[Run]:
    """Those that are worth a sweep. The frequencies rise, or repeat."""
    run = Run(0, 0, 0, 0, 0)
    for lo_hz, same in groupby(los_hz):
        dwell = len(list(same))
        step_hz = run.step_hz or lo_hz - run.lo_hz
        longer = run._replace(step_hz=step_hz, tunings=run.tunings + 1)
        fits = dwell == run.dwell and longer.tunings * dwell <= MOST_BLOCKS
        if fits and abs(longer.last_hz - lo_hz) <= 1 + TOLERANCE * lo_hz:
            run = longer
            continue
        if run.tunings >= LEAST_TUNINGS:
            yield run
        run = Run(run.first + run.tunings * run.dwell, lo_hz, 0, 1, dwell)
    if run.tunings >= LEAST_TUNINGS:
        yield run
