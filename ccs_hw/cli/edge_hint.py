"""Says so when the signals of a scan lie on the edges between its channels."""

from collections.abc import Sequence

from ccs_hw.cli import common
from ccs_hw.events.types import Event, Signal, StopEvent, TransmissionEvent
from ccs_hw.settings import Band

WIDEST = 1.5
"""In channels. A wider signal needs two, wherever their edges lie."""
NEAR = 0.2
"""Of a channel: how far from an edge a centre may be measured, by a clock that is a little off."""
ENOUGH = 3
"""A watch gives the hint as soon as it has heard so many transmissions."""


class EdgeHint:
    """A sink of events. `-f 145M:146M:12.5k` gives edges, where a band plan gives centres."""

    def __init__(self, bands: Sequence[Band]) -> None:
        self._counts = {band: [0, 0] for band in bands if band.width_hz}
        """By band: the narrow signals that lie in a channel, and those on an edge."""

    def __call__(self, event: Event) -> None:
        if isinstance(event, TransmissionEvent):
            self._count(event)
            self._tell(ENOUGH)
        elif isinstance(event, StopEvent):
            self._counts = {band: [0, 0] for band in self._counts}
            for signal in event.result.signals:
                self._count(signal)
            self._tell(1)

    def _count(self, signal: Signal | TransmissionEvent) -> None:
        for band, counts in self._counts.items():
            assert band.width_hz
            is_inside = band.low_hz < signal.center_hz < band.high_hz
            if is_inside and signal.width_hz <= WIDEST * band.width_hz:
                place = (signal.center_hz - band.low_hz) / band.width_hz
                counts[abs(place - round(place)) <= NEAR and len(signal.channels) > 1] += 1

    def _tell(self, least: int) -> None:
        for band, (inside, on_edge) in list(self._counts.items()):
            if on_edge > inside and on_edge >= least:
                assert band.width_hz
                del self._counts[band]
                low_hz, high_hz = band.low_hz - band.width_hz / 2, band.high_hz + band.width_hz / 2
                common.note(
                    "the signals lie on the edges between channels, so each fills two; to centre "
                    f"the channels on them, give -f {low_hz / 1e6:.12g}M:{high_hz / 1e6:.12g}M:"
                    f"{band.width_hz / 1e3:.12g}k"
                )
