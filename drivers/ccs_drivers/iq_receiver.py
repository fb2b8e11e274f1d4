"""Makes a receiver of any source of IQ samples."""

import dataclasses
import statistics
from collections import defaultdict, deque

from msgspec.structs import replace

from ccs_drivers.meter import Meter
from ccs_drivers.receiver import Ask, Look, Tuning
from ccs_drivers.source import IqSource, ReceiverInfo

MIN_SAMPLES = 8192
"""A signal much narrower than its channel fades like a few samples, whatever the channel's count.
Eight frames give it time to show."""
RESIZE_SAMPLES = 8192
"""About what a radio could deliver in the time that it takes to change its buffer's size."""


class IqReceiver:
    """Sizes each read to the evidence asked for, and measures it."""

    def __init__(self, source: IqSource, *, min_samples: int = MIN_SAMPLES) -> None:
        self._source = source
        self._min_samples = min_samples
        self._last_count = self._last_need = 0
        self._dc_powers: defaultdict[object, deque[float]] = defaultdict(lambda: deque(maxlen=9))

    @property
    def info(self) -> ReceiverInfo:
        return self._source.info

    def tune(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._meter = Meter(self.info, tuning)
        self._source.tune(tuning.center_hz, tuning.attenuation_db)

    def look(self, ask: Ask) -> Look:
        count = max(self._meter.samples_for(ask), 0 if ask.split else self._min_samples)
        count = max(min(count, self.info.max_block), self._meter.size)
        # A buffer that is a little too large is kept, unless the smaller need has come to stay.
        is_new, self._last_need = count != self._last_need, count
        if self.info.live and is_new and count < self._last_count <= count + RESIZE_SAMPLES:
            count = self._last_count
        self._last_count = count
        block = self._source.read(count)
        while len(block.samples) < self._meter.size:  # the stub of a capture: less than a frame
            block = dataclasses.replace(self._source.read(count), gapless=False)
        look = self._meter.measure(block, ask.split)
        if self.info.live and not look.spoiled and self._dc_is_unusual():
            tuning = self._tuning
            hidden = (tuning.low_hz <= tuning.center_hz) & (tuning.center_hz <= tuning.high_hz)
            return replace(look, hidden=hidden)
        return look

    def _dc_is_unusual(self) -> bool:
        """A spike far above this radio's usual one may be a carrier that lies on the centre."""
        unusual = False
        for kind, spike in enumerate(self._meter.spikes):
            usual = self._dc_powers[self._tuning.attenuation_db, kind]
            if spike.is_peak and usual and spike.power > 4 * statistics.median_high(usual):
                unusual = True
            usual.append(spike.power)
        return unusual

    def reconnect(self) -> None:
        self._source.reconnect()

    def close(self) -> None:
        self._source.close()
