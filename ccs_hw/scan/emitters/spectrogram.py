"""A tile of one window's spectrogram, in units of the noise floor.

A row is a block of time. A *cell* is an FFT bin, or a whole part where there are no samples. Levels
are by cell, and detections are by part.
"""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ccs_dsp.arrays import Bins, Edges, Floats, Indexes, Mask
from ccs_dsp.spectrogram import fill_cut, fill_unseen, range_levels, write_excess
from ccs_hw.scan.detect.thresholds import LevelScale
from ccs_hw.scan.noise.reading import BinDetail, Reading
from ccs_hw.scan.plan.plan import Plan

MARGIN_PARTS = 2
"""A tile has these beyond the outermost parts that are on: one for a skirt, and one for the bins
that stand in for any cut out of that."""


class Chunk(Struct, frozen=True, gc=False):
    """Successive blocks of one reading. `on` marks the parts in which a signal is detected."""

    reading: Reading
    first: int  # the index of its first block in the reading
    on: Mask
    start_s: float
    block_s: float

    @property
    def blocks(self) -> slice:
        return slice(self.first, self.first + len(self.on))

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.on) * self.block_s

    @property
    def cells(self) -> int:
        return len(self.on) * len(detail.shape) if (detail := self.reading.detail) else self.on.size

    def last_row(self) -> "Chunk":
        first, start_s = self.first + len(self.on) - 1, self.end_s - self.block_s
        return Chunk(self.reading, first, self.on[-1:], start_s, self.block_s)

    def without_bins(self) -> "Chunk":
        return replace(self, reading=replace(self.reading, detail=None))

    def unmarked(self) -> "Chunk":
        return replace(self, on=np.zeros_like(self.on))


@dataclass(frozen=True)
class Grid:
    """A window's parts, in order of frequency, and its cells. It is the same for every tile."""

    window: int
    parts: Indexes
    adjacent: Mask  # whether one signal may span a part and the next
    spans: Edges  # the cells of each part
    low_hz: Floats  # by cell, as is `high_hz`
    high_hz: Floats
    tuned_hz: float  # the centre of the receiver, or infinity
    per_channel: bool  # each channel holds a separate signal

    @property
    def has_bins(self) -> bool:
        return self.tuned_hz < math.inf

    @cached_property
    def sizes(self) -> Indexes:
        """The number of cells in each part."""
        return np.asarray(self.spans[1] - self.spans[0])

    @cached_property
    def widths_hz(self) -> Floats:
        return self.high_hz - self.low_hz

    def cropped(self, first: int, stop: int) -> "Grid":
        """Returns the grid of only these parts."""
        spans = self.spans[:, first:stop]
        cells = slice(min(spans[0].tolist()), max(spans[1].tolist()))
        return Grid(
            self.window, self.parts[first:stop], self.adjacent[first : stop - 1],
            spans - cells.start, self.low_hz[cells], self.high_hz[cells], self.tuned_hz,
            self.per_channel,
        )  # fmt: skip

    def widened(self, on: Mask) -> Mask:
        """Adds the part on each side of those that are on, if FFT bins can show a skirt there."""
        widened = on.copy()
        if self.has_bins:
            widened[:, 1:] |= on[:, :-1] & self.adjacent
            widened[:, :-1] |= on[:, 1:] & self.adjacent
        return widened

    @classmethod
    def of(cls, plan: Plan, window: int, detail: BinDetail | None, *, per_channel: bool) -> "Grid":
        """Its cells are the bins of `detail`. The bins of other tunings go to the nearest cell."""
        parts = np.arange(plan.starts[window], plan.starts[window + 1])
        low_hz, high_hz = plan.tuning(window).heard_hz
        order = parts - parts[0] if per_channel else low_hz.argsort(kind="stable")
        parts, low_hz, high_hz = parts[order], low_hz[order], high_hz[order]
        adjacent = plan.channel_of[parts[1:]] == plan.channel_of[parts[:-1]]
        if not per_channel:
            adjacent |= np.abs(low_hz[1:] - high_hz[:-1]) < 1e-2
        spans = np.arange(len(parts)) + np.array([[0], [1]])
        center_hz = math.inf
        if detail:
            center_hz = detail.spectra.center_hz
            step_hz = detail.spectra.rate_hz / len(detail.shape)
            bins = np.ceil((np.array((low_hz, high_hz)) - center_hz) / step_hz).astype(np.intp)
            bins[1] = np.maximum(bins[1], bins[0] + 1)
            edges_hz = center_hz + step_hz * (np.arange(bins.min(), bins.max() + 1) - 0.5)
            spans, low_hz, high_hz = bins - bins.min(), edges_hz[:-1], edges_hz[1:]
        return cls(window, parts, adjacent, spans, low_hz, high_hz, center_hz, per_channel)


@dataclass(frozen=True)
class Spectrogram:
    grid: Grid
    excess: Bins  # by row and cell: the power over the floor, minus 1
    on: Mask  # by row and part
    count: Floats  # by row and part: the independent samples in one cell, or 0
    masking: Floats
    """By row and part: the excess up to which a signal could go unseen. It is usually 0, but
    infinite where nothing was measured, and high where the receiver's artefacts dominate."""
    times_s: Floats  # two rows: the start of each row, and its end
    shape: Bins  # by cell: the floor relative to its level
    density: Floats  # by row: the absolute level of the floor in 1 Hz, or NaN
    receivers: Indexes  # by row


def _row_times(chunks: Sequence[Chunk]) -> Floats:
    """Returns each row's start and end. Looks that reached the host together are moved apart."""
    first, limit_s = sum(len(chunk.on) for chunk in chunks), math.inf
    times_s = np.empty((2, first))
    for chunk in reversed(chunks):
        limit_s = min(chunk.start_s, limit_s - len(chunk.on) * chunk.block_s)
        rows = slice(first - len(chunk.on), first)
        first = rows.start
        times_s[0, rows] = starts_s = limit_s + chunk.block_s * np.arange(len(chunk.on))
        times_s[1, rows] = starts_s + chunk.block_s
    return times_s


def assemble(whole: Grid, chunks: Sequence[Chunk], level_scale: LevelScale | None) -> Spectrogram:
    """Joins chunks, which may be of several tunings and have something on, into a tile."""
    order, on = whole.parts - whole.parts.min(), np.concatenate([chunk.on for chunk in chunks])
    busy = np.logical_or.reduce(on)[order].nonzero()[0]
    first, stop = (
        max(busy.item(0) - MARGIN_PARTS, 0),
        min(busy.item(-1) + 1 + MARGIN_PARTS, len(order)),
    )
    grid, order = whole.cropped(first, stop), order[first:stop]
    arrays = [
        [x[c.blocks] for x in (c.reading.energy, c.reading.min_energy, c.reading.count)]
        for c in chunks
    ]
    energy, min_energy, count = (
        np.concatenate(x).take(order, 1) for x in zip(*arrays, strict=True)
    )
    on, levels, masking = range_levels(on.take(order, 1), energy, min_energy, count)

    shape, density = np.ones(len(grid.low_hz), np.float32), np.empty(len(on))
    excess, first = np.empty((len(on), len(shape)), np.float32), 0
    for _, group in itertools.groupby(chunks, _layout):
        alike = list(group)
        rows = slice(first, first := first + sum(len(chunk.on) for chunk in alike))
        if detail := (reading := alike[0].reading).detail:
            floors = _copy_bins(grid, alike, detail, excess[rows], shape)
            _restore_dc(grid, detail, excess[rows], levels[rows], on[rows])
            count[rows] = detail.spectra.frames * detail.spectra.samples_per_bin
            density[rows] = floors * (level_scale.density(reading) if level_scale else math.nan)
        else:
            excess[rows], density[rows] = levels[rows] if len(order) == len(shape) else 0, math.nan
    if np.count_nonzero(is_masked := masking > 0):
        count[is_masked] = 0
        excess = fill_unseen(excess, levels, is_masked & ~grid.widened(on), grid.spans)
    receivers = np.array([c.reading.receiver for c in chunks]).repeat([len(c.on) for c in chunks])
    return Spectrogram(
        grid, excess, on, count, masking, _row_times(chunks), shape, density, receivers
    )


def _layout(chunk: Chunk) -> Hashable:
    """Chunks for which this is equal have the same bins, floor shape and scale."""
    reading, detail = chunk.reading, chunk.reading.detail
    bins = detail and (id(detail.shape), detail.spectra.frames, detail.spectra.samples_per_bin)
    return reading.receiver, reading.tuning, bins


def _copy_bins(
    grid: Grid, chunks: list[Chunk], detail: BinDetail, excess: Bins, shape: Bins
) -> Floats:
    """Writes these chunks' cells into `excess` and `shape`. Returns each row's floor."""
    spectra, size = detail.spectra, len(detail.shape)
    offsets = (grid.low_hz + grid.high_hz - 2 * spectra.center_hz) * (size / 2 / spectra.rate_hz)
    bins = np.minimum(np.maximum(np.rint(offsets).astype(np.intp) + size // 2, 0), size - 1)
    shape[:] = detail.shape[bins]
    floors, first = np.empty(len(excess)), 0
    for chunk in chunks:
        one, blocks = chunk.reading.detail or detail, chunk.blocks
        rows = slice(first, first := first + len(chunk.on))
        # A floor that clipping has lowered must not make a signal seem stronger.
        noise = np.ones(len(chunk.on)) if one.compression is None else one.compression[blocks]
        floors[rows] = one.floors[blocks] / noise
        power = one.spectra.power[blocks]
        write_excess(excess[rows], power, bins, shape, floors[rows] * spectra.frames, noise)
    fill_cut(excess, spectra.bin_weights[bins] == 0)  # the DC spike and known spurs
    return floors


def _restore_dc(grid: Grid, detail: BinDetail, excess: Bins, levels: Floats, on: Mask) -> None:
    """Puts back a burst on the DC spike, which is in its part's level but was cut from the bins."""
    if not grid.low_hz.item(0) < detail.spectra.center_hz <= grid.high_hz.item(-1):
        return
    center = grid.high_hz.searchsorted(detail.spectra.center_hz)
    for part in ((grid.spans[0] <= center) & (center < grid.spans[1])).nonzero()[0][:1].tolist():
        if np.count_nonzero(on[:, part]):
            cells = excess[:, slice(*grid.spans[:, part].tolist())]
            lost = levels[:, part] * cells.shape[1] - 2 * np.maximum(cells.sum(axis=1), 0)
            excess[:, center] += np.maximum(lost, 0) * on[:, part]
