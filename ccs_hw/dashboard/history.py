"""A run's past, thinned to a fixed number of rows: the waterfall, and the evidence over time."""

import copy
import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ccs_hw.events.state import RunState
from ccs_hw.events.types import LookEvent

MAX_COLUMNS = 8192
MAX_ROWS = 240
_WATCH_STEP_S = 0.25  # so the waterfall holds a minute
LOWEST_DB, STEPS_PER_DB = -10, 3


def group_size(channel_count: int) -> int:
    """How many neighbouring channels share a column of the page."""
    return math.ceil(channel_count / MAX_COLUMNS)


def columns(values: NDArray[Any], pick: np.ufunc = np.fmax) -> NDArray[Any]:
    """One value a column from one a channel."""
    picked: NDArray[Any] = pick.reduceat(values, np.arange(0, len(values), group_size(len(values))))
    return picked


class Row(NamedTuple):
    at_s: float
    values: NDArray[Any]
    """By column. In a search, the evidence. In a watch, the level as a byte; 0 is unheard."""


class History:
    """When the rows are full, pairs merge. A watch does so only until they span a minute."""

    def __init__(self, state: RunState) -> None:
        count = len(state.start.channels)
        self.rows: list[Row] = []
        self.step_s = group_size(count) / 1024  # a row costs a pass over the channels
        self.level_db = state.channels().level_db.copy()
        """In a watch, each channel's mean over the last row in which it was heard."""
        self._due_s = 0.0
        self._power, self._heard = np.zeros(count), np.zeros(count)
        self._channels: list[int] = []
        self._levels_db: list[float] = []

    def add(self, look: LookEvent, state: RunState) -> None:
        """Call it before the state takes the look, so that a row holds whole steps."""
        if state.at_s >= self._due_s and look.at_s > state.at_s:
            self.end_row(state)
        if state.watching:
            self._channels += look.channels
            self._levels_db += look.level_db
            if len(self._channels) > 100_000:
                self._sum_levels()

    def end_row(self, state: RunState) -> None:
        if self.rows and state.at_s <= self.rows[-1].at_s:
            return
        if state.watching:
            self._sum_levels()
            heard = self._heard > 0
            self.level_db[heard] = 10 * np.log10(self._power[heard] / self._heard[heard])
            self._power[:] = self._heard[:] = 0
            steps = ((columns(self.level_db) - LOWEST_DB) * STEPS_PER_DB).round().clip(1, 255)
            values = np.nan_to_num(steps).astype(np.uint8)
        else:
            values = columns(state.channels().llr)
        self.rows.append(Row(state.at_s, values))
        if len(self.rows) > MAX_ROWS:
            self._thin(state.watching)
        self._due_s = (state.at_s // self.step_s + 1) * self.step_s

    def copy(self) -> Self:
        self._sum_levels()
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin

    def _sum_levels(self) -> None:
        where = np.array(self._channels, int)
        np.add.at(self._power, where, 10 ** (np.clip(self._levels_db, -200, 200) / 10))
        np.add.at(self._heard, where, 1)
        self._channels, self._levels_db = [], []

    def _thin(self, watching: bool) -> None:
        if watching and self.step_s >= _WATCH_STEP_S:
            del self.rows[0]
            return
        self.step_s *= 2
        kept: dict[float, Row] = {}
        for row in self.rows:
            slot = row.at_s // self.step_s
            if watching and slot in kept:
                row = Row(row.at_s, _mean_power(row.values, kept[slot].values))
            kept[slot] = row
        self.rows = list(kept.values())[-MAX_ROWS:]


def _mean_power(later: NDArray[np.uint8], earlier: NDArray[np.uint8]) -> NDArray[np.uint8]:
    nepers = math.log(10) / 10 / STEPS_PER_DB
    mean = (np.logaddexp(later * nepers, earlier * nepers) - math.log(2)) / nepers
    return np.where(earlier > 0, mean.round(), later).astype(np.uint8)
