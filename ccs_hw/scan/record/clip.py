"""One transmission's samples, and how each kind of file wants them cut."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccs_dsp.arrays import Samples
from ccs_dsp.down_converter import CHUNK, FilterBand, IqSegment, down_converted
from ccs_hw.events.types import Signal, TransmissionEvent
from ccs_hw.scan.record.spool import Spool

Box = Signal | TransmissionEvent

MARGIN_S, MARGIN_SAMPLES = 0.1, 50_000
"""What is kept before the start and after the end, for a decoder to learn the noise from. A wide
signal gets less time, and as many independent samples."""
SLACK_HZ = 10e3
"""For the error of a measured centre, and sidebands that were too weak to count in the width."""
SENSOR_HZ = 100e3
"""Sensors key pulses as short as 20 µs, whose edges lie far outside their measured width."""
BROADCAST_FROM_HZ = 50e3
"""Two-way FM fills 25 kHz at most, and a broadcast's stereo pilot alone spreads it over 38 kHz."""


def _iq(center_hz: float, width_hz: float) -> FilterBand:
    width_hz = 1.25 * width_hz + SLACK_HZ
    return FilterBand(width_hz, width_hz / 4, 1.5 * width_hz)


def _cu8(center_hz: float, width_hz: float) -> FilterBand:
    """At no less than the rate at which rtl_433 itself listens there."""
    least_rate_hz = max(1e6 if center_hz > 800e6 else 250e3, 4 * width_hz)
    width_hz = max(1.25 * width_hz + SLACK_HZ, SENSOR_HZ)
    return FilterBand(width_hz, width_hz / 2, least_rate_hz)


def _fm(center_hz: float, width_hz: float) -> FilterBand:
    if width_hz > BROADCAST_FROM_HZ:
        return FilterBand(200e3, 50e3, 280e3)
    return FilterBand(max(1.25 * width_hz, 12e3), 4e3, 40e3)


def _am(center_hz: float, width_hz: float) -> FilterBand:
    """Nearly all its power is in its carrier, so its width says little of its sound."""
    return FilterBand(10e3, 3e3, 40e3)


BANDS: dict[str, Callable[[float, float], FilterBand]] = {
    "iq": _iq,
    "cu8": _cu8,
    "fm": _fm,
    "am": _am,
}


def spool_band(kinds: Sequence[str], box: Box, growth: float) -> FilterBand:
    """One from which every kind can be cut, though the width should grow so many times."""
    bands = [BANDS[kind](box.center_hz, growth * box.width_hz) for kind in kinds]
    width_hz = max(band.width_hz for band in bands) + 2 * SLACK_HZ
    return FilterBand(width_hz, width_hz / 2, max(band.least_rate_hz for band in bands))


def margin_s(box: Box) -> float:
    return min(MARGIN_S, MARGIN_SAMPLES / max(box.width_hz, 1))


@dataclass(frozen=True)
class Clip:
    box: Box
    start_s: float
    end_s: float
    """Of the transmission, on the clock of the reel."""
    spool: Spool
    date: Callable[[float], float | None]
    """The Unix time of a moment on that clock, if it is known."""
    quiet_s: float
    """The silence that must have been heard beyond an edge for that edge to be real."""

    @cached_property
    def spans_s(self) -> list[tuple[float, float]]:
        """When there are samples."""
        margin = margin_s(self.box)
        return self.spool.spans_s(self.start_s - margin, self.end_s + margin)

    @property
    def held_s(self) -> tuple[float, float]:
        """From when to when it holds the transmission."""
        first_s, last_s = self.spans_s[0][0], self.spans_s[-1][1]
        return min(max(self.start_s, first_s), last_s), max(min(self.end_s, last_s), first_s)

    @property
    def lost_s(self) -> float:
        """Between its first sample and its last."""
        return sum(max(b[0] - a[1], 0.0) for a, b in itertools.pairwise(self.spans_s))

    @property
    def has_ends(self) -> bool:
        """Whether the silence before its start and the silence after its end were both heard."""
        silences_s = (
            (self.start_s - self.quiet_s, self.start_s),
            (self.end_s, self.end_s + self.quiet_s),
        )
        return all(self.spool.spans_s(*silence_s) == [silence_s] for silence_s in silences_s)

    @property
    def is_whole(self) -> bool:
        return self.has_ends and len(self.spans_s) == 1

    def pieces(self, kind: str) -> Iterator[IqSegment]:
        center_hz, width_hz = round(self.box.center_hz), self.box.width_hz
        raw = self.spool.pieces(self.spans_s[0][0], self.spans_s[-1][1])
        return down_converted(raw, center_hz, BANDS[kind](center_hz, width_hz))


def with_silence(pieces: Iterable[IqSegment]) -> Iterator[Samples]:
    """For a file that cannot date its parts: a gap keeps its length."""
    end_s = None
    for piece in pieces:
        if end_s is not None and not piece.joins:
            count = round((piece.start_s - end_s) * piece.rate_hz)
            for at in range(0, count, CHUNK):
                yield np.zeros(min(CHUNK, count - at), np.complex64)
        yield piece.samples
        end_s = piece.end_s
