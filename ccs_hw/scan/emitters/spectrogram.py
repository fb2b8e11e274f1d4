"""An interval of one window as arrays, with a row for each block and a column for each part."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ccs_dsp.arrays import Floats, Indexes, Mask, Samples
from ccs_hw.scan.detect.thresholds import LevelScale
from ccs_hw.scan.emitters.spectrum import EmitterSpectrum
from ccs_hw.scan.noise.reading import BinDetail, Reading
from ccs_hw.scan.plan.plan import Plan


class Chunk(Struct, frozen=True, gc=False):
    """Successive blocks of one reading. `on` marks the cells in which a signal is detected."""

    energy: Floats
    count: Floats
    on: Mask
    min_energy: Floats
    start_s: float
    block_s: float
    reading: Reading | None  # None once only the levels are needed
    first: int = 0  # the index of its first block in the reading

    @property
    def rows(self) -> int:
        return len(self.on)

    @property
    def blocks(self) -> slice:
        return slice(self.first, self.first + self.rows)

    @property
    def end_s(self) -> float:
        return self.start_s + self.rows * self.block_s

    @property
    def samples(self) -> int:
        iq = self.reading and self.reading.iq
        return len(iq.samples) * self.rows // len(self.reading.count) if iq and self.reading else 0

    @property
    def compression(self) -> Floats:
        """As in `BinDetail`. A floor lowered by clipping must not make a signal seem stronger."""
        detail = self.reading and self.reading.detail
        if not detail or detail.compression is None:
            return np.ones(self.rows)
        return detail.compression[self.blocks]

    @property
    def clipped(self) -> Mask:
        detail = self.reading and self.reading.detail
        if not detail or detail.spectra.distortion is None:
            return np.zeros(self.rows, bool)
        return detail.spectra.distortion[self.blocks] > 0

    def without_samples(self) -> "Chunk":
        return replace(self, reading=None)

    def cut(self, first: int, last: int) -> "Chunk":
        rows, start_s = slice(first, last), self.start_s + first * self.block_s
        arrays = self.energy[rows], self.count[rows], self.on[rows], self.min_energy[rows]
        return Chunk(*arrays, start_s, self.block_s, self.reading, self.first + first)


def rows_of(chunks: Sequence[Chunk], first: int, last: int) -> list[Chunk]:
    selected = []
    for chunk in chunks:
        if first < chunk.rows and last > 0 and first < last:
            whole = first <= 0 and last >= chunk.rows
            selected.append(chunk if whole else chunk.cut(max(first, 0), last))
        first, last = first - chunk.rows, last - chunk.rows
    return selected


class Spectrogram:
    """Columns are in order of frequency. The rows outside `body` are only context for edges."""

    def __init__(
        self,
        plan: Plan,
        window: int,
        chunks: Sequence[Chunk],
        body: slice,
        level_scale: LevelScale | None,
    ) -> None:
        self.window, self.body, self._chunks, self._level_scale = window, body, chunks, level_scale
        order = plan.low_hz[plan.parts(window)].argsort(kind="stable")
        self.parts: Indexes = plan.starts[window] + order
        self.low_hz, self.high_hz = plan.low_hz[self.parts], plan.high_hz[self.parts]
        self.touches = np.abs(self.low_hz[1:] - self.high_hz[:-1]) < 1e-3
        energy = np.concatenate([chunk.energy for chunk in chunks])
        count = np.concatenate([chunk.count for chunk in chunks])
        on = np.concatenate([chunk.on for chunk in chunks])
        if (order[1:] < order[:-1]).any():
            energy, count, on = energy[:, order], count[:, order], on[:, order]
        self.count: Floats = count
        self.on: Mask = on
        self.excess: Floats = (energy - count) / np.maximum(count, 1e-9)
        """The power in units of the noise floor, minus 1. It is 0 where nothing was measured."""
        if any(
            chunk.compression.min() < 1 for chunk in chunks if chunk.min_energy is not chunk.energy
        ):
            self.excess *= np.concatenate([chunk.compression for chunk in chunks])[:, None]
        self._energy, self._lower_bound = energy, None
        self.hidden: Mask = count == 0
        """Where a signal could go undetected: not measured, or dominated by receiver artefacts."""
        if any(s.reading and s.reading.min_energy is not s.reading.energy for s in chunks):
            self._lower_bound = np.concatenate([chunk.min_energy for chunk in chunks])[:, order]
            self.hidden |= ~on & (2 * self._lower_bound < energy)
        sizes = [chunk.rows for chunk in chunks]
        self._firsts = np.cumsum([0, *sizes])
        self._chunk_of = np.repeat(np.arange(len(chunks)), sizes)
        self.lengths_s: Floats = np.array([chunk.block_s for chunk in chunks])[self._chunk_of]
        places = np.arange(len(on)) - self._firsts[self._chunk_of]
        starts_s = np.array([chunk.start_s for chunk in chunks])[self._chunk_of]
        self.starts_s: Floats = starts_s + places * self.lengths_s
        self.ends_s: Floats = self.starts_s + self.lengths_s

    @cached_property
    def clipped(self) -> Mask:
        return np.concatenate([chunk.clipped for chunk in self._chunks])

    def receiver(self, row: int) -> int:
        reading = self._chunks[self._chunk_of[row]].reading
        return reading.receiver if reading else 0

    def trusted_share(self, rows: Indexes, columns: slice) -> Floats:
        """Returns the share of each column's excess that cannot be a receiver artefact."""
        if self._lower_bound is None:
            return np.ones(columns.stop - columns.start)
        count = self.count[rows, columns]
        whole = (self._energy[rows, columns] - count).sum(axis=0)
        trusted = (self._lower_bound[rows, columns] - count).sum(axis=0)
        shares: Floats = np.where(whole > 0, trusted / np.maximum(whole, 1e-9), 1).clip(0, 1)
        return shares

    def spectrum(self, rows: Indexes, columns: slice) -> EmitterSpectrum:
        """Returns the mean of some rows, by FFT bin if there are bins and otherwise by part."""
        low_hz, high_hz = float(self.low_hz[columns.start]), float(self.high_hz[columns.stop - 1])
        counts = self.count[rows, columns]
        totals = counts.sum(axis=0)
        means = (self.excess[rows, columns] * counts).sum(axis=0) / np.maximum(totals, 1e-9)
        widths_hz = self.high_hz[columns] - self.low_hz[columns]
        per_hz, seconds = float((totals / widths_hz).max()), float(self.lengths_s[rows].sum())
        if not (found := self._mean_bins(rows, low_hz, high_hz)):
            cells = round((high_hz - low_hz) / float(np.median(widths_hz)))
            step_hz = (high_hz - low_hz) / cells
            owners = self.high_hz[columns].searchsorted(low_hz + step_hz * (np.arange(cells) + 0.5))
            count = max(per_hz * step_hz, 1e-3)
            return EmitterSpectrum(low_hz, step_hz, means[owners], count, seconds, math.nan)
        low_hz, step_hz, excess, density, center_hz = found
        count = max(per_hz * step_hz, 1e-3)
        spectrum = EmitterSpectrum(low_hz, step_hz, excess, count, seconds, density)
        # A carrier at the centre frequency is in its part's energy, but was cut from the bins.
        middle = int(self.high_hz[columns].searchsorted(center_hz))
        if middle < len(means) and low_hz < center_hz < spectrum.high_hz:
            column = columns.start + middle
            seen = spectrum.mean_in(self.low_hz[column], self.high_hz[column])
            if means[middle] > 2 * max(seen, 1):
                lost = (means[middle] - seen) * totals[middle] / spectrum.count
                excess[int((center_hz - low_hz) / step_hz)] += lost
        return spectrum

    def profile(self, rows: slice, low_hz: float, high_hz: float) -> Floats | None:
        """Returns each row's mean excess in a range that may be narrower than a part."""
        pieces = []
        for chunk in rows_of(self._chunks, rows.start, rows.stop):
            if not chunk.reading or not (detail := chunk.reading.detail):
                return None
            bins = _bins_of(detail, low_hz, high_hz)
            power = detail.spectra.power[chunk.blocks, bins] @ (1 / detail.shape[bins])
            level = power / (detail.floors[chunk.blocks] * detail.spectra.frames)
            pieces.append(level / max(bins.stop - bins.start, 1) - 1)
        return np.concatenate(pieces)

    def samples(self, rows: slice, limit: int) -> tuple[Samples, float, float] | None:
        """Returns gapless IQ from the middle of some rows, with its centre frequency and rate."""
        row = (rows.start + rows.stop - 1) // 2
        middle = int(self._chunk_of[row])
        reading = self._chunks[middle].reading
        if not reading or not reading.iq or not reading.detail:
            return None
        rate_hz = reading.detail.spectra.rate_hz
        middle_s, half_s = (self.starts_s[row] + self.ends_s[row]) / 2, limit / rate_hz / 2
        start_s = max(self.starts_s[rows.start], middle_s - half_s)
        end_s = min(self.ends_s[rows.stop - 1], middle_s + half_s)
        run = [reading]
        for chunk in self._chunks[middle + 1 :]:
            if chunk.start_s >= end_s or not _follows(chunk.reading, run[-1]):
                break
            run += [chunk.reading] if chunk.reading and chunk.reading is not run[-1] else []
        for chunk in reversed(self._chunks[:middle]):
            if chunk.end_s <= start_s or not _follows(run[0], chunk.reading):
                break
            run[:0] = [chunk.reading] if chunk.reading and chunk.reading is not run[0] else []
        pieces = []
        for one in run:
            first, last = (max(round((s - one.start_s) * rate_hz), 0) for s in (start_s, end_s))
            pieces += [one.iq.samples[first:last]] if one.iq else []
        return np.concatenate(pieces), reading.iq.center_hz, rate_hz

    def _best_chunks(self, rows: Indexes) -> list[int]:
        """Returns one tuning's chunks. It prefers revised looks, then low gain, then more rows."""
        groups: dict[tuple[bool, float, float, float], list[int]] = {}
        counts = np.bincount(self._chunk_of[rows]).tolist()
        for index in itertools.compress(range(len(counts)), counts):
            reading = self._chunks[index].reading
            if reading and reading.detail:
                spectra, attenuation_db = reading.detail.spectra, reading.tuning.attenuation_db
                key = reading.revises, attenuation_db, spectra.center_hz, spectra.rate_hz
                groups.setdefault(key, []).append(index)
        sizes = {key: sum(counts[index] for index in group) for key, group in groups.items()}
        return groups[max(groups, key=lambda key: (key[:2], sizes[key]))] if groups else []

    def _mean_bins(
        self, rows: Indexes, low_hz: float, high_hz: float
    ) -> tuple[float, float, Floats, float, float] | None:
        """Returns the low edge, step, excess and noise density of the bins, and their tuning."""
        if not (indexes := self._best_chunks(rows)):
            return None
        weights = np.zeros(len(self.on), np.float32)
        weights[rows] = 1
        latest = self._chunks[indexes[-1]].reading
        assert latest and latest.detail
        spectra, shape = latest.detail.spectra, latest.detail.shape
        bins = _bins_of(latest.detail, low_hz, high_hz)
        if bins.stop - bins.start < 2:
            return None
        total, frames, floors, noise = np.zeros(bins.stop - bins.start), 0.0, 0.0, 0.0
        for index in indexes:
            chunk = self._chunks[index]
            assert chunk.reading and chunk.reading.detail
            detail, compression = chunk.reading.detail, chunk.compression
            weight = weights[self._firsts[index] : self._firsts[index + 1]]
            block_floors = detail.floors[chunk.blocks] / compression
            total += (weight / block_floors).astype("f4") @ detail.spectra.power[chunk.blocks, bins]
            frames += detail.spectra.frames * float(weight.sum())
            floors += detail.spectra.frames * float(weight @ block_floors)
            noise += detail.spectra.frames * float(weight @ compression)
        excess = (total / shape[bins] - noise) / frames
        if (cut := spectra.bin_weights[bins] == 0).any():
            kept = np.flatnonzero(~cut)
            if not len(kept):
                return None
            excess[cut] = np.interp(np.flatnonzero(cut), kept, excess[kept])
        # A strong signal does not have the floor's shape, such as its peak at the centre.
        strong = np.maximum(excess, 0)
        usual = float(np.average(shape[bins], weights=strong + 1e-9))
        gains = (shape[bins] / usual) ** (strong / (strong + 1))
        excess *= gains
        step_hz = spectra.rate_hz / len(shape)
        low_hz = spectra.center_hz + (bins.start - (len(shape) + 1) / 2) * step_hz
        gain = usual * floors / frames
        density = gain * self._level_scale.density(latest) if self._level_scale else math.nan
        return low_hz, step_hz, excess, density, spectra.center_hz


def _bins_of(detail: BinDetail, low_hz: float, high_hz: float) -> slice:
    spectra, size = detail.spectra, len(detail.shape)
    edges = ((hz - spectra.center_hz) / spectra.rate_hz * size for hz in (low_hz, high_hz))
    return slice(*(min(max(math.ceil(edge) + size // 2, 0), size) for edge in edges))


def _follows(later: Reading | None, earlier: Reading | None) -> bool:
    if not later or not earlier:
        return False
    return later is earlier or (later.gapless and later.tuning.is_like(earlier.tuning))
