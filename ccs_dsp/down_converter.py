"""Shifts a stream of samples to a centre, filters it and decimates it."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ccs_dsp.arrays import Samples

KAISER_BETA, KAISER_LENGTH = 5.65, 3.6
"""Kaiser's formulas for a stopband 60 dB down: the window's shape, and its length in units of one
over the width of the filter's edge."""
PRODUCTS = 1 << 15
"""In one matrix product. With more, BLAS would wake threads that spin on the radios' cores."""
LEAST_ROW = 32
"""A product of matrices is slow with fewer samples in a row."""
CHUNK = 1 << 17
"""The most values in an intermediate array."""


class IqSegment(NamedTuple):
    """Samples with no gap among them."""

    samples: Samples
    center_hz: float
    rate_hz: float
    start_s: float
    joins: bool
    """It follows the piece before it without a break."""
    scale: float = 1.0
    """What makes full scale 1, at the scan's own gain."""

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.samples) / self.rate_hz

    def between(self, start_s: float, end_s: float) -> "IqSegment":
        first, last = (
            round((min(max(at_s, self.start_s), self.end_s) - self.start_s) * self.rate_hz)
            for at_s in (start_s, end_s)
        )
        start_s = self.start_s + first / self.rate_hz
        return self._replace(samples=self.samples[first:last], start_s=start_s)


class FilterBand(NamedTuple):
    """What a filter lets through, round its centre."""

    width_hz: float
    edge_hz: float
    """On each side, from the passband to the stopband."""
    least_rate_hz: float = 0.0

    def decimation(self, rate_hz: float) -> int:
        """The most that folds nothing into the passband, to a round rate if one is near."""
        most = max(int(rate_hz / max(self.width_hz + self.edge_hz, self.least_rate_hz)), 1)
        near = range(most, most * 2 // 3, -1)
        return next((n for unit in (1000, 1) for n in near if not rate_hz % (n * unit)), most)


class DownConverter:
    """A polyphase filter with no delay. It starts afresh after each break.

    The samples are laid in rows, each of which gives a few outputs, so that all the arithmetic is
    one product of matrices.
    """

    def __init__(self, center_hz: float, band: FilterBand) -> None:
        self._center_hz, self._band = center_hz, band
        self._first: IqSegment | None = None
        """The piece that began the present unbroken stretch, without its samples."""
        self._tuning: tuple[float, float] | None = None

    def add(self, piece: IqSegment) -> Iterator[IqSegment]:
        if not piece.joins or self._first is None:
            yield from self.flush()
            if self._tuning != (piece.center_hz, piece.rate_hz):
                self._design(piece.center_hz, piece.rate_hz)
            self._first = piece._replace(samples=piece.samples[:0].copy())
            self._held: Samples = np.zeros(self._half, np.complex64)
            self._taken = self._made = 0
        self._taken += len(piece.samples)
        row, phases, outputs = self._taps.shape
        chunk = max(CHUNK // (phases * outputs), 2 * phases) * row
        for at in range(0, len(piece.samples), chunk):
            yield from self._filter(piece.samples[at : at + chunk])

    def flush(self) -> Iterator[IqSegment]:
        if self._first is not None:
            yield from self._filter(np.zeros(self._taps[..., 0].size, np.complex64))
            self._first = None

    def _design(self, center_hz: float, rate_hz: float) -> None:
        self._tuning, (width_hz, edge_hz, _) = (center_hz, rate_hz), self._band
        self._step = step = self._band.decimation(rate_hz)
        self._turn = (self._center_hz - center_hz) / rate_hz
        self._half = half = math.ceil(KAISER_LENGTH * rate_hz / edge_hz / 2)
        times = np.arange(-half, half + 1)
        taps = np.sinc(times * min((width_hz + edge_hz) / rate_hz, 1))
        taps *= np.kaiser(len(times), KAISER_BETA)
        taps = taps / taps.sum() * np.exp(-2j * np.pi * self._turn * times)
        outputs = math.ceil(LEAST_ROW / step)
        phases = math.ceil((len(taps) + (outputs - 1) * step) / (outputs * step))
        slid = np.zeros((outputs, phases * outputs * step), np.complex64)
        for output in range(outputs):
            slid[output, output * step :][: len(taps)] = taps
        self._taps = slid.reshape(outputs, phases, -1).T.copy()

    def _filter(self, samples: Samples) -> Iterator[IqSegment]:
        assert self._first is not None
        first, step, (row, phases, outputs) = self._first, self._step, self._taps.shape
        held = self._held = np.concatenate((self._held, samples))
        rows, taps = held[: len(held) // row * row].reshape(-1, row), self._taps.reshape(row, -1)
        due = math.ceil(self._taken / step) - self._made
        if len(rows) < phases or not due:
            return
        self._held = held[(len(rows) - phases + 1) * row :].copy()
        terms = np.empty((len(rows), phases * outputs), np.complex64)
        batch = max(PRODUCTS // taps.size, 4)
        even = len(rows) // batch * batch
        stacks = terms[:even].reshape(-1, batch, phases * outputs)
        np.matmul(rows[:even].reshape(-1, batch, row), taps, out=stacks)
        np.matmul(rows[even:], taps, out=terms[even:])
        # Row m's outputs are the sum over p of what row m + p gives with the taps' phase p.
        windows = sliding_window_view(terms.reshape(-1, phases, outputs), phases, axis=0)
        out = np.einsum("mpop->mo", windows).ravel()[:due]
        turns = (self._made + np.arange(len(out))) * (self._turn * step % 1)
        angles = (-2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
        out *= (np.cos(angles) + 1j * np.sin(angles)) * np.float32(first.scale)
        rate_hz = first.rate_hz / step
        start_s = first.start_s + self._made / rate_hz
        yield IqSegment(out, self._center_hz, rate_hz, start_s, joins=self._made > 0)
        self._made += len(out)


def down_converted(
    pieces: Iterable[IqSegment], center_hz: float, band: FilterBand
) -> Iterator[IqSegment]:
    converter = DownConverter(center_hz, band)
    for piece in pieces:
        yield from converter.add(piece)
    yield from converter.flush()
