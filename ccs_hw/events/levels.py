"""Averages looks into a spectrum and into waterfall rows, for the dashboard and `--plot`."""

import math

import numpy as np
from numpy.typing import NDArray

from ccs_hw.events.columns import group_size
from ccs_hw.events.types import Event, LookEvent, StartEvent

Row = NDArray[np.uint8]  # A level for each column, in steps above LOWEST_DB. 0 means not measured.

LOWEST_DB, STEPS_PER_DB = -10, 2
TIERS = range(-5, 9)
"""The waterfall's time resolutions. A row lasts 4 ** tier seconds, from 1 ms to 18 hours."""
_LIVE_TIER = -2  # 16 rows a second
_MAX_SLOTS = 4096  # the rows of one recording, or of one look
_MAX_CLOCK_SLIP_S = 1.0  # well above the delay of an event


def is_recording(start: StartEvent) -> bool:
    return start.recording is not None or start.backend == "replay"


def is_simulated(start: StartEvent) -> bool:
    return start.simulated or start.backend == "sim"


def has_waterfall(start: StartEvent) -> bool:
    """Returns whether a look's levels are those of that look alone, and not a running mean."""
    return start.question.kind == "watch" or start.recording is not None


def finest_tier(start: StartEvent) -> int:
    if not is_recording(start):
        return _LIVE_TIER
    length_s = start.duration_s or 4.0
    if start.sweeps and start.duration_s:  # A sweep file may span years.
        max_rows = min(_MAX_SLOTS // 4, 32 * start.sweeps)
        return next((t for t in TIERS if length_s / 4.0**t <= max_rows), TIERS[-1])
    return next((t for t in TIERS[:3] if length_s / 4.0**t <= _MAX_SLOTS), _LIVE_TIER)


def legible_step_s(start: StartEvent, span_s: float) -> float:
    """Returns the minimum row duration. Receivers that cycle leave stripes in shorter rows."""
    is_cycling = len(start.windows) > len(start.receivers) and not is_recording(start)
    return min(0.75 * (start.question.revisit_s or 0), span_s / 60) if is_cycling else 0.0


class ScanClock:
    """Tracks `zero`, the Unix time at which scan time is 0.

    Scan time stops while a host sleeps or a simulation is suspended, and a host with no clock
    battery learns the date late. So `zero` is reset when it slips, except for a recording.
    """

    def __init__(self, start: StartEvent) -> None:
        self.zero = self._earliest = start.time
        self._is_fixed = is_recording(start)

    def follow(self, event: Event) -> None:
        if not self._is_fixed and (at_s := getattr(event, "at_s", None)) is not None:
            zero = max(self._earliest, event.time - at_s)
            if abs(zero - self.zero) > _MAX_CLOCK_SLIP_S:
                self.zero = zero


def _powers(look: LookEvent, group: int) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Returns the columns that a look measured, and the maximum channel power in each."""
    where, level_db = np.array(look.channels), np.array(look.level_db)
    power = 10 ** (np.minimum(level_db, 200) / 10)
    if group == 1:
        return where, power
    where, which = np.unique(where // group, return_inverse=True)
    peak = np.zeros(len(where))
    np.maximum.at(peak, which, power)
    return where, peak


class AveragedSpectrum:
    """Each column's mean power, weighted exponentially with the time constant `averaging_s`."""

    def __init__(self, count: int, averaging_s: float = math.inf) -> None:
        self._group, self._averaging_s = group_size(count), averaging_s
        self._power, self._heard_s = np.zeros((2, -(-count // self._group)))
        self._last_s = np.full(len(self._power), -math.inf)

    def add(self, look: LookEvent) -> None:
        if look.channels:
            where, power = _powers(look, self._group)
            heard_s = max(look.heard_s, 1e-9)
            # The weight also decays between visits, so that each visit shows the present level.
            fade = np.exp((self._last_s[where] - look.at_s).clip(-1e12, 0) / self._averaging_s)
            self._heard_s[where] = total_s = self._heard_s[where] * fade + heard_s
            self._power[where] += (power - self._power[where]) * (heard_s / total_s)
            self._last_s[where] = look.at_s

    def level_db(self, since_s: float = -math.inf) -> NDArray[np.float64]:
        """Returns the levels, with NaN where nothing was measured after `since_s`."""
        return np.where(self._last_s > since_s, 10 * np.log10(self._power + 1e-20), np.nan)


class WaterfallRows:
    """Averages the power of looks into rows of the run's finest tier."""

    def __init__(self, start: StartEvent) -> None:
        self.tier = finest_tier(start)
        self.step_s = 4.0**self.tier
        self._group = group_size(len(start.channels))
        self._width = -(-len(start.channels) // self._group)
        self._open: dict[int, NDArray[np.float64]] = {}
        """Each column's energy and measured time, by slot (time divided by `step_s`)."""

    def __len__(self) -> int:
        return len(self._open)

    def add(self, look: LookEvent, zero: float) -> None:
        """Adds a look. `zero` is the Unix time at which scan time is 0."""
        if not look.channels:
            return
        where, power = _powers(look, self._group)
        end = (zero + look.at_s) / self.step_s
        begin = end - min(max(look.heard_s / self.step_s, 3e-3), _MAX_SLOTS)
        # A look that ends on a boundary must not reach over it by a rounding error.
        for slot in range(math.floor(begin + 1e-3), math.ceil(end - 1e-3)):
            if (sums := self._open.get(slot)) is None:
                sums = self._open[slot] = np.zeros((2, self._width))
            share = min(end, slot + 1) - max(begin, slot)
            sums[0][where] += share * power
            sums[1][where] += share

    def pop_rows(self, before: float = math.inf) -> dict[int, Row]:
        """Removes and returns the rows that end by `before`. A late look may repeat a slot."""
        slots = [slot for slot in self._open if (slot + 1) * self.step_s <= before]
        return {slot: _row(*self._open.pop(slot)) for slot in slots}


def _row(energy: NDArray[np.float64], heard: NDArray[np.float64]) -> Row:
    level_db = 10 * np.log10(energy / np.maximum(heard, 1e-12) + 1e-20)
    steps = ((level_db - LOWEST_DB) * STEPS_PER_DB).round().clip(1, 255)
    row: Row = (steps * (heard > 0)).astype(np.uint8)
    return row
