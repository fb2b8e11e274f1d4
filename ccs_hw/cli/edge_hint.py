"""Suggests a better band when a scan's signals lie on the edges between its channels."""

from collections.abc import Sequence

from ccs_hw.cli import common
from ccs_hw.events.types import Event, Signal, StopEvent, TransmissionEvent
from ccs_hw.settings import Band

MAX_WIDTH_CHANNELS = 1.5  # a wider signal covers two channels wherever their edges lie
EDGE_TOLERANCE_CHANNELS = 0.2
"""How far from an edge a signal's centre may be measured, which allows for a small clock error."""
MIN_TRANSMISSIONS = 3
"""A watch gives the hint after this many on an edge, so that one odd signal does not cause it."""


class EdgeHint:
    """An event sink. `-f 145M:146M:12.5k` gives channel edges, but band plans give centres."""

    def __init__(self, bands: Sequence[Band]) -> None:
        self._counts = {(b.low_hz, b.high_hz, b.width_hz): [0, 0] for b in bands if b.width_hz}
        """For each band, the number of narrow signals inside a channel, and on an edge."""

    def __call__(self, event: Event) -> None:
        if isinstance(event, TransmissionEvent):
            self._count(event)
            self._report(MIN_TRANSMISSIONS)
        elif isinstance(event, StopEvent):
            self._counts = {band: [0, 0] for band in self._counts}
            for signal in event.result.signals:
                self._count(signal)
            self._report(1)

    def _count(self, signal: Signal | TransmissionEvent) -> None:
        for (low_hz, high_hz, width_hz), counts in self._counts.items():
            is_narrow = signal.width_hz <= MAX_WIDTH_CHANNELS * width_hz
            if is_narrow and low_hz < signal.center_hz < high_hz:
                position = (signal.center_hz - low_hz) / width_hz
                is_near_edge = abs(position - round(position)) <= EDGE_TOLERANCE_CHANNELS
                counts[is_near_edge and len(signal.channels) > 1] += 1

    def _report(self, min_on_edge: int) -> None:
        for (low_hz, high_hz, width_hz), (inside, on_edge) in list(self._counts.items()):
            if on_edge > inside and on_edge >= min_on_edge:
                del self._counts[low_hz, high_hz, width_hz]
                low_mhz, high_mhz = (low_hz - width_hz / 2) / 1e6, (high_hz + width_hz / 2) / 1e6
                common.note(
                    "the signals lie on the edges between channels, so each fills two; to centre "
                    f"the channels on them, give -f {low_mhz:.12g}M:{high_mhz:.12g}M:"
                    f"{width_hz / 1e3:.12g}k"
                )
