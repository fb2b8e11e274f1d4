"""Passes each window's chunks through the stages, a tile at a time, and returns transmissions."""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ccs_dsp.arrays import Floats
from ccs_dsp.records import MAX_UNHEARD_ROWS, Pairs, in_order, overlapping
from ccs_hw.scan.detect.thresholds import LevelScale
from ccs_hw.scan.emitters.associate import Associator
from ccs_hw.scan.emitters.emission import Edge, Emission, stitched
from ccs_hw.scan.emitters.measure import measure
from ccs_hw.scan.emitters.presence import MAX_TILE_CELLS, MAX_TILE_ROWS, TILE_S
from ccs_hw.scan.emitters.segment import segment
from ccs_hw.scan.emitters.spectrogram import Chunk, Grid, Spectrogram, assemble
from ccs_hw.scan.emitters.split import split
from ccs_hw.scan.emitters.table import BurstHistory, Table
from ccs_hw.scan.emitters.transmissions import MAX_FADE_S, OpenTransmissions
from ccs_hw.scan.plan.plan import Plan

MAX_HELD_CELLS = 8 * MAX_TILE_CELLS  # the limit for all windows together: 64 MiB
BOUNDARY_CELLS = 3  # a signal this near the boundary of its window may go on beyond it


class TrackerConfig(NamedTuple):
    """What counts as a detection, and as one transmission."""

    weakest: float  # the minimum detectable excess over the noise floor
    per_channel: bool  # each channel holds a separate signal
    hold_s: float = 0.0  # a shorter silence does not end a transmission
    revisit_s: float = math.inf  # every window is visited within this time
    clock_error: float = 0.0  # the share by which the frequencies of two radios may differ

    def associator(self, plan: Plan) -> Associator:
        return Associator(self.clock_error, plan.channel_of if self.per_channel else None)


def find_bursts(tile: Spectrogram, weakest: float) -> list[Emission]:
    patches = (patch for component in segment(tile) for patch in split(component))
    return [burst for patch in patches if (burst := measure(patch, weakest))]


@dataclass
class _Window:
    """A window in which something has been detected."""

    grid: Grid
    open: OpenTransmissions
    chunks: list[Chunk] = field(default_factory=list)  # waiting to be analysed
    rows: int = 0
    cells: int = 0


class Tracker:
    def __init__(self, plan: Plan, config: TrackerConfig, level_scale: LevelScale | None) -> None:
        self._plan, self._config, self._level_scale = plan, config, level_scale
        self._associator = config.associator(plan)
        self._windows: dict[int, _Window] = {}
        self._last_rows: dict[int, Chunk] = {}  # by window: the row before those that wait
        self._cells = 0
        self._pieces: list[Emission] = []  # ended, but the rest in another window may not have
        self._began_s = np.full(len(plan.channel_of), math.inf)
        """By part: when evidence for a signal began to grow, if that was before its detection."""
        lows_hz = np.where(plan.is_guard, math.inf, plan.low_hz)[: plan.starts[-1]]
        lows_hz = np.minimum.reduceat(lows_hz, plan.starts[:-1])
        self._rising: list[int] = lows_hz.argsort().tolist()  # the windows, in order of frequency
        self._boundaries_hz: list[float] = lows_hz[self._rising[1:]].tolist()

    def follows(self, window: int) -> bool:
        return (state := self._windows.get(window)) is not None and bool(state.chunks or state.open)

    def add_onsets(self, parts: slice, began_s: Floats) -> None:
        """Lets the next bursts in these parts start as early as these times."""
        self._began_s[parts] = np.minimum(self._began_s[parts], began_s)

    def add(self, window: int, chunks: Sequence[Chunk]) -> list[Emission]:
        """Adds chunks, and returns the transmissions that are now known to have ended."""
        ended: list[Emission] = []
        if self.follows(window) or any(chunk.on.any() for chunk in chunks):
            state = self._hold(window, chunks)
            is_due = chunks[-1].end_s - state.chunks[0].start_s >= 0.999 * TILE_S
            if is_due or state.rows >= MAX_TILE_ROWS or state.cells >= MAX_TILE_CELLS:
                ended = self._analyse(state, more_follows=True)
        else:
            self._last_rows[window] = chunks[-1].last_row().without_bins()
        while self._cells > MAX_HELD_CELLS:
            fullest = max(self._windows.values(), key=lambda state: state.cells)
            ended += self._analyse(fullest, more_follows=False)
        return self._stitch(ended, chunks[-1].end_s) if ended or self._pieces else []

    def flush(self) -> list[Emission]:
        """Analyses every waiting chunk, and returns the transmissions that have ended."""
        waiting = [state for state in self._windows.values() if state.chunks]
        return self._stitch([e for s in waiting for e in self._analyse(s, more_follows=False)], 0.0)

    def close(self) -> list[Emission]:
        ended = self.flush() + self.under_way()
        self._windows, self._pieces = {}, []
        return ended

    def under_way(self) -> list[Emission]:
        """Returns the transmissions that are not yet reported, as measured so far."""
        found = [one for state in self._windows.values() for one in state.open.so_far()]
        return self._stitched(self._pieces + found)

    def _hold(self, window: int, chunks: Sequence[Chunk]) -> _Window:
        latest = chunks[-1].reading
        if (state := self._windows.get(window)) is None:
            grid = Grid.of(self._plan, window, latest.detail, per_channel=self._config.per_channel)
            state = self._windows[window] = _Window(grid, OpenTransmissions(self._associator))
        before = state.chunks[-1].reading if state.chunks else latest
        if latest.revises or latest.tuning.attenuation_db > before.tuning.attenuation_db:
            # Drop the looks that are revised, or that clipped and are measured again.
            kept = [c for c in state.chunks if c.reading.revises == latest.revises]
            chunks = [*(c for c in kept if not c.reading.clipped), *chunks]
            self._clear(state)
        self._extend(state, chunks)
        return state

    def _extend(self, state: _Window, chunks: Sequence[Chunk]) -> None:
        state.chunks += chunks
        state.rows += sum(len(chunk.on) for chunk in chunks)
        state.cells += (cells := sum(chunk.cells for chunk in chunks))
        self._cells += cells

    def _clear(self, state: _Window) -> None:
        self._cells -= state.cells
        state.chunks, state.rows, state.cells = [], 0, 0

    def _analyse(self, state: _Window, *, more_follows: bool) -> list[Emission]:
        """A tile has one more row at each end, with nothing on, so that its edges can be seen."""
        window, chunks, after = state.grid.window, state.chunks, []
        if more_follows and state.rows > 1:
            *chunks, last = chunks
            chunks += [replace(last, on=last.on[:-1])] if len(last.on) > 1 else []
            after = [last.last_row()]
        self._clear(state)
        before, self._last_rows[window] = self._last_rows.get(window), chunks[-1].last_row()
        bursts = []
        if any(chunk.on.any() for chunk in chunks):
            rows = [*([before.unmarked()] if before else []), *chunks, *map(Chunk.unmarked, after)]
            tile = assemble(state.grid, rows, self._level_scale)
            bursts = list(map(self._timed, find_bursts(tile, self._config.weakest)))
            self._began_s[tile.grid.parts[tile.on.any(axis=0)]] = math.inf
        ended = state.open.add(bursts, chunks[-1].end_s)
        if after and (state.open or after[0].on.any()):
            self._extend(state, after)
        elif after:
            self._last_rows[window] = after[0].without_bins()
        return ended

    def _timed(self, burst: Emission) -> Emission:
        """Gives a burst the silence that ends it, and any earlier start that the detector found."""
        began_s, start = min(map(self._began_s.item, burst.parts)), burst.start
        if began_s < start.at_s and not start.is_sharp:
            start = Edge(began_s, start.unheard_s)
        pause_s = max(burst.pause_s, self._config.hold_s, MAX_UNHEARD_ROWS * burst.row_s)
        return replace(burst, start=start, pause_s=pause_s)

    def _stitch(self, ended: list[Emission], now_s: float) -> list[Emission]:
        """Holds back the pieces at a boundary, until the next window has had time to end too."""
        pieces, done = self._by_boundary(ended)
        self._pieces += pieces
        if any(self._is_complete(one, now_s) for one in self._pieces):
            joined, self._pieces = self._stitched(self._pieces), []
            for one in joined:
                (done if self._is_complete(one, now_s) else self._pieces).append(one)
        return done

    def _is_complete(self, piece: Emission, now_s: float) -> bool:
        late_s = now_s - piece.end.at_s - TILE_S - min(self._config.revisit_s, MAX_FADE_S) / 2
        if not 0 < late_s <= 2 * MAX_FADE_S:
            return late_s > 0
        others = (self._windows[w].open for w in self._beyond(piece) if w in self._windows)
        return not any(piece.window in self._beyond(one) for other in others for one in other)

    def _beyond(self, one: Emission) -> list[int]:
        """Returns the other windows into which it may reach."""
        low_hz, high_hz = one.spectrum.edges.item(0), one.spectrum.edges.item(-1)
        slack_hz = self._config.clock_error * abs(low_hz) + BOUNDARY_CELLS * one.cell_hz
        first = bisect(self._boundaries_hz, low_hz - slack_hz)
        last = bisect(self._boundaries_hz, high_hz + slack_hz)
        return [window for window in self._rising[first : last + 1] if window != one.window]

    def _by_boundary(self, emissions: list[Emission]) -> tuple[list[Emission], list[Emission]]:
        """Returns those that may reach into another window, and the rest."""
        pieces, inside = list[Emission](), list[Emission]()
        for one in emissions:
            (pieces if self._beyond(one) else inside).append(one)
        return pieces, inside

    def _stitched(self, emissions: list[Emission]) -> list[Emission]:
        pieces, inside = self._by_boundary(emissions)
        merge = partial(stitched, clock_error=self._config.clock_error)
        joined = self._associator.agglomerate(pieces, self._across, merge, BurstHistory())
        return joined + inside

    def _across(self, table: Table) -> Pairs:
        """Returns the pairs from different windows that touch, and were on within one revisit."""
        slack_hz = table.clock_hz / 2 + BOUNDARY_CELLS * table.cell_hz
        one, other = overlapping(table.spectra.low - slack_hz, table.spectra.high + slack_hz)
        is_kept = table.window[one] != table.window[other]
        is_kept &= in_order(table.records, one, other)[2] > -self._config.revisit_s
        return one[is_kept], other[is_kept]
