"""Looks as a spectrum and as the rows of a waterfall, for the page and for `--plot`."""

import math

import numpy as np
from numpy.typing import NDArray

from ccs_hw.events.columns import group_size
from ccs_hw.events.types import Event, LookEvent, StartEvent

Row = NDArray[np.uint8]
"""A level for each column, in steps above LOWEST_DB. 0 is not heard."""

LOWEST_DB, STEPS_PER_DB = -10, 2
TIERS = range(-5, 9)
"""A row of a tier lasts 4 ** tier seconds: from a millisecond to 18 hours."""
_LIVE_TIER = -2
_MOST_SLOTS = 4096
_SLIP_S = 1.0


def is_recording(start: StartEvent) -> bool:
    return start.recording is not None or start.backend == "replay"


def is_simulated(start: StartEvent) -> bool:
    return start.simulated or start.backend == "sim"


def has_waterfall(start: StartEvent) -> bool:
    """Whether each look's levels are its own, and not the mean so far."""
    return start.question.kind == "watch" or start.recording is not None


def finest_tier(start: StartEvent) -> int:
    if not is_recording(start):
        return _LIVE_TIER
    length_s = start.duration_s or 4.0
    if start.sweeps and start.duration_s:  # it may last for years
        most = min(_MOST_SLOTS // 4, 32 * start.sweeps)
        return next((t for t in TIERS if length_s / 4.0**t <= most), TIERS[-1])
    return next((t for t in TIERS[:3] if length_s / 4.0**t <= _MOST_SLOTS), _LIVE_TIER)


def legible_step_s(start: StartEvent, span_s: float) -> float:
    """The least that a row should last. Radios that go round leave stripes in shorter ones."""
    goes_round = len(start.windows) > len(start.receivers) and not is_recording(start)
    return min(0.75 * (start.question.revisit_s or 0), span_s / 60) if goes_round else 0.0


class ScanClock:
    """The Unix time of a moment on a scan's clock.

    That clock stands still while a host sleeps or a simulation is stopped, and a host with no
    battery learns the date late. So it is set again whenever it slips. A recording's never is.
    """

    def __init__(self, start: StartEvent) -> None:
        self.zero = self._earliest = start.time
        self._is_fixed = is_recording(start)

    def follow(self, event: Event) -> None:
        if not self._is_fixed and (at_s := getattr(event, "at_s", None)) is not None:
            zero = max(self._earliest, event.time - at_s)
            if abs(zero - self.zero) > _SLIP_S:
                self.zero = zero


def _powers(look: LookEvent, group: int) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The columns that a look heard, and the power of the loudest channel in each."""
    where, level_db = np.array(look.channels), np.array(look.level_db)
    power = 10 ** (np.minimum(level_db, 200) / 10)
    if group == 1:
        return where, power
    where, which = np.unique(where // group, return_inverse=True)
    loudest = np.zeros(len(where))
    np.maximum.at(loudest, which, power)
    return where, loudest


class AveragedSpectrum:
    """Each column's mean power, over about the last `memory_s` for which it was heard."""

    def __init__(self, count: int, memory_s: float = math.inf) -> None:
        self._group, self._memory_s = group_size(count), memory_s
        self._power, self._heard_s = np.zeros((2, -(-count // self._group)))
        self._last_s = np.full(len(self._power), -math.inf)

    def add(self, look: LookEvent) -> None:
        if look.channels:
            where, power = _powers(look, self._group)
            heard_s = max(look.heard_s, 1e-9)
            # What was heard fades with the time away too, so that a visit shows what is there now.
            fade = np.exp((self._last_s[where] - look.at_s).clip(-1e12, 0) / self._memory_s)
            self._heard_s[where] = total_s = self._heard_s[where] * fade + heard_s
            self._power[where] += (power - self._power[where]) * (heard_s / total_s)
            self._last_s[where] = look.at_s

    def level_db(self, since_s: float = -math.inf) -> NDArray[np.float64]:
        """NaN where nothing was heard after `since_s`."""
        return np.where(self._last_s > since_s, 10 * np.log10(self._power + 1e-20), np.nan)


class WaterfallRows:
    """Looks into rows of one tier: the mean power in each, and nothing where nobody listened."""

    def __init__(self, start: StartEvent) -> None:
        self.tier = finest_tier(start)
        self.step_s = 4.0**self.tier
        self._group = group_size(len(start.channels))
        self._width = -(-len(start.channels) // self._group)
        self._open: dict[int, NDArray[np.float64]] = {}
        """By slot, which is time over the step: each column's energy, and its time heard."""

    def __len__(self) -> int:
        return len(self._open)

    def add(self, look: LookEvent, zero: float) -> None:
        """`zero` is the time at which the scan's clock began."""
        if not look.channels:
            return
        where, power = _powers(look, self._group)
        end = (zero + look.at_s) / self.step_s
        begin = end - min(max(look.heard_s / self.step_s, 3e-3), _MOST_SLOTS)
        # A look that ends on a boundary must not reach over it by a rounding error.
        for slot in range(math.floor(begin + 1e-3), math.ceil(end - 1e-3)):
            if (sums := self._open.get(slot)) is None:
                sums = self._open[slot] = np.zeros((2, self._width))
            share = min(end, slot + 1) - max(begin, slot)
            sums[0][where] += share * power
            sums[1][where] += share

    def take(self, before: float = math.inf) -> dict[int, Row]:
        """The rows that end before a time. A late look may give a slot again: keep the louder."""
        slots = [slot for slot in self._open if (slot + 1) * self.step_s <= before]
        return {slot: _row(*self._open.pop(slot)) for slot in slots}


def _row(energy: NDArray[np.float64], heard: NDArray[np.float64]) -> Row:
    level_db = 10 * np.log10(energy / np.maximum(heard, 1e-12) + 1e-20)
    steps = ((level_db - LOWEST_DB) * STEPS_PER_DB).round().clip(1, 255)
    row: Row = (steps * (heard > 0)).astype(np.uint8)
    return row
