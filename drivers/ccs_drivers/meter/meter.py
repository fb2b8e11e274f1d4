"""From blocks of IQ to the energy in each range, less what the receiver made itself.

The DC spike, calibrated spurs and the skirt of a stronger neighbour are cut out bin by bin, and
the rest of a channel speaks for it. An image and clipping cannot be cut out, so the look says how
large they could be. Short looks that are alike are measured together, each as a row.
"""

import itertools
import math
import sys
from collections.abc import Hashable, Sequence

import numpy as np
from msgspec import Struct, field

from ccs_drivers.meter.clipping import ClipDetector, Extremes, extremes
from ccs_drivers.meter.frames import EDGE_SLACK, USABLE, fft_size, frames_per_block
from ccs_drivers.receiver import Look, LookSize, PendingLook, Spectra, Spike, Tuning
from ccs_drivers.source import IqBlock, ReceiverInfo
from ccs_dsp import blanker, leakage
from ccs_dsp.arrays import Bins, Edges, Floats, Samples, range_sums
from ccs_dsp.iq_image import FAINT, WORST, image_energy
from ccs_dsp.periodogram import BLACKMAN_HARRIS, HANN, Taper, make_taper, periodogram

SEGMENTS = 32
"""The rough floor is the level of one of the lowest of so many pieces of the span."""
HANN_RANGE = 3e3
"""A bin this far over the floor leaks too much through a Hann taper."""
SPILLS_FROM = 4.0
"""Bins this far over the floor spill enough into the next channel to matter."""
GAP = 4.0
"""A range that is this far under the rough floor is a gap between signals, and is its own floor."""
WANDER = 1e-4
"""A real DC spike is this share of the rate wide, on each side."""


class EnergyMeter:
    """Measures one tuning."""

    def __init__(
        self,
        info: ReceiverInfo,
        tuning: Tuning,
        clip_detector: ClipDetector | None = None,
        flat_hz: float = 0.0,
    ) -> None:
        """`flat_hz` is the span that gives the floor, where that is more than one tuning hears."""
        self.rate_hz = info.sample_rate_hz
        self.tuning = tuning
        self.clip_detector = clip_detector or ClipDetector(info.clip_level, certain=True)
        self._widths_hz = tuning.widths_hz
        self.size = fft_size(self.rate_hz, np.minimum.reduce(self._widths_hz).item())
        self.flat_hz = flat_hz or (info.span_hz if info.live else USABLE * self.rate_hz)
        self.terms: tuple[float, ...] = HANN
        self._unfinished: Samples | None = None
        """The end of the last block, which the first frame of the next takes in."""

    def samples_for(self, ask: LookSize) -> int:
        """The length of block that gives what is asked."""
        taper, bin_hz = make_taper(self.terms, self.size, True), self.rate_hz / self.size
        cut_hz = bin_hz * (2 * _dc_bins(taper) + 2)  # the DC spike, and rounding to bins
        per_hz = np.maximum.reduce(ask.count / (self._widths_hz - cut_hz)).item()
        frames = max(1, math.ceil(per_hz * bin_hz * taper.bins_per_sample))
        frames = max(frames, math.ceil(ask.seconds * self.rate_hz / taper.hop - 1e-6))
        if ask.split:
            frames += -frames % frames_per_block(self.rate_hz, self.size)
        return self.size + (frames - 1) * taper.hop

    def acquire(self, block: IqBlock, split: bool, overlap: bool = True) -> "Acquisition":
        """Frames that overlap get twice the evidence from the samples, for twice the work."""
        run, frames = np.ascontiguousarray(block.samples, np.complex64), sys.maxsize
        before, self._unfinished = self._unfinished, None
        if split:
            if block.gapless and before is not None:
                run = np.concatenate((before, run))  # a burst may lie on the join
            frames, hop = frames_per_block(self.rate_hz, self.size), self.size // 2
            whole = len(run) // hop - 1
            self._unfinished = run[hop * (whole - whole % frames or whole) :]
        return Acquisition(self, block, run, frames, split, overlap, len(run) - len(block.samples))

    def measure(self, block: IqBlock, split: bool) -> Look:
        return self.acquire(block, split)()


class Acquisition(Struct):
    """Samples in hand: a `PendingLook` that can be measured together with others."""

    meter: EnergyMeter
    block: IqBlock
    run: Samples
    frames: int
    """The most in a block."""
    split: bool
    overlap: bool
    earlier: int
    """How many samples of the run are the last look's."""
    early: "Raw | None" = None
    searched: list[slice] = field(default_factory=list)
    blanked: list[blanker.Click] = field(default_factory=list)
    """The stretches of the run that were searched for clicks, and what was found."""

    def __call__(self) -> Look:
        return _measure([self])[0]

    def begin(self) -> None:
        """Does the half of the work that depends on no earlier look, so any thread may."""
        self.early = _raw([self], make_taper(self.meter.terms, self.meter.size, self.overlap))


class Raw(Struct, frozen=True):
    """What the samples alone give. Each array has a row for each look."""

    taper: Taper
    frames: int
    power: Bins
    """By block and bin, with the DC spike cut out."""
    total: Bins
    loudest: Bins
    """Its sum and its greatest, over the blocks."""
    dc: Floats
    constants: Bins
    extremes: list[Extremes]
    suspects: list[list[slice]]
    """The stretches of samples that may hold a click."""


def _raw(acquisitions: Sequence[Acquisition], taper: Taper) -> Raw:
    size, runs = taper.size, acquisitions[0].run[None]
    if (
        len(acquisitions) > 1
    ):  # NumPy would hand the interpreter over for each, and wait to get it back
        joined = b"".join([acquisition.run.data for acquisition in acquisitions])
        runs = np.frombuffer(joined, np.complex64).reshape(len(acquisitions), -1)
    ends = extremes(runs.view(np.float32))
    rows, frames, constants = periodogram(runs, taper, acquisitions[0].frames)
    power, middle = rows.reshape(len(acquisitions), -1, size), _middle(taper)
    for row, acquisition in enumerate(acquisitions):
        if acquisition.block.reference and acquisition.block.reference.shape:
            shape = _stretch(acquisition.block.reference.shape, size)
            power[row] /= shape
            constants[row] /= shape[size // 2]
    dc = power[..., middle].sum(axis=2, dtype=np.float64)
    power[..., middle] = 0
    total, loudest = (
        (power.sum(axis=1), power.max(axis=1)) if len(rows) > len(acquisitions) else (rows, rows)
    )
    if power.shape[1] >= blanker.LEAST_BLOCKS:
        suspects = [_suspect_stretches(blocks, frames, taper) for blocks in power]
    else:
        means = (total.sum(axis=1) + dc.sum(axis=1)) / (power[0].size * frames)
        has_crest = np.square(ends).max(axis=1) > blanker.CREST * means
        suspects = [
            [slice(0, len(acquisitions[0].run))] if crest else [] for crest in has_crest.tolist()
        ]
    return Raw(taper, frames, power, total, loudest, dc, constants, ends, suspects)


def _suspect_stretches(power: Bins, frames: int, taper: Taper) -> list[slice]:
    count, step = frames * taper.size / taper.bins_per_sample, frames * taper.hop
    starts = (block * step for block in blanker.suspect_blocks(power, count))
    return [slice(start, start + step + taper.size - taper.hop) for start in starts]


def _blank(acquisition: Acquisition, stretches: list[slice]) -> bool:
    """Replaces the clicks in those that it has not searched before. True if there were any."""
    if not (fresh := [stretch for stretch in stretches if stretch not in acquisition.searched]):
        return False
    acquisition.run = acquisition.run.copy()  # the samples that are saved stay as they were
    found = blanker.blank(acquisition.run, fresh)
    acquisition.searched, acquisition.blanked = (
        acquisition.searched + fresh,
        sorted(acquisition.blanked + found),
    )
    return bool(found)


def measure_all(pending_looks: Sequence[PendingLook]) -> list[Look]:
    looks: dict[int, Look] = {}
    alike: dict[Hashable, list[tuple[int, Acquisition]]] = {}
    for index, acquisition in enumerate(pending_looks):
        if isinstance(acquisition, Acquisition) and not acquisition.split:
            meter = acquisition.meter
            key = (
                len(acquisition.block.samples),
                acquisition.overlap,
                meter.size,
                meter.terms,
                meter.flat_hz,
            )
            alike.setdefault(key, []).append((index, acquisition))
        else:
            looks[index] = acquisition()
    for group in alike.values():
        indexes, acquisitions = zip(*group, strict=True)
        looks.update(zip(indexes, _measure(acquisitions), strict=True))
    return [looks[index] for index in range(len(pending_looks))]


def _measure(acquisitions: Sequence[Acquisition]) -> list[Look]:
    """One split look, or any number of whole ones that are alike."""
    first, early, acquisitions[0].early = acquisitions[0].meter, acquisitions[0].early, None
    size, taper = first.size, make_taper(first.terms, first.size, acquisitions[0].overlap)
    raw = (
        early
        if early and early.taper is taper and len(acquisitions) == 1
        else _raw(acquisitions, taper)
    )
    while sum(map(_blank, acquisitions, raw.suspects)):  # a loud click hides those near it
        raw = _raw(acquisitions, taper)
    power, total, loudest, frames = raw.power, raw.total, raw.loudest, raw.frames
    blocks, worth = power.shape[1], 1 / taper.bins_per_sample
    reach, middle = _dc_bins(taper), _middle(taper)
    keep = np.full((len(acquisitions), size), worth, np.float32)
    keep[:, middle] = 0
    quiets = _quiet(total, first) / blocks
    besides = total[:, size // 2 - 4 * reach - 3 : size // 2 + 4 * reach + 4].sum(axis=1)
    edges, ends = _edges(acquisitions, taper.skirt_bins)
    # The loudest of many blocks of noise is well over the floor by itself.
    spilling = SPILLS_FROM + 2 * math.log(blocks) / frames
    peaks = loudest.max(axis=1).tolist()
    sizes = np.diff(ends)
    starts, floors = np.repeat(size * np.arange(len(acquisitions)), sizes), np.repeat(quiets, sizes)
    means = range_sums(total.ravel(), edges + starts) / (
        blocks * np.maximum(edges[1] - edges[0], 1)
    )
    np.copyto(floors, means, where=(means > 0) & (GAP * means < floors))
    leasts = np.minimum.reduceat(floors, ends[:-1]).tolist()
    for row, (acquisition, quiet, peak) in enumerate(
        zip(acquisitions, quiets.tolist(), peaks, strict=True)
    ):
        for spur in acquisition.block.reference.spurs if acquisition.block.reference else ():
            at = size // 2 + round(spur.offset_hz / first.rate_hz * size)
            leakage.cut_spur(at, spur.power * size * frames, quiet, keep[row], power[row], taper)
        if peak > spilling * leasts[row]:
            own = slice(*ends[row : row + 2])
            edges[:, own] = leakage.without_skirts(
                edges[:, own], loudest[row], middle, spilling * floors[own], taper.skirt_bins
            )
    in_rows = edges + starts
    energies = worth * range_sums(power.reshape(blocks, -1), in_rows)
    counts = frames * range_sums(keep.ravel(), in_rows)

    looks = []
    summaries = (values.tolist() for values in (quiets, raw.dc.sum(axis=1), raw.constants, besides))
    for row, (acquisition, ends_of_run, peak, quiet, whole, constant, beside) in enumerate(
        zip(acquisitions, raw.extremes, peaks, *summaries, strict=True)
    ):
        meter, block, run, own = (
            acquisition.meter,
            acquisition.block,
            acquisition.run,
            slice(*ends[row : row + 2]),
        )
        energy, count = energies[:, own], counts[own]
        heard_s = len(block.samples) / meter.rate_hz
        end_s = None if block.start_s is None else block.start_s + heard_s
        drops_out = blocks > 1 and not raw.dc[row].all()  # only a block of zeros has none
        if drops_out or not (quiet > 0 and peak + whole < math.inf):
            nothing = np.zeros(len(count))
            looks.append(Look(nothing[None], nothing, heard_s, end_s))
            continue
        if peak > HANN_RANGE * quiet and taper.dc_bins < len(BLACKMAN_HARRIS) - 1:
            meter.terms = BLACKMAN_HARRIS
            looks.append(acquisition())
            continue
        headroom, distortion = meter.clip_detector.distortion(
            run, ends_of_run, blocks, frames * taper.hop, size - taper.hop
        )
        image = None
        if peak * WORST > FAINT * quiet * spilling / SPILLS_FROM:
            # Clipping, or a higher gain, in some blocks must not hide an image in the others.
            least = _quiet(power[row, power[row].sum(axis=1).argmin(), None], meter).item()
            noise = min(least, quiet) / frames * count
            mirrored = worth * range_sums(power[row], size + 1 - edges[::-1, own])
            image = image_energy(
                run, taper, edges[:, own], energy - noise, mirrored, noise, distortion
            )
        scale, varying = frames * blocks * size, whole - constant
        spectra = Spectra(
            block.center_hz,
            meter.rate_hz,
            meter.flat_hz,
            power[row],
            frames,
            keep[row],
            worth,
            edges[:, own],
            raw.dc[row],
            (
                Spike(whole / scale, whole > 1.5 * beside),
                Spike(varying / scale, varying > 1.5 * beside),
            ),
            quiet / frames,
            headroom,
            distortion,
        )
        floor = block.reference.floor if block.reference else None
        how = block.gapless, block, run, acquisition.split
        clicks_s = [
            (at - acquisition.earlier) / meter.rate_hz
            for at, stands_out in acquisition.blanked
            if stands_out and at >= acquisition.earlier
        ]
        looks.append(Look(energy, count, heard_s, end_s, floor, spectra, image, *how, clicks_s))
    return looks


def _dc_bins(taper: Taper) -> int:
    """How many to cut on each side."""
    return max(taper.dc_bins, round(WANDER * taper.size))


def _middle(taper: Taper) -> slice:
    return slice(taper.size // 2 - _dc_bins(taper), taper.size // 2 + _dc_bins(taper) + 1)


def _quiet(power: Bins, meter: EnergyMeter) -> Bins:
    """A rough floor for each row."""
    step = int(meter.flat_hz / meter.rate_hz * meter.size / SEGMENTS) or 1
    first = (meter.size - step * SEGMENTS) // 2
    segments = power[:, first : first + step * SEGMENTS].reshape(-1, SEGMENTS, step).sum(axis=2)
    segments.sort()
    quiet: Bins = segments[:, SEGMENTS // 10] / step
    return quiet


def _edges(acquisitions: Sequence[Acquisition], margin: int) -> tuple[Edges, list[int]]:
    """The bins of all their ranges, and where each one's begin. One outside the span gets none."""
    meter, tunings = (
        acquisitions[0].meter,
        [acquisition.meter.tuning for acquisition in acquisitions],
    )
    sizes = [len(tuning.low_hz) for tuning in tunings]
    ends = list(itertools.accumulate(sizes, initial=0))
    offsets_hz = np.concatenate([tuning.heard_hz for tuning in tunings], axis=1)
    offsets_hz -= np.repeat([acquisition.block.center_hz for acquisition in acquisitions], sizes)
    heard = np.abs(offsets_hz).max(axis=0) <= meter.flat_hz * (0.5 + 2 * EDGE_SLACK)
    for tuning, end in zip(tunings, ends[1:], strict=True):
        if tuning.guards:
            heard[end - tuning.guards : end] = True
    edges = np.ceil(offsets_hz * heard / (meter.rate_hz / meter.size)).astype(np.intp)
    edges += meter.size // 2
    return np.minimum(np.maximum(edges, margin), meter.size - margin - 1), ends


def _stretch(shape: tuple[float, ...], size: int) -> Bins:
    centers = (np.arange(len(shape)) + 0.5) * size / len(shape)
    return np.interp(np.arange(size), centers, shape).astype(np.float32)
