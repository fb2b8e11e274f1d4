"""One transmission's samples, and the filter that each kind of file needs."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccs_dsp.arrays import Samples
from ccs_dsp.down_converter import CHUNK_VALUES, FilterBand, IqSegment, down_converted
from ccs_hw.events.types import Signal, TransmissionEvent
from ccs_hw.scan.record.spool import Spool

Box = Signal | TransmissionEvent
Dates = Callable[[float], float | None]
"""Converts a time in seconds to Unix time, if the date is known."""

CLIP_MARGIN_S, CLIP_MARGIN_SAMPLES = 0.1, 50_000
"""The margin before the start and after the end, from which a decoder can estimate the noise. For a
wide signal it is limited to this many independent samples."""
EXTRA_WIDTH_HZ = 10e3
"""Allows for the error of a measured centre, and for sidebands too weak to count in the width."""
MIN_SENSOR_HZ = 100e3
"""Sensors key pulses as short as 20 µs, whose edges lie far outside their measured width."""
MIN_BROADCAST_HZ = 50e3
"""Two-way FM fills 25 kHz at most, and a broadcast's stereo pilot alone spreads it over 38 kHz."""


def _iq(center_hz: float, width_hz: float) -> FilterBand:
    width_hz = 1.25 * width_hz + EXTRA_WIDTH_HZ
    return FilterBand(width_hz, width_hz / 4, 1.5 * width_hz)


def _cu8(center_hz: float, width_hz: float) -> FilterBand:
    """The rate is at least the one that rtl_433 itself uses at this frequency."""
    min_rate_hz = max(1e6 if center_hz > 800e6 else 250e3, 4 * width_hz)
    width_hz = max(1.25 * width_hz + EXTRA_WIDTH_HZ, MIN_SENSOR_HZ)
    return FilterBand(width_hz, width_hz / 2, min_rate_hz)


def _fm(center_hz: float, width_hz: float) -> FilterBand:
    if width_hz > MIN_BROADCAST_HZ:
        return FilterBand(200e3, 50e3, 280e3)
    return FilterBand(max(1.25 * width_hz, 12e3), 4e3, 40e3)


def _am(center_hz: float, width_hz: float) -> FilterBand:
    """Nearly all the power is in the carrier, so the measured width says little about the audio."""
    return FilterBand(10e3, 3e3, 40e3)


FILTERS = {"iq": _iq, "cu8": _cu8, "fm": _fm, "am": _am}


def spool_band(kinds: Sequence[str], box: Box, widening: float) -> FilterBand:
    """Returns a filter that serves every kind, even if the signal is `widening` times as wide."""
    bands = [FILTERS[kind](box.center_hz, widening * box.width_hz) for kind in kinds]
    width_hz = max(band.width_hz for band in bands) + 2 * EXTRA_WIDTH_HZ
    return FilterBand(width_hz, width_hz / 2, max(band.min_rate_hz for band in bands))


def margin_s(box: Box) -> float:
    return min(CLIP_MARGIN_S, CLIP_MARGIN_SAMPLES / max(box.width_hz, 1))


@dataclass(frozen=True)
class Clip:
    """The part of a spool that holds one transmission. Times are on the sample clock."""

    box: Box
    start_s: float
    end_s: float
    spool: Spool
    date: Dates
    quiet_s: float  # as in `BufferedLook`

    @cached_property
    def spans_s(self) -> list[tuple[float, float]]:
        """The intervals for which there are samples, including the margins."""
        margin = margin_s(self.box)
        return self.spool.spans_s(self.start_s - margin, self.end_s + margin)

    @property
    def held_s(self) -> tuple[float, float]:
        """The transmission's start and end, limited to the samples that there are."""
        first_s, last_s = self.spans_s[0][0], self.spans_s[-1][1]
        return min(max(self.start_s, first_s), last_s), max(min(self.end_s, last_s), first_s)

    @property
    def lost_s(self) -> float:
        """The total length of the gaps between the first sample and the last."""
        return sum(max(b[0] - a[1], 0.0) for a, b in itertools.pairwise(self.spans_s))

    @property
    def has_both_edges(self) -> bool:
        """Whether the silences before the start and after the end were both received."""
        if isinstance(self.box, TransmissionEvent) and self.box.whole is False:
            return False
        start_s, end_s = self.start_s, self.end_s
        silences_s = (start_s - self.quiet_s, start_s), (end_s, end_s + self.quiet_s)
        return all(self.spool.spans_s(*silence_s) == [silence_s] for silence_s in silences_s)

    @property
    def is_whole(self) -> bool:
        return self.has_both_edges and len(self.spans_s) == 1

    def segments(self, kind: str) -> Iterator[IqSegment]:
        center_hz, width_hz = round(self.box.center_hz), self.box.width_hz
        raw = self.spool.segments(self.spans_s[0][0], self.spans_s[-1][1])
        return down_converted(raw, center_hz, FILTERS[kind](center_hz, width_hz))


def with_silence(segments: Iterable[IqSegment]) -> Iterator[Samples]:
    """Yields the samples with zeros in the gaps, for a format that cannot mark a gap."""
    end_s = None
    for segment in segments:
        if end_s is not None and not segment.gapless:
            count = round((segment.start_s - end_s) * segment.rate_hz)
            for at in range(0, count, CHUNK_VALUES):
                yield np.zeros(min(CHUNK_VALUES, count - at), np.complex64)
        yield segment.samples
        end_s = segment.end_s
