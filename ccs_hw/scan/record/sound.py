"""Demodulates a transmission to audio, for as long as its carrier is on."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccs_dsp import demodulators
from ccs_dsp.arrays import Floats
from ccs_dsp.down_converter import CHUNK_VALUES, FilterBand, IqSegment, down_converted
from ccs_hw.scan.record.clip import MIN_BROADCAST_HZ, Clip

SQUELCH_FRAME_S, AUDIO_RAMP_S = 0.002, 0.005
"""The resolution of the carrier's edges, and the length of the ramps that prevent clicks there."""
AGC_WINDOW_S = 0.1
"""An AM carrier's level is averaged over this time, which leaves the lowest voice unchanged."""
AUDIO_PEAK = 0.7  # the share of full scale at full modulation


class _Mode(NamedTuple):
    rate_hz: int
    low_pass: FilterBand  # oversampled, so that linear interpolation is accurate
    deviation_hz: float
    deemphasis_s: float = 0.0


_VOICE = _Mode(16_000, FilterBand(8e3, 3e3, 40e3), 5e3)
_BROADCAST = _Mode(48_000, FilterBand(30e3, 4e3, 120e3), 75e3, 50e-6)


class Sound:
    """The `fm` or `am` audio of a clip. One pass measures the carrier, and a second demodulates."""

    def __init__(self, clip: Clip, kind: str) -> None:
        self._clip, self._demodulated = clip, self._fm if kind == "fm" else self._am
        self._mode = _BROADCAST if kind == "fm" and clip.box.width_hz > MIN_BROADCAST_HZ else _VOICE
        self.rate_hz = self._mode.rate_hz
        frames = zip(*map(_frames, clip.segments(kind)), strict=True)
        times_s, power, products = map(np.concatenate, frames)
        on = demodulators.squelch(times_s, power, *clip.held_s)
        self._times_s, self._power = times_s[on], power[on]
        self._carrier_step = float(np.angle(products[on].sum()))

    def __iter__(self) -> Iterator[Floats]:
        """Yields samples from −1 to 1, with silence where samples were lost."""
        start_s, end_s = float(self._times_s[0]), float(self._times_s[-1]) + SQUELCH_FRAME_S
        written, total = 0, math.ceil((end_s - start_s) * self.rate_hz)
        times_s = values = np.empty(0)
        for segment in down_converted(self._demodulated(), 0.0, self._mode.low_pass):
            carried = slice(-1, None) if segment.gapless else slice(0)
            times_s = np.r_[times_s[carried], segment.times_s]
            values = np.r_[values[carried], segment.samples.real]
            due = min(math.floor((times_s[-1] - start_s) * self.rate_hz) + 1, total)
            for at in range(written, due, CHUNK_VALUES):
                at_s = start_s + np.arange(at, min(at + CHUNK_VALUES, due)) / self.rate_hz
                ramp = np.minimum(np.minimum(at_s - start_s, end_s - at_s) / AUDIO_RAMP_S, 1)
                yield np.clip(AUDIO_PEAK * ramp * np.interp(at_s, times_s, values, 0, 0), -1, 1)
            written = max(written, due)

    def _am(self) -> Iterator[IqSegment]:
        frames = round(AGC_WINDOW_S / SQUELCH_FRAME_S)
        levels = demodulators.hann_average(np.sqrt(self._power), frames) + 1e-30
        for segment in self._clip.segments("am"):
            carrier = np.interp(segment.times_s, self._times_s, levels)
            yield _as_audio(segment, abs(segment.samples) / carrier - 1)

    def _fm(self) -> Iterator[IqSegment]:
        mode, width_hz = self._mode, self._clip.box.width_hz
        deviation_hz = max(mode.deviation_hz, min(width_hz, MIN_BROADCAST_HZ) / 2)
        for segment in self._clip.segments("fm"):
            if not segment.gapless:
                taps = demodulators.deemphasis_taps(mode.deemphasis_s * segment.rate_hz)
                taps *= segment.rate_hz / (2 * np.pi * deviation_hz)
                samples = np.repeat(segment.samples[:1], len(taps))
            samples = np.concatenate((samples[-len(taps) :], segment.samples))
            yield _as_audio(segment, demodulators.demodulate_fm(samples, self._carrier_step, taps))


def _as_audio(segment: IqSegment, values: Floats) -> IqSegment:
    return segment._replace(samples=values.astype(np.complex64), center_hz=0.0)


def _frames(segment: IqSegment) -> tuple[Floats, Floats, np.ndarray]:
    size = max(round(SQUELCH_FRAME_S * segment.rate_hz), 1)
    times_s = segment.start_s + np.arange(0, len(segment.samples), size) / segment.rate_hz
    return times_s, *demodulators.carrier_by_frame(segment.samples, size)
