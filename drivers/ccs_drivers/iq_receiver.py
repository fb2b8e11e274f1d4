"""Makes a receiver of any source of IQ samples."""

import dataclasses

import msgspec

from ccs_drivers.damage import refuse_real
from ccs_drivers.look_ahead import LookAhead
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
    """Sizes each read to the evidence asked for."""

    def __init__(self, source: IqSource) -> None:
        self._source, self._sweeper = source, Sweeper(source)
        self._clip_detector = ClipDetector(
            source.info.clip_level, certain=source.info.live and bool(source.info.full_scale)
        )
        self._last_count = self._last_need = 0
        self._is_iq = source.info.live

    @property
    def info(self) -> ReceiverInfo:
        return self._source.info

    def tune(self, tuning: Tuning) -> None:
        self._sweeper.tune(tuning)
        self._meter = EnergyMeter(self.info, tuning, self._clip_detector)
        self._look_ahead: LookAhead | None = None

    def acquire(self, ask: LookSize) -> PendingLook:
        meter, info = self._meter, self.info
        need = meter.samples_for(ask)
        count = max(min(max(need, 0 if ask.split else MIN_SAMPLES), info.max_block), meter.size)
        # A buffer that is a little too large is kept, unless the smaller need has come to stay.
        is_new, self._last_need = count != self._last_need, count
        if info.live and is_new and count < self._last_count <= count + RESIZE_SAMPLES:
            count = self._last_count
        self._last_count = count
        block, excerpts = self._read(count, ask)
        while len(block.samples) < meter.size:  # the stub of a capture: less than a frame
            block, later = self._read(count, ask)
            block, excerpts = dataclasses.replace(block, gapless=False), later or excerpts
        if not self._is_iq:
            self._check_iq(block)
        # Frames overlap for bursts, and wherever there are no samples to spare.
        acquisition = meter.acquire(block, ask.split, ask.split or count < 2 * need - meter.size)
        if excerpts:
            return lambda: msgspec.structs.replace(acquisition(), excerpts=excerpts)
        return acquisition

    def _read(self, count: int, ask: LookSize) -> tuple[IqBlock, list[IqBlock]]:
        """A source that keeps its own time, and has nowhere else to go, is read ahead."""
        if ask.split and not self._look_ahead and not self.info.live and self._stays():
            self._look_ahead = LookAhead(self._source)
        if self._look_ahead:
            return self._look_ahead.read(count, ask.seconds)
        return self._sweeper.read(count), []

    def _check_iq(self, block: IqBlock) -> None:
        """Real samples would show each signal twice. Noise of under a step may pass for them."""
        if abs(block.samples.std(dtype=complex)) > converter_step(block.samples):
            refuse_real(block.samples, self.info.name)
            self._is_iq = True

    def _stays(self) -> bool:
        return sum(high - low for low, high in self.info.reach_hz) < self.info.sample_rate_hz

    def reconnect(self) -> None:
        self._source.reconnect()

    def close(self) -> None:
        self._source.close()
