"""From a block of IQ to the energy in each range, less what the receiver made itself.

The DC spike, calibrated spurs and the skirt of a stronger neighbour are cut out bin by bin, and
the rest of a channel speaks for it. An image cannot be cut out, so the look says how large it
could be.
"""

import math
import sys
from typing import NamedTuple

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
IMAGE_MARGIN_DB = 3.0
CLIPPED_SHARE = 1e-4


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
    """Measures one tuning. Ranges are held as first and last-plus-one bins."""

    def __init__(self, info: ReceiverInfo, tuning: Tuning) -> None:
        self._info = info
        self._tuning = tuning
        self._widths_hz = tuning.high_hz - tuning.low_hz
        narrowest_hz = float(self._widths_hz.min())
        self.size = fft_size(info.sample_rate_hz, narrowest_hz)
        self._bin_hz = info.sample_rate_hz / self.size
        # A recording's whole span gives the floor, however little of it one tuning hears.
        self._flat_hz = info.span_hz if info.live else USABLE * info.sample_rate_hz
        step = round(min(narrowest_hz, self._flat_hz / MIN_SEGMENTS) / self._bin_hz)
        half = int(self._flat_hz / 2 / self._bin_hz)
        self._segments = np.arange(self.size // 2 - half, self.size // 2 + half + 1, max(step, 8))
        self._terms: tuple[float, ...] = HANN
        self._unfinished = np.zeros(0, np.complex64)
        self.spikes: list[Spike] = []
        """What the last look cut out at 0 Hz: all of it, and the part that is not constant."""

    def _taper(self, split: bool) -> Taper:
        # Overlap doubles the FFT work. It is for bursts, which must not fall between two frames,
        # and for recordings, whose samples are few.
        return make_taper(self._terms, self.size, split or not self._info.live)

    def _frames_per_block(self, taper: Taper, split: bool) -> int:
        return math.ceil(BLOCK_S * self._info.sample_rate_hz / taper.hop) if split else sys.maxsize

    def samples_for(self, ask: Ask) -> int:
        """The length of block that gives what is asked."""
        taper = self._taper(ask.split)
        cut_hz = self._bin_hz * (2 * taper.dc_bins + 2)  # the DC spike, and rounding to bins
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
        total = power.sum(axis=0, dtype=np.float64)
        sums = _running_sum(total)
        levels = np.diff(sums[self._segments]) / (self._segments[1] - self._segments[0])
        quiet = float(np.partition(levels, len(levels) // 10)[len(levels) // 10])
        duration_s = len(block.samples) / self._info.sample_rate_hz
        end_s = None if block.start_s is None else block.start_s + duration_s
        if (clipped := self._is_clipped(samples)) or not 0 < quiet <= sums[-1] < math.inf:
            self._unfinished, nothing = samples[:0], np.zeros(len(self._widths_hz))
            return Look(
                nothing[None], nothing, duration_s, end_s, spoiled="clipped" if clipped else "empty"
            )

        keep = np.ones(self.size)
        middle, reach = self.size // 2, max(taper.dc_bins, round(1e-4 * self.size))
        keep[middle - reach : middle + reach + 1] = 0
        peak = float((total * keep).max())
        if peak > HANN_RANGE * quiet and self._terms == HANN:
            self._terms = BLACKMAN_HARRIS
            return self.measure(block, split)
        all_frames = frames * len(power)
        self._unfinished = samples[all_frames * taper.hop :]
        dc = float(sums[middle + reach + 1] - sums[middle - reach])
        beside = float(sums[middle + 4 * reach + 4] - sums[middle - 4 * reach - 3]) - dc
        per_sample = 1 / (all_frames * self.size)
        self.spikes = [
            Spike(part * per_sample, part > 1.5 * beside) for part in (dc, dc - constant)
        ]
        for spur in block.reference.spurs if block.reference else ():
            self._cut_spur(spur, keep, total / all_frames, quiet / all_frames, taper)

        energy = _running_sum(power * (keep / taper.bins_per_sample))
        count = _running_sum(keep * (frames / taper.bins_per_sample))
        # For the skirts, take a signal beside the DC spike to run on under it.
        total[middle - reach : middle + reach + 1] = total[
            [middle - reach - 1, middle + reach + 1]
        ].max()
        first, last = self._bins(block.center_hz, total, quiet, taper.skirt_bins)
        image = None
        ratio = power_ratio(self._info.image_db + IMAGE_MARGIN_DB)
        if peak * ratio > 0.02 * quiet:
            image = ratio * (energy[:, self.size + 1 - first] - energy[:, self.size + 1 - last])
        return Look(
            energy=energy[:, last] - energy[:, first],
            count=count[last] - count[first],
            heard_s=duration_s,
            end_s=end_s,
            floor=block.reference.floor if block.reference else None,
            spectrum=Spectrum(
                block.center_hz,
                np.diff(energy[:, self._segments].sum(axis=0)),
                np.diff(count[self._segments]) * len(power),
            ),
            image=image,
            gapless=block.gapless,
            iq=block,
        )

    def _is_clipped(self, samples: NDArray[np.complex64]) -> bool:
        limit, values = self._info.full_scale, samples.view(np.float32)
        if limit is None or (values.max() < limit and values.min() > -limit):
            return False
        return bool(np.count_nonzero(np.abs(values) >= limit) > CLIPPED_SHARE * len(samples))

    def _cut_spur(self, spur: Spur, keep: Floats, mean: Floats, quiet: float, taper: Taper) -> None:
        """Cut a spur out, unless there is so much more there that a signal must share it."""
        at = self.size // 2 + round(spur.offset_hz / self._bin_hz)
        bins = slice(max(0, at - taper.skirt_bins), max(0, at + taper.skirt_bins + 1))
        if mean[bins].sum() < 4 * (spur.power * self.size + quiet * len(mean[bins])):
            keep[bins] = 0

    def _bins(
        self, center_hz: float, total: Floats, quiet: float, skirt: int
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Each range's bins, without an edge into which a stronger neighbour spills."""
        offsets_hz = np.array((self._tuning.low_hz, self._tuning.high_hz)) - center_hz
        heard = np.abs(offsets_hz).max(axis=0) <= self._flat_hz * (0.5 + 2 * EDGE_SLACK)
        edges = np.ceil(offsets_hz * heard / self._bin_hz).astype(np.intp) + self.size // 2
        edges = np.minimum(np.maximum(edges, skirt), self.size - skirt)
        sums = _running_sum(total)
        inward = np.array([[skirt], [-skirt]])
        inside = np.abs(sums[edges + inward] - sums[edges])
        outside = np.abs(sums[edges - inward] - sums[edges])
        spilt = heard & (outside > 4 * skirt * quiet) & (inside < 0.8 * outside)
        first, last = edges + inward * spilt
        return first, last


def _running_sum(values: Floats) -> Floats:
    """Along the last axis, from 0: the sum over bins a to b is sums[b] − sums[a]."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    values.cumsum(axis=-1, out=sums[..., 1:])
    return sums


def _stretch(shape: tuple[float, ...], size: int) -> NDArray[np.float32]:
    centers = (np.arange(len(shape)) + 0.5) * size / len(shape)
    return np.interp(np.arange(size), centers, shape).astype(np.float32)
