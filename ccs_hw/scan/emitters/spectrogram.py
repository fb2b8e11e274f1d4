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
from ccs_dsp.spectrogram import fill_unseen, write_excess
from ccs_hw.scan.detect.thresholds import LevelScale
from ccs_hw.scan.noise.reading import BinDetail, Reading
from ccs_hw.scan.plan.plan import Plan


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
        return self.spans[1] - self.spans[0]

    @cached_property
    def widths_hz(self) -> Floats:
        return self.high_hz - self.low_hz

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
    times_s, limit_s = [], math.inf
    for chunk in reversed(chunks):
        limit_s = min(chunk.start_s, limit_s - len(chunk.on) * chunk.block_s)
        starts_s = limit_s + chunk.block_s * np.arange(len(chunk.on))
        times_s.append((starts_s, starts_s + chunk.block_s))
    return np.concatenate(times_s[::-1], axis=1)


def assemble(grid: Grid, chunks: Sequence[Chunk], level_scale: LevelScale | None) -> Spectrogram:
    """Joins chunks, which may be of several tunings, into a tile."""
    order, sizes = grid.parts - grid.parts.min(), [len(chunk.on) for chunk in chunks]
    arrays = [
        (c.on, *(x[c.blocks] for x in (c.reading.energy, c.reading.min_energy, c.reading.count)))
        for c in chunks
    ]
    on, energy, min_energy, count = (
        np.concatenate(x).take(order, 1) for x in zip(*arrays, strict=True)
    )
    levels = energy / np.maximum(count, 1e-9) - 1
    masking = np.where(count > 0, levels.clip(1e-3) * (~on & (2 * min_energy < energy)), math.inf)
    on &= count > 0
    shape, density = np.ones(len(grid.low_hz), np.float32), np.full(len(on), math.nan)
    excess, first = np.empty((len(on), len(shape)), np.float32), 0
    for _, group in itertools.groupby(chunks, _layout):
        alike = list(group)
        rows = slice(first, first := first + sum(len(chunk.on) for chunk in alike))
        if detail := (reading := alike[0].reading).detail:
            floors = _copy_bins(grid, alike, detail, excess[rows], shape)
            _restore_dc(grid, detail, excess[rows], levels[rows] * on[rows])
            count[rows] = detail.spectra.frames * detail.spectra.samples_per_bin
            density[rows] = floors * (level_scale.density(reading) if level_scale else math.nan)
        else:
            excess[rows] = levels[rows] if len(order) == len(shape) else 0
    count[masking > 0] = 0
    if (is_unseen := (masking > 0) & ~grid.widened(on)).any():
        excess = fill_unseen(excess, levels, is_unseen, grid.spans)
    receivers = np.repeat([chunk.reading.receiver for chunk in chunks], sizes)
    times_s = _row_times(chunks)
    return Spectrogram(grid, excess, on, count, masking, times_s, shape, density, receivers)


def _layout(chunk: Chunk) -> Hashable:
    """Chunks for which this is equal have the same bins, floor shape and scale."""
    reading, detail = chunk.reading, chunk.reading.detail
    bins = detail and (id(detail.shape), detail.spectra.frames, detail.spectra.samples_per_bin)
    return reading.receiver, reading.tuning, bins


def _copy_bins(
    grid: Grid, chunks: list[Chunk], detail: BinDetail, excess: Bins, shape: Bins
) -> Floats:
    """Writes these chunks' cells into `excess` and `shape`. Returns the level of each row's floor.

    Bins that the meter cut out, the DC spike and known spurs, get the level of those beside them.
    """
    spectra, size = detail.spectra, len(detail.shape)
    offsets = ((grid.low_hz + grid.high_hz) / 2 - spectra.center_hz) / spectra.rate_hz
    bins = (np.rint(offsets * size).astype(np.intp) + size // 2).clip(0, size - 1)
    detail.shape.take(bins, out=shape)
    floors, first = np.empty(len(excess)), 0
    for chunk in chunks:
        one, blocks = chunk.reading.detail or detail, chunk.blocks
        rows = slice(first, first := first + len(chunk.on))
        # A floor that clipping has lowered must not make a signal seem stronger.
        noise = np.ones(len(chunk.on)) if one.compression is None else one.compression[blocks]
        floors[rows] = one.floors[blocks] / noise
        power = one.spectra.power[blocks]
        write_excess(excess[rows], power, bins, shape, floors[rows] * spectra.frames, noise)
    is_cut = spectra.bin_weights[bins] == 0
    if is_cut.any() and not is_cut.all():
        cut, kept = np.flatnonzero(is_cut), np.flatnonzero(~is_cut)
        beside = kept.take(kept.searchsorted(cut) + np.arange(-2, 2)[:, None], mode="clip")
        excess[:, cut] = excess[:, beside].mean(axis=1)
    return floors


def _restore_dc(grid: Grid, detail: BinDetail, excess: Bins, by_part: Floats) -> None:
    """Puts back a burst on the DC spike, which is in its part's level but was cut from the bins."""
    center = grid.high_hz.searchsorted(detail.spectra.center_hz)
    for part in np.flatnonzero((grid.spans[0] <= center) & (center < grid.spans[1]))[:1]:
        cells = excess[:, slice(*grid.spans[:, part])]
        lost = by_part[:, part] * cells.shape[1] - 2 * np.maximum(cells.sum(axis=1), 0)
        excess[:, center] += np.maximum(lost, 0)
