"""Measures the energy of IQ samples in each frequency range: the front end of an energy detector.

`_measure` makes a `Look` in these steps. Short looks of equal size go through them as one batch.

1. Welch's periodogram gives the power in each block and bin, with clicks blanked.
2. Bins are excluded that hold the DC spike, a calibrated spur or a stronger neighbour's leakage.
3. The remaining bins of each range are summed, giving `Look.energy` and `Look.count`.
4. An IQ image and clipping cannot be excluded, so the look carries an upper bound on each.
"""

import itertools
import math
import sys
from collections.abc import Hashable, Sequence

import numpy as np
from msgspec import Struct, field

from ccs_drivers.meter.clipping import ClipDetector
from ccs_drivers.meter.frames import (
    EDGE_SLACK,
    USABLE,
    fft_size,
    frames_per_block,
    passband_fft_size,
)
from ccs_drivers.receiver import Look, LookSize, PendingLook, Spectra, Spike, Tuning
from ccs_drivers.source import IqBlock, ReceiverInfo
from ccs_dsp import blanker, leakage
from ccs_dsp.arrays import Bins, Edges, Floats, Samples, extremes, range_sums, summarise
from ccs_dsp.iq_image import MAX_IMAGE_RATIO, NEGLIGIBLE_IMAGE, image_energy
from ccs_dsp.periodogram import BLACKMAN_HARRIS, HANN, Taper, make_taper, periodogram, rough_floor

MAX_HANN_RANGE = 3e3  # a bin this many times the floor leaks too much through a Hann taper
LEAKAGE_THRESHOLD = 4.0
"""Bins this many times the floor leak enough into the next channel to matter."""
GAP_DEPTH = 4.0
"""A range this many times below the rough floor is a gap between signals, and is its own floor."""
DC_HALF_WIDTH = 1e-4  # a real DC spike extends this share of the sample rate to each side of 0 Hz
SPIKE_CONTRAST = 1.5
"""A DC spike is a peak if it has this many times the summed power of the bins beside it."""


class EnergyMeter:
    """Measures the looks of one tuning. `flat_hz` overrides the span that gives the noise floor."""

    def __init__(
        self,
        info: ReceiverInfo,
        tuning: Tuning,
        clip_detector: ClipDetector | None = None,
        flat_hz: float = 0.0,
    ) -> None:
        self.rate_hz = info.sample_rate_hz
        self.tuning = tuning
        self.clip_detector = clip_detector or ClipDetector(info.clip_level, certain=True)
        self._widths_hz = tuning.widths_hz
        self.size = fft_size(self.rate_hz, self._widths_hz.item(self._widths_hz.argmin()))
        self.flat_hz = flat_hz or (info.span_hz if info.live else USABLE * self.rate_hz)
        self.taper_terms: tuple[float, ...] = HANN
        self._tail: Samples | None = None
        """The end of the previous samples, which the next look's first frame overlaps."""

    def adapt(self, excerpts: Sequence[IqBlock], max_size: int = sys.maxsize) -> None:
        """Chooses with hindsight what would otherwise change part of the way through a recording.

        The frame must resolve the recorder's passband. The loudest excerpt sets the taper and shows
        the converter's rails.
        """
        self.size = max(self.size, min(passband_fft_size(excerpts), max_size))
        if usable := [one for one in excerpts if len(one.samples) >= self.size]:
            self.measure(max(usable, key=lambda one: np.vdot(one.samples, one.samples).real), True)
            self._tail = None

    def samples_for(self, look_size: LookSize) -> int:
        """Returns the number of IQ samples that give a look of the requested size."""
        taper, bin_hz = make_taper(self.taper_terms, self.size, True), self.rate_hz / self.size
        cut_hz = bin_hz * (2 * _dc_reach(taper) + 2)  # the DC spike, and rounding to bins
        per_hz = look_size.count / (self._widths_hz - cut_hz)
        frames = max(1, math.ceil(per_hz.item(per_hz.argmax()) * bin_hz * taper.bins_per_sample))
        frames = max(frames, math.ceil(look_size.seconds * self.rate_hz / taper.hop - 1e-6))
        if look_size.split:
            frames += -frames % frames_per_block(self.rate_hz, self.size)
        return self.size + (frames - 1) * taper.hop

    def prepare(self, block: IqBlock, split: bool, overlap: bool = True) -> "Acquisition":
        """Prepares a look. Overlapping frames give twice the evidence, for twice the work."""
        samples, frames = np.ascontiguousarray(block.samples, np.complex64), sys.maxsize
        tail, self._tail = self._tail, None
        if split:
            if block.gapless and tail is not None:
                samples = np.concatenate((tail, samples))  # a burst may lie on the join
            frames, hop = frames_per_block(self.rate_hz, self.size), self.size // 2
            available = len(samples) // hop - 1
            self._tail = samples[hop * (available - available % frames or available) :].copy()
        return Acquisition(self, block, samples, frames, split, overlap)

    def measure(self, block: IqBlock, split: bool) -> Look:
        return self.prepare(block, split)()


class Acquisition(Struct):
    """Samples that await measurement: a `PendingLook` that `measure_all` can batch."""

    meter: EnergyMeter
    block: IqBlock
    samples: Samples
    """The samples of `block`, after any tail of the previous look."""
    frames_per_block: int
    split: bool
    overlap: bool
    excerpts: Sequence[IqBlock] = ()
    searched: list[slice] = field(default_factory=list)
    """The stretches of `samples` that have been searched for `clicks`."""
    clicks: list[blanker.Click] = field(default_factory=list)

    def __call__(self) -> Look:
        return _measure([self])[0]

    def taper(self) -> Taper:
        return make_taper(self.meter.taper_terms, self.meter.size, self.overlap)

    def blank(self, stretches: list[slice]) -> bool:
        """Blanks clicks in the stretches not yet searched. Returns whether there were any."""
        if not (fresh := [stretch for stretch in stretches if stretch not in self.searched]):
            return False
        if np.may_share_memory(self.samples, self.block.samples):
            self.samples = self.samples.copy()  # the samples that are saved stay as they were
        found = blanker.blank(self.samples, fresh)
        self.searched, self.clicks = self.searched + fresh, sorted(self.clicks + found)
        return bool(found)


class _Periodograms(Struct, frozen=True):
    """The first index of each array and list is the look. See `Spectra` for the other indexes."""

    taper: Taper
    frames: int
    power: Bins
    total: Bins
    loudest: Bins
    """The sum and the maximum of `power` over its blocks."""
    bands: Floats
    """Its sums over sub-bands."""
    dc: Floats
    constant_dc: Floats
    extremes: Floats
    """The lowest and the highest I or Q value."""
    suspects: list[list[slice]]
    """The stretches of samples that may hold a click."""


def measure_all(pending_looks: Sequence[PendingLook]) -> list[Look]:
    """Measures the looks, batching those that are unsplit and have the same size."""
    looks: dict[int, Look] = {}
    batches: dict[Hashable, dict[int, Acquisition]] = {}
    for index, pending in enumerate(pending_looks):
        if isinstance(pending, Acquisition) and not pending.split:
            key = len(pending.samples), pending.taper(), pending.meter.flat_hz
            batches.setdefault(key, {})[index] = pending
        else:
            looks[index] = pending()
    for batch in batches.values():
        looks.update(zip(batch, _measure(list(batch.values())), strict=True))
    return [looks[index] for index in range(len(pending_looks))]


@np.errstate(invalid="ignore", over="ignore")  # a look that is not finite is dropped below
def _measure(batch: Sequence[Acquisition]) -> list[Look]:
    """Measures one split look, or any number of unsplit looks of the same size."""
    first, taper = batch[0], batch[0].taper()
    raw = _transform(batch, taper)
    while sum(map(Acquisition.blank, batch, raw.suspects)):  # a loud click masks those near it
        raw = _transform(batch, taper)

    size, frames, blocks = taper.size, raw.frames, raw.dc.shape[1]
    samples_per_bin = 1 / taper.bins_per_sample
    floors = rough_floor(raw.total, first.meter.flat_hz / first.meter.rate_hz) / blocks
    peaks, spikes = raw.loudest.max(axis=1).tolist(), _spikes(raw)
    # The loudest of many blocks of noise is well over the floor by itself.
    threshold = LEAKAGE_THRESHOLD + 2 * math.log(blocks) / frames
    bin_weights, edges, flat_edges, ranges = _select_bins(batch, raw, floors, peaks, threshold)
    energies = samples_per_bin * range_sums(raw.power.reshape(blocks, -1), flat_edges)
    counts = frames * range_sums(bin_weights.ravel(), flat_edges)

    looks, all_limits = [], raw.extremes.tolist()
    step, overhang = frames * taper.hop, size - taper.hop
    for row, (pending, floor, peak) in enumerate(zip(batch, floors.tolist(), peaks, strict=True)):
        meter, iq, samples = pending.meter, pending.block, pending.samples
        energy, count, limits = energies[:, ranges[row]], counts[ranges[row]], all_limits[row]
        heard_s = len(iq.samples) / meter.rate_hz
        end_s = None if iq.start_s is None else iq.start_s + heard_s
        drops_out = blocks > 1 and not raw.dc[row].all()  # only a block of zeros has no DC power
        is_finite = math.isfinite(peak + spikes[row][0].power + sum(limits))
        if drops_out or not (floor > 0 and is_finite):
            looks.append(Look(np.zeros((1, len(count))), np.zeros(len(count)), heard_s, end_s))
            continue
        if peak > MAX_HANN_RANGE * floor and taper.dc_bins < len(BLACKMAN_HARRIS) - 1:
            meter.taper_terms = BLACKMAN_HARRIS
            looks.append(pending())
            continue
        headroom, distortion = meter.clip_detector.check(samples, limits, blocks, step, overhang)
        spectra = Spectra(
            center_hz=iq.center_hz,
            rate_hz=meter.rate_hz,
            flat_hz=meter.flat_hz,
            power=raw.power[row],
            frames=frames,
            bin_weights=bin_weights[row],
            samples_per_bin=samples_per_bin,
            edges=edges[:, ranges[row]],
            dc=raw.dc[row],
            spikes=spikes[row],
            rough_floor=floor / frames,
            headroom=headroom,
            distortion=distortion,
        )
        image = None
        if peak * MAX_IMAGE_RATIO > NEGLIGIBLE_IMAGE * floor * threshold / LEAKAGE_THRESHOLD:
            image = _image(samples, taper, spectra, energy, count, raw.bands[row])
        tail = len(samples) - len(iq.samples)
        clicks_s = [(at - tail) / meter.rate_hz for at, big in pending.clicks if big and at >= tail]
        look = Look(
            energy=energy,
            count=count,
            heard_s=heard_s,
            end_s=end_s,
            floor=iq.reference.floor if iq.reference else None,
            spectra=spectra,
            image=image,
            gapless=iq.gapless,
            iq=iq,
            framed=samples,
            split=pending.split,
            clicks_s=clicks_s,
            excerpts=pending.excerpts,
        )
        looks.append(look)
    return looks


def _transform(batch: Sequence[Acquisition], taper: Taper) -> _Periodograms:
    """Computes periodograms, flattens them by any calibration, and cuts out the DC spike."""
    size, runs = taper.size, [pending.samples for pending in batch]
    limits = extremes(runs)
    rows, frames, constant_dc = periodogram(runs, taper, batch[0].frames_per_block)
    power, dc_bins = rows.reshape(len(batch), -1, size), _dc_bins(taper)
    for row, pending in enumerate(batch):
        if shape := pending.block.reference and pending.block.reference.shape:
            centers = (np.arange(len(shape)) + 0.5) * size / len(shape)
            gains = np.interp(np.arange(size), centers, shape).astype(np.float32)
            power[row] /= gains
            constant_dc[row] /= gains[size // 2]
    dc = power[..., dc_bins].sum(axis=2, dtype=np.float64)
    power[..., dc_bins] = 0
    total, loudest, bands = summarise(power, blanker.SUBBANDS)
    if power.shape[1] >= blanker.MIN_BLOCKS:
        suspects = [blanker.suspect_stretches(blocks, frames, taper) for blocks in bands]
    else:
        means = (bands.sum(axis=(1, 2)) + dc.sum(axis=1)) / (power[0].size * frames)
        has_crest = np.square(limits).max(axis=1) > blanker.CREST * means
        suspects = [[slice(0, len(runs[0]))] if crest else [] for crest in has_crest.tolist()]
    return _Periodograms(
        taper, frames, power, total, loudest, bands, dc, constant_dc, limits, suspects
    )


def _select_bins(
    batch: Sequence[Acquisition],
    raw: _Periodograms,
    floors: Floats,
    peaks: list[float],
    rise: float,
) -> tuple[Bins, Edges, Edges, list[slice]]:
    """Excludes calibrated spurs, and the leakage of bins that are `rise` times the floor.

    Returns each look's `bin_weights`, the edges of all ranges within their looks, the same edges
    within the flattened batch, and the slice of those ranges that belongs to each look.
    """
    taper, size, dc_bins = raw.taper, raw.taper.size, _dc_bins(raw.taper)
    bin_weights = np.full((len(batch), size), 1 / taper.bins_per_sample, np.float32)
    bin_weights[:, dc_bins] = 0
    edges, bounds = _range_edges(batch, taper.skirt_bins)
    ranges, sizes = list(map(slice, bounds, bounds[1:])), np.subtract(bounds[1:], bounds[:-1])
    starts, local = np.arange(0, size * len(batch), size).repeat(sizes), floors.repeat(sizes)
    cells = raw.power.shape[1] * np.maximum(edges[1] - edges[0], 1)
    means = range_sums(raw.total.ravel(), edges + starts) / cells
    np.copyto(local, means, where=(means > 0) & (GAP_DEPTH * means < local))
    lowest = np.minimum.reduceat(local, bounds[:-1]).tolist()
    for row, (pending, part) in enumerate(zip(batch, ranges, strict=True)):
        for spur in pending.block.reference.spurs if pending.block.reference else ():
            at = size // 2 + round(spur.offset_hz / pending.meter.rate_hz * size)
            usual = spur.power * size * raw.frames
            leakage.cut_spur(at, usual, floors.item(row), bin_weights[row], raw.power[row], taper)
        if peaks[row] > rise * lowest[row]:
            edges[:, part] = leakage.without_skirts(
                edges[:, part],
                raw.loudest[row],
                dc_bins.start,
                dc_bins.stop,
                rise * local[part],
                taper.skirt_bins,
            )
    return bin_weights, edges, edges + starts, ranges


def _range_edges(batch: Sequence[Acquisition], margin: int) -> tuple[Edges, list[int]]:
    """Returns the bins of all ranges (none if outside the span), and where each look's begin."""
    meter, tunings = batch[0].meter, [pending.meter.tuning for pending in batch]
    sizes = [len(tuning.low_hz) for tuning in tunings]
    bounds = list(itertools.accumulate(sizes, initial=0))
    offsets_hz = np.concatenate([tuning.heard_hz for tuning in tunings], axis=1)
    offsets_hz -= np.array([pending.block.center_hz for pending in batch]).repeat(sizes)
    in_span = np.abs(offsets_hz).max(axis=0) <= meter.flat_hz * (0.5 + 2 * EDGE_SLACK)
    for tuning, end in zip(tunings, bounds[1:], strict=True):
        if tuning.guards:
            in_span[end - tuning.guards : end] = True
    edges = np.ceil(offsets_hz * in_span / (meter.rate_hz / meter.size)).astype(np.intp)
    edges += meter.size // 2
    return np.minimum(np.maximum(edges, margin), meter.size - margin - 1), bounds


def _spikes(raw: _Periodograms) -> list[tuple[Spike, Spike]]:
    """Returns `Spectra.spikes` for each look."""
    size, reach = raw.taper.size, 4 * _dc_reach(raw.taper) + 3
    nearby = raw.total[:, size // 2 - reach : size // 2 + reach + 1].sum(axis=1).tolist()
    scale, dc = raw.frames * raw.dc.shape[1] * size, raw.dc.sum(axis=1).tolist()
    spikes = []
    for whole, constant, beside in zip(dc, raw.constant_dc.tolist(), nearby, strict=True):
        varying, peak = whole - constant, SPIKE_CONTRAST * beside
        spikes.append((Spike(whole / scale, whole > peak), Spike(varying / scale, varying > peak)))
    return spikes


def _image(
    samples: Samples, taper: Taper, spectra: Spectra, energy: Floats, count: Floats, bands: Floats
) -> Floats | None:
    """Uses the weakest block's noise, so that clipping or gain in the others masks no image."""
    power, edges = spectra.power, spectra.edges
    weakest = rough_floor(
        power[bands.sum(axis=1).argmin(), None], spectra.flat_hz / spectra.rate_hz
    )
    noise = min(weakest.item() / spectra.frames, spectra.rough_floor) * count
    mirrored = spectra.samples_per_bin * range_sums(power, taper.size + 1 - edges[::-1])
    return image_energy(samples, taper, edges, energy - noise, mirrored, noise, spectra.distortion)


def _dc_reach(taper: Taper) -> int:
    """Returns the number of bins to exclude on each side of 0 Hz."""
    return max(taper.dc_bins, round(DC_HALF_WIDTH * taper.size))


def _dc_bins(taper: Taper) -> slice:
    return slice(taper.size // 2 - _dc_reach(taper), taper.size // 2 + _dc_reach(taper) + 1)
