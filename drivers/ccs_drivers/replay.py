"""Plays a recording through virtual receivers. No channel is given the same sample twice."""

import bisect
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ccs_drivers.damage import skip_damage
from ccs_drivers.errors import OutOfSamples, Warn
from ccs_drivers.excerpts import sample_excerpts
from ccs_drivers.meter import EDGE_SLACK, USABLE, EnergyMeter
from ccs_drivers.meter.clipping import ClipDetector
from ccs_drivers.meter.frames import centred_look
from ccs_drivers.receiver import LookSize, PendingLook, Receiver, Tuning
from ccs_drivers.recording import Capture, Recording
from ccs_drivers.source import IqBlock, ReceiverInfo
from ccs_drivers.units import format_hz
from ccs_dsp.arrays import Floats

MIN_SLICE_SAMPLES, MIN_FULL_SPAN_SAMPLES = 4096, 16384
"""The minimum look. It is shorter for slices of the span, which share the recording's time."""
MAX_SPAN_SHARE = 0.9
"""Beyond this share of the sample rate, signals from outside alias into the span."""
LOOKS_PER_RECORDING = 128
"""A recording that is read to its end gives about this many looks, which a waterfall can show."""
WATCH_LOOK_S = 0.05
"""The duration of a watch's looks. A scan uses it too, so that both list the same transmissions,
if that at most doubles the number of looks or the file is within these limits:"""
SMALL_FILE_SAMPLES, SMALL_FILE_S = 1 << 24, 60.0


class CaptureTuning(NamedTuple):
    center_hz: float
    rate_hz: float


class Playback:
    """The state that all the receivers of one recording share."""

    def __init__(self, recording: Recording, wanted_hz: Floats, warn: Warn) -> None:
        self.recording = recording
        self.clip_detector = ClipDetector(recording.full_scale, certain=False)
        self.played: dict[float, int] = {}
        """For each tuned centre, the index of the first sample that no receiver has used."""
        self.captures: dict[CaptureTuning, list[Capture]] = {}
        for capture in recording.captures:
            self.captures.setdefault(self.tuning_of(capture), []).append(capture)
        self.tunings = sorted(self.captures)
        centers_hz, rates_hz = np.array(self.tunings).T
        self.share = USABLE
        """The usable share of the rate. It widens to fit the channels, as the floor is measured."""
        if len(self.tunings) == 1:
            needs = 2 * np.abs(wanted_hz - centers_hz).max(axis=0) / rates_hz
            self.share = float(needs[needs <= MAX_SPAN_SHARE].max(initial=USABLE))
        self.spans_hz = centers_hz + np.array([[-0.5], [0.5]]) * self.share * rates_hz
        self.excerpts = lru_cache(maxsize=1)(self._read_excerpts)
        self.fitted: set[CaptureTuning] = set()
        """The tunings whose excerpts have been sent with a look."""
        self._warn = warn

    def tuning_of(self, capture: Capture) -> CaptureTuning:
        return CaptureTuning(capture.center_hz, self.recording.rate_hz(capture))

    def read(self, capture: Capture, first: int, count: int) -> tuple[IqBlock, int]:
        """Returns the intact samples from `first` on, and by how many samples to advance."""
        recording = self.recording
        samples = recording.read(capture, first, min(count, capture.count - first))
        intact, used = skip_damage(samples, recording.path, self._warn)
        start_s = recording.start_s(capture) + first / recording.rate_hz(capture)
        return IqBlock(intact, capture.center_hz, start_s, reference=capture.reference), used

    def _read_excerpts(self, recorded: CaptureTuning) -> list[IqBlock]:
        """Returns excerpts of all the captures with this tuning."""
        captures = self.captures[recorded]
        lengths = [capture.count for capture in captures]
        return sample_excerpts(lengths, lambda run, *part: self.read(captures[run], *part))


def replay_receivers(
    recording: Recording, count: int, window_hz: float | None, wanted_hz: Floats, warn: Warn
) -> list[Receiver]:
    """Returns receivers that each measure `window_hz` of the recording at a time, or all of it.

    `wanted_hz` has two rows: the low and high edges of the channels.
    """
    playback = Playback(recording, wanted_hz, warn)
    rate_hz = max(recorded.rate_hz for recorded in playback.tunings)
    usable_hz = playback.share * rate_hz
    if window_hz and window_hz > usable_hz:
        warn(f"--window is cut to the recording's usable span, {format_hz(usable_hz)}")
    info = ReceiverInfo(
        name="",
        sample_rate_hz=rate_hz,
        span_hz=min(window_hz or rate_hz, usable_hz),
        reach_hz=tuple(zip(*playback.spans_hz.tolist(), strict=True)),
        live=False,
        full_scale=recording.full_scale,
    )
    return [ReplayReceiver(playback, replace(info, name=f"replay {n}")) for n in range(count)]


class ReplayReceiver:
    """At each tuning, plays in order all the captures that hold any of that tuning's channels."""

    def __init__(self, playback: Playback, info: ReceiverInfo) -> None:
        self.info = info
        self._playback = playback
        self._is_slice = info.span_hz < playback.share * info.sample_rate_hz
        self._cursors: dict[CaptureTuning, int] = {}
        """For a slice, time runs on through a retune, separately for each recorded tuning."""
        self._is_fixed = not self._is_slice and len(playback.tunings) == 1  # it never retunes

    def tune(self, tuning: Tuning) -> None:
        playback = self._playback
        slack_hz = EDGE_SLACK * self.info.span_hz
        lows_hz, highs_hz = playback.spans_hz + np.array([[-slack_hz], [slack_hz]])
        near = np.flatnonzero((lows_hz < tuning.high_hz.max()) & (highs_hz > tuning.low_hz.min()))
        self._captures: list[Capture] = []
        for n in near:
            if ((tuning.low_hz >= lows_hz[n]) & (tuning.high_hz <= highs_hz[n])).any():
                self._captures += playback.captures[playback.tunings[n]]
        self._captures.sort(key=lambda capture: capture.start)
        self._tuning = tuning
        self._meter = cache(self._new_meter)  # one for each recorded rate
        self._previous_end: int | None = None

    def acquire(self, look_size: LookSize) -> PendingLook:
        playback, tuned_hz = self._playback, self._tuning.center_hz
        while True:
            at = playback.played.get(tuned_hz, 0)
            index = bisect.bisect_right(self._captures, at, key=lambda c: c.start + c.count)
            if index == len(self._captures):
                raise OutOfSamples("the recording has ended")
            capture = self._captures[index]
            recorded, end = playback.tuning_of(capture), capture.start + capture.count
            if (start := max(at, capture.start, self._cursors.get(recorded, 0))) >= end:
                playback.played[tuned_hz] = end
                continue
            meter = self._meter(recorded.rate_hz)
            count = max(min(self._count(meter, look_size), self.info.max_block), meter.size)
            if end - start < 1.5 * count and look_size.split:
                count = end - start  # leave no remnant that is too short to measure
            first = start - capture.start
            if look_size.split and self._is_fixed and (not first or start + count < end):
                first, count = centred_look(meter.rate_hz, meter.size, capture.count, first, count)
            start = capture.start + first
            block, used = playback.read(capture, first, count)
            playback.played[tuned_hz] = start + used
            if self._is_slice:
                self._cursors[recorded] = start + used
            if len(block.samples) >= meter.size:
                gapless = start == self._previous_end and start > capture.start
                self._previous_end = start + len(block.samples)
                acquisition = meter.prepare(replace(block, gapless=gapless), look_size.split)
                if not (block.reference or recorded in playback.fitted):
                    playback.fitted.add(recorded)
                    acquisition.excerpts = playback.excerpts(recorded)
                    playback.excerpts.cache_clear()  # so that they are freed with this look
                return acquisition

    def reconnect(self) -> None:
        pass

    def close(self) -> None:
        pass

    def _new_meter(self, rate_hz: float) -> EnergyMeter:
        info, playback = replace(self.info, sample_rate_hz=rate_hz), self._playback
        meter = EnergyMeter(info, self._tuning, playback.clip_detector, playback.share * rate_hz)
        if self._is_fixed and not self._captures[0].reference:
            meter.adapt(playback.excerpts(playback.tunings[0]))
        return meter

    def _count(self, meter: EnergyMeter, look_size: LookSize) -> int:
        """Returns the number of samples that a look should have."""
        if not look_size.split:
            minimum = MIN_SLICE_SAMPLES if self._is_slice else MIN_FULL_SPAN_SAMPLES
            return max(meter.samples_for(look_size), minimum)
        duration_s = self._playback.recording.duration_s
        longest = LookSize(0.0, max(duration_s / LOOKS_PER_RECORDING, 1e-9), True)
        maximum = max(meter.samples_for(longest), MIN_FULL_SPAN_SAMPLES, 8 * meter.size)
        is_small = duration_s < min(SMALL_FILE_S, SMALL_FILE_SAMPLES / meter.rate_hz)
        if longest.seconds < 2 * WATCH_LOOK_S or is_small:
            maximum = min(maximum, meter.samples_for(LookSize(0.0, WATCH_LOOK_S, True)))
        return min(meter.samples_for(look_size), maximum)
