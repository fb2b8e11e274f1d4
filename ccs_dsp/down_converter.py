"""A digital down-converter (DDC): shifts a stream of samples, low-pass filters and decimates it."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ccs_dsp.arrays import Floats, Samples

KAISER_BETA, KAISER_LENGTH = 5.65, 3.6
"""Kaiser's formulas for a stopband 60 dB down: the window's shape, and its length in units of one
over the transition width."""
MAX_MULTIPLIES = 1 << 15
"""In one matrix product. More would make BLAS wake threads that spin on the radios' cores."""
MIN_ROW_SAMPLES = 32  # a matrix product is slow with fewer samples in a row
CHUNK_VALUES = 1 << 17  # the maximum size of an intermediate array


class IqSegment(NamedTuple):
    """Consecutive IQ samples, with their tuning and time."""

    samples: Samples
    center_hz: float
    rate_hz: float
    start_s: float
    gapless: bool  # it follows the previous segment without a break
    scale: float = 1.0  # the factor that undoes any attenuation and makes full scale 1

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.samples) / self.rate_hz

    @property
    def times_s(self) -> Floats:
        return self.start_s + np.arange(len(self.samples)) / self.rate_hz

    def covers(self, hz: float) -> bool:
        return abs(hz - self.center_hz) < self.rate_hz / 2

    def between(self, start_s: float, end_s: float) -> "IqSegment":
        first, last = (
            round((min(max(at_s, self.start_s), self.end_s) - self.start_s) * self.rate_hz)
            for at_s in (start_s, end_s)
        )
        start_s = self.start_s + first / self.rate_hz
        return self._replace(samples=self.samples[first:last], start_s=start_s)


class FilterBand(NamedTuple):
    """A filter's passband, its transition band on each side, and its minimum output rate."""

    width_hz: float
    transition_hz: float
    min_rate_hz: float = 0.0

    def decimation(self, rate_hz: float) -> int:
        """Returns the largest factor free of aliasing, or one near it that gives a round rate."""
        limit = max(int(rate_hz / max(self.width_hz + self.transition_hz, self.min_rate_hz)), 1)
        near = range(limit, limit * 2 // 3, -1)
        return next((n for unit in (1000, 1) for n in near if not rate_hz % (n * unit)), limit)


class DownConverter:
    """A polyphase FIR filter with its delay removed. It restarts after each gap in the input.

    The samples are arranged in rows that each give a few outputs, so that all the arithmetic is
    one matrix product.
    """

    def __init__(self, center_hz: float, band: FilterBand) -> None:
        self._center_hz, self._band = center_hz, band
        self._first: IqSegment | None = None  # the first segment since a gap, without its samples
        self._tuning: tuple[float, float] | None = None

    def add(self, segment: IqSegment) -> Iterator[IqSegment]:
        if not segment.gapless or self._first is None:
            yield from self.flush()
            if self._tuning != (segment.center_hz, segment.rate_hz):
                self._design(segment.center_hz, segment.rate_hz)
            self._first = segment._replace(samples=segment.samples[:0].copy())
            self._pending: Samples = np.zeros(self._half, np.complex64)
            self._received = self._produced = 0
        self._received += len(segment.samples)
        row, phases, outputs = self._taps.shape
        chunk = max(CHUNK_VALUES // (phases * outputs), 2 * phases) * row
        for at in range(0, len(segment.samples), chunk):
            yield from self._filter(segment.samples[at : at + chunk])

    def flush(self) -> Iterator[IqSegment]:
        if self._first is not None:
            yield from self._filter(np.zeros(self._taps[..., 0].size, np.complex64))
            self._first = None

    def _design(self, center_hz: float, rate_hz: float) -> None:
        self._tuning, (width_hz, transition_hz, _) = (center_hz, rate_hz), self._band
        self._step = step = self._band.decimation(rate_hz)
        self._shift = (self._center_hz - center_hz) / rate_hz
        self._half = half = math.ceil(KAISER_LENGTH * rate_hz / transition_hz / 2)
        times = np.arange(-half, half + 1)
        taps = np.sinc(times * min((width_hz + transition_hz) / rate_hz, 1))
        taps *= np.kaiser(len(times), KAISER_BETA)
        taps = taps / taps.sum() * np.exp(-2j * np.pi * self._shift * times)
        outputs = math.ceil(MIN_ROW_SAMPLES / step)
        phases = math.ceil((len(taps) + (outputs - 1) * step) / (outputs * step))
        shifted = np.zeros((outputs, phases * outputs * step), np.complex64)
        for output in range(outputs):
            shifted[output, output * step :][: len(taps)] = taps
        self._taps = shifted.reshape(outputs, phases, -1).T.copy()

    def _filter(self, samples: Samples) -> Iterator[IqSegment]:
        assert self._first is not None
        first, step, (row, phases, outputs) = self._first, self._step, self._taps.shape
        pending = self._pending = np.concatenate((self._pending, samples))
        rows, taps = (
            pending[: len(pending) // row * row].reshape(-1, row),
            self._taps.reshape(row, -1),
        )
        due = math.ceil(self._received / step) - self._produced
        if len(rows) < phases or not due:
            return
        self._pending = pending[(len(rows) - phases + 1) * row :].copy()
        terms = np.empty((len(rows), phases * outputs), np.complex64)
        batch = max(MAX_MULTIPLIES // taps.size, 4)
        even = len(rows) // batch * batch
        stacks = terms[:even].reshape(-1, batch, phases * outputs)
        np.matmul(rows[:even].reshape(-1, batch, row), taps, out=stacks)
        np.matmul(rows[even:], taps, out=terms[even:])
        # Row m's outputs are the sum over p of row m + p times phase p of the taps.
        windows = sliding_window_view(terms.reshape(-1, phases, outputs), phases, axis=0)
        out = np.einsum("mpop->mo", windows).ravel()[:due]
        turns = (self._produced + np.arange(len(out))) * (self._shift * step % 1)
        angles = (-2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
        out *= (np.cos(angles) + 1j * np.sin(angles)) * np.float32(first.scale)
        rate_hz = first.rate_hz / step
        start_s = first.start_s + self._produced / rate_hz
        yield IqSegment(out, self._center_hz, rate_hz, start_s, gapless=self._produced > 0)
        self._produced += len(out)


def down_converted(
    segments: Iterable[IqSegment], center_hz: float, band: FilterBand
) -> Iterator[IqSegment]:
    converter = DownConverter(center_hz, band)
    for segment in segments:
        yield from converter.add(segment)
    yield from converter.flush()
