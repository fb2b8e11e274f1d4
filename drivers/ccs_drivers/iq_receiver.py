"""Adapts an `IqSource`, which delivers samples, to a `Receiver`, which delivers looks."""

from dataclasses import replace

from ccs_drivers.damage import refuse_real
from ccs_drivers.excerpts import LookAhead
from ccs_drivers.meter import EnergyMeter
from ccs_drivers.meter.clipping import ClipDetector
from ccs_drivers.receiver import LookSize, PendingLook, Tuning
from ccs_drivers.source import IqBlock, IqSource, ReceiverInfo
from ccs_drivers.sweeper import Sweeper
from ccs_dsp.quantisation import converter_step

MIN_SAMPLES = 6144
"""Enough frames to show a narrow signal in a wide channel, which then gets a longer look."""
RESIZE_SAMPLES = 8192
"""About what a radio could deliver in the time that it takes to change its buffer's size."""


class IqReceiver:
    """Reads as many samples as each look needs, and passes them to an `EnergyMeter`."""

    def __init__(self, source: IqSource) -> None:
        self._source, self._sweeper, info = source, Sweeper(source), source.info
        certain = info.live and bool(info.full_scale)
        self._clip_detector = ClipDetector(info.clip_level, certain=certain)
        self._last_length = self._last_wanted = 0
        self._is_known_iq = info.live

    @property
    def info(self) -> ReceiverInfo:
        return self._source.info

    def tune(self, tuning: Tuning) -> None:
        self._sweeper.tune(tuning)
        self._meter = EnergyMeter(self.info, tuning, self._clip_detector)
        self._look_ahead: LookAhead | None = None
        self._has_adapted = False

    def acquire(self, look_size: LookSize) -> PendingLook:
        meter, info = self._meter, self.info
        need = meter.samples_for(look_size)
        length = max(
            min(max(need, 0 if look_size.split else MIN_SAMPLES), info.max_block), meter.size
        )
        # A buffer that is slightly too large is kept, unless the smaller size is wanted twice.
        is_new, self._last_wanted = length != self._last_wanted, length
        if info.live and is_new and length < self._last_length <= length + RESIZE_SAMPLES:
            length = self._last_length
        self._last_length = length
        block, excerpts = self._read(length, look_size)
        while len(block.samples) < meter.size:  # a remnant of less than one frame is dropped
            block, newer = self._read(length, look_size)
            block, excerpts = replace(block, gapless=False), newer or excerpts
        # Real-valued data would show each signal twice. Noise of under one step can look real.
        samples = block.samples
        if not self._is_known_iq and abs(samples.std(dtype=complex)) > converter_step(samples):
            refuse_real(samples, info.name)
            self._is_known_iq = True
        if excerpts and not self._has_adapted:
            meter.adapt(excerpts, max_size=1 << len(samples).bit_length() - 1)
            self._has_adapted = True
        # Frames overlap so that no burst is missed, and whenever there are no samples to spare.
        acquisition = meter.prepare(
            block, look_size.split, look_size.split or length < 2 * need - meter.size
        )
        acquisition.excerpts = excerpts
        return acquisition

    def _read(self, length: int, look_size: LookSize) -> tuple[IqBlock, list[IqBlock]]:
        """Returns a block and any excerpts. A fixed-tuned source that is not live is read ahead."""
        if look_size.split and not self._look_ahead and not (info := self.info).live:
            is_fixed = sum(high - low for low, high in info.reach_hz) < info.sample_rate_hz
            self._look_ahead = LookAhead(self._source) if is_fixed else None
        if self._look_ahead:
            return self._look_ahead.read(length, look_size.seconds)
        return self._sweeper.read(length), []

    def reconnect(self) -> None:
        self._source.reconnect()

    def close(self) -> None:
        self._source.close()
