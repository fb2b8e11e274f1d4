"""From a block of IQ to the energy in each range, less what the receiver made itself.

The DC spike, calibrated spurs and the skirt of a stronger neighbour are cut out bin by bin, and
the rest of a channel speaks for it. An image cannot be cut out, so the look says how large it
could be.
"""

import math
import sys
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import InputError
from ccs_drivers.periodogram import BLACKMAN_HARRIS, HANN, Taper, make_taper, periodogram
from ccs_drivers.receiver import BLOCK_S, Ask, Floats, Look, Spectrum, Tuning
from ccs_drivers.source import IqBlock, ReceiverInfo, Spur
from ccs_drivers.units import format_hz, power_ratio

USABLE = 0.8
"""The share of a sample rate that is flat."""
EDGE_SLACK = 0.01
"""The share of a span by which a channel may stick out of it."""
MIN_SIZE, MAX_SIZE = 1024, 1 << 20
BINS_PER_RANGE = 16
"""Enough that a skirt on each side and the DC spike leave some over."""
MIN_SEGMENTS = 32
HANN_RANGE = 3e3
"""A bin this far over the floor leaks too much through a Hann taper."""
SPILLS_FROM = 4.0
"""Bins this far over the floor spill enough into the next channel to matter."""
IMAGE_MARGIN_DB = 3.0
CLIPPED_SHARE = 1e-4


Bins = NDArray[np.float32]
Edges = NDArray[np.intp]
"""Two rows: the first bin of each range, and the one after its last."""


def fft_size(sample_rate_hz: float, width_hz: float) -> int:
    """The frame length that resolves a range of this width."""
    needed = BINS_PER_RANGE * sample_rate_hz / width_hz
    if needed > MAX_SIZE:
        raise InputError(
            f"a channel {width_hz:g} Hz wide is too narrow for {sample_rate_hz:g} samples a "
            f"second; the least is {format_hz(BINS_PER_RANGE * sample_rate_hz / MAX_SIZE + 0.5)}"
        )
    return max(MIN_SIZE, 1 << max(0, math.ceil(math.log2(needed))))


class Spike(NamedTuple):
    power: float
    is_peak: bool
    """It stands clear of the bins beside it."""


class Meter:
    """Measures one tuning."""

    def __init__(self, info: ReceiverInfo, tuning: Tuning) -> None:
        self._info = info
        self._edges_hz = np.array((tuning.low_hz, tuning.high_hz))
        self._widths_hz = tuning.high_hz - tuning.low_hz
        narrowest_hz = float(self._widths_hz.min())
        self.size = fft_size(info.sample_rate_hz, narrowest_hz)
        self._bin_hz = info.sample_rate_hz / self.size
        # A recording's whole span gives the floor, however little of it one tuning hears.
        self._flat_hz = info.span_hz if info.live else USABLE * info.sample_rate_hz
        self._step = max(8, round(min(narrowest_hz, self._flat_hz / MIN_SEGMENTS) / self._bin_hz))
        segments = int(self._flat_hz / self._bin_hz / self._step)
        self._segments = (self.size - segments * self._step) // 2 + self._step * np.arange(
            segments + 1
        )
        self._terms: tuple[float, ...] = HANN
        self._unfinished = np.zeros(0, np.complex64)
        self.spikes: list[Spike] = []
        """What the last look cut out at 0 Hz: all of it, and the part that is not constant."""

    def _taper(self, split: bool) -> Taper:
        # Overlap doubles the FFT work. It is for bursts, which must not fall between two frames,
        # and for recordings, whose samples are few.
        return make_taper(self._terms, self.size, split or not self._info.live)

    def _dc_bins(self, taper: Taper) -> int:
        """How many to cut on each side: a real spike wanders a little."""
        return max(taper.dc_bins, round(1e-4 * self.size))

    def _frames_per_block(self, taper: Taper, split: bool) -> int:
        return math.ceil(BLOCK_S * self._info.sample_rate_hz / taper.hop) if split else sys.maxsize

    def samples_for(self, ask: Ask) -> int:
        """The length of block that gives what is asked."""
        taper = self._taper(ask.split)
        cut_hz = self._bin_hz * (2 * self._dc_bins(taper) + 2)  # the DC spike, and rounding to bins
        per_frame = (self._widths_hz - cut_hz) / self._bin_hz / taper.bins_per_sample
        frames = max(1, math.ceil((ask.count / per_frame).max()))
        frames = max(frames, math.ceil(ask.seconds * self._info.sample_rate_hz / taper.hop))
        if ask.split:
            frames += -frames % self._frames_per_block(taper, ask.split)
        return self.size + (frames - 1) * taper.hop

    def measure(self, block: IqBlock, split: bool) -> Look:
        samples = np.ascontiguousarray(block.samples, np.complex64)
        if split and block.gapless:  # a burst on the join must be in the middle of a frame too
            samples = np.concatenate((self._unfinished, samples))
        taper = self._taper(split)
        power, frames, constant = periodogram(samples, taper, self._frames_per_block(taper, split))
        if block.reference and block.reference.shape:
            shape = _stretch(block.reference.shape, self.size)
            power, constant = power / shape, constant / float(shape[self.size // 2])
        total = power.sum(axis=0) if split else power[0].copy()
        segments = np.sort(self._by_segment(total))
        quiet = float(segments[len(segments) // 10]) / self._step
        heard_s = len(block.samples) / self._info.sample_rate_hz
        end_s = None if block.start_s is None else block.start_s + heard_s
        if (clipped := self._is_clipped(samples)) or not 0 < quiet <= total.max() < math.inf:
            self._unfinished, nothing = samples[:0], np.zeros(len(self._widths_hz))
            spoiled: Literal["clipped", "empty"] = "clipped" if clipped else "empty"
            return Look(nothing[None], nothing, heard_s, end_s, spoiled=spoiled)

        all_frames = frames * len(power)
        keep = np.ones(self.size, np.float32)
        self._cut_dc(keep, total, constant, all_frames, taper)
        peak = float(total.max()) / quiet
        if peak > HANN_RANGE and self._terms == HANN:
            self._terms = BLACKMAN_HARRIS
            return self.measure(block, split)
        self._unfinished = samples[all_frames * taper.hop :]
        for spur in block.reference.spurs if block.reference else ():
            self._cut_spur(spur, keep, total, quiet, all_frames, taper)
        edges = self._edges(block.center_hz, taper.skirt_bins)
        if peak > SPILLS_FROM:
            edges = _without_skirts(edges, total, quiet, taper.skirt_bins)

        keep /= taper.bins_per_sample
        power *= keep
        image, ratio = None, power_ratio(self._info.image_db + IMAGE_MARGIN_DB)
        if peak * ratio > 0.02:
            image = ratio * _range_sums(power, self.size + 1 - edges[::-1])
        return Look(
            energy=_range_sums(power, edges),
            count=_range_sums(keep, edges) * frames,
            heard_s=heard_s,
            end_s=end_s,
            floor=block.reference.floor if block.reference else None,
            spectrum=Spectrum(
                block.center_hz,
                self._by_segment(power.sum(axis=0) if split else power[0]),
                self._by_segment(keep) * all_frames,
            ),
            image=image,
            gapless=block.gapless,
            iq=block,
        )

    def _by_segment(self, bins: Bins) -> Floats:
        return np.add.reduceat(bins, self._segments)[:-1].astype(np.float64)

    def _is_clipped(self, samples: NDArray[np.complex64]) -> bool:
        limit, values = self._info.full_scale, samples.view(np.float32)
        if limit is None or (values.max() < limit and values.min() > -limit):
            return False
        return bool(np.count_nonzero(np.abs(values) >= limit) > CLIPPED_SHARE * len(samples))

    def _cut_dc(self, keep: Bins, total: Bins, constant: float, frames: int, taper: Taper) -> None:
        """Cut the spike out and note its size. In `total`, what is beside it runs on under it."""
        middle, reach = self.size // 2, self._dc_bins(taper)
        bins = slice(middle - reach, middle + reach + 1)
        spike = float(total[bins].sum())
        total[bins] = keep[bins] = 0
        beside = float(total[middle - 4 * reach - 3 : middle + 4 * reach + 4].sum())
        total[bins] = max(total[bins.start - 1], total[bins.stop])
        parts = (spike, spike - constant)
        self.spikes = [Spike(part / frames / self.size, part > 1.5 * beside) for part in parts]

    def _cut_spur(
        self, spur: Spur, keep: Bins, total: Bins, quiet: float, frames: int, taper: Taper
    ) -> None:
        """Cut a spur out, unless there is so much more there that a signal must share it."""
        at = self.size // 2 + round(spur.offset_hz / self._bin_hz)
        bins = slice(max(0, at - taper.skirt_bins), max(0, at + taper.skirt_bins + 1))
        if total[bins].sum() < 4 * (spur.power * self.size * frames + quiet * len(total[bins])):
            keep[bins] = 0

    def _edges(self, center_hz: float, margin: int) -> Edges:
        """A range that lies outside the flat span gets no bins."""
        offsets_hz = self._edges_hz - center_hz
        offsets_hz *= np.abs(offsets_hz).max(axis=0) <= self._flat_hz * (0.5 + 2 * EDGE_SLACK)
        edges = np.ceil(offsets_hz / self._bin_hz).astype(np.intp) + self.size // 2
        inside: Edges = np.minimum(np.maximum(edges, margin), self.size - margin - 1)
        return inside


def _without_skirts(edges: Edges, total: Bins, quiet: float, skirt: int) -> Edges:
    """Draw back each edge into which a stronger neighbour spills."""
    steps = np.arange(skirt)
    below = total[edges[..., None] - 1 - steps].sum(axis=-1)
    above = total[edges[..., None] + steps].sum(axis=-1)
    inside, outside = np.array((above[0], below[1])), np.array((below[0], above[1]))
    spilt = (outside > SPILLS_FROM * skirt * quiet) & (inside < 0.8 * outside)
    drawn: Edges = edges + np.array([[skirt], [-skirt]]) * (spilt & (edges[0] < edges[1]))
    return drawn


def _range_sums(bins: Bins, edges: Edges) -> Floats:
    """Along the last axis. Ranges may overlap, and an empty one sums to 0."""
    sums: Floats = np.add.reduceat(bins, edges.T.ravel(), axis=-1)[..., ::2].astype(np.float64)
    sums *= edges[0] < edges[1]
    return sums


def _stretch(shape: tuple[float, ...], size: int) -> Bins:
    centers = (np.arange(len(shape)) + 0.5) * size / len(shape)
    return np.interp(np.arange(size), centers, shape).astype(np.float32)
