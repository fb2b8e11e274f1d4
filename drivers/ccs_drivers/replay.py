"""A recording as the radio. It plays once: no channel hears a sample twice."""

import bisect
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from ccs_drivers.damage import sound_part
from ccs_drivers.errors import OutOfSamples, ReceiverFault, Warn
from ccs_drivers.meter import EDGE_SLACK, USABLE, Acquisition, EnergyMeter
from ccs_drivers.meter.clipping import ClipDetector
from ccs_drivers.receiver import EXCERPT_SAMPLES, EXCERPTS, LookSize, PendingLook, Receiver, Tuning
from ccs_drivers.recording import Capture, Recording
from ccs_drivers.source import IqBlock, ReceiverInfo
from ccs_drivers.units import format_hz
from ccs_dsp.arrays import Floats

SLICE_SAMPLES, WHOLE_SAMPLES = 4096, 16384
"""The least look. Slices take turns at the recording's time; one that hears it all need not."""
WIDEST = 0.9
"""Past this share of the rate, what lies beyond it folds back in."""
AHEAD = 3
"""Looks that are begun ahead, so that one that is slow to judge leaves no core idle."""
LOOKS = 128
"""A recording that is heard to its end takes about this many, which a waterfall can show."""
WATCH_S = 0.05
"""The looks of a watch. Where it costs little, a scan takes the same, so that both measure the same
and list the same transmissions: where they are at most twice as many, or the file is small."""
SMALL_SAMPLES, SMALL_S = 1 << 24, 60.0


class CaptureTuning(NamedTuple):
    """How the radio that made a capture was set."""

    center_hz: float
    rate_hz: float


class Playback:
    """What all the receivers of one recording share."""

    def __init__(self, recording: Recording, wanted_hz: Floats, warn: Warn) -> None:
        self.recording = recording
        self.clip_detector = ClipDetector(recording.full_scale, certain=False)
        self.played: dict[float, int] = {}
        """How far each tuning has been heard, by any receiver."""
        self.captures: dict[CaptureTuning, list[Capture]] = {}
        for capture in recording.captures:
            self.captures.setdefault(self.front(capture), []).append(capture)
        self.fronts = sorted(self.captures)
        centers_hz, rates_hz = np.array(self.fronts).T
        self.share = USABLE
        """Of the sample rate. The floor's shape is measured, so it stretches to what is wanted."""
        if len(self.fronts) == 1:
            needs = 2 * np.abs(wanted_hz - centers_hz).max(axis=0) / rates_hz
            self.share = float(needs[needs <= WIDEST].max(initial=USABLE))
        self.spans_hz = centers_hz + np.array([[-0.5], [0.5]]) * self.share * rates_hz
        self._excerpted: set[CaptureTuning] = set()
        self._warn = warn

    def front(self, capture: Capture) -> CaptureTuning:
        return CaptureTuning(capture.center_hz, self.recording.rate_hz(capture))

    def read(self, capture: Capture, first: int, count: int) -> tuple[NDArray[np.complex64], int]:
        """The real samples from `first` on, and how many to pass over with them."""
        samples = self.recording.read(capture, first, min(count, capture.count - first))
        sound, used, damage = sound_part(samples)
        if damage:
            self._warn(f"{self.recording.path} holds {damage}; those stretches are left out")
        return samples[:sound], used

    def excerpts(self, front: CaptureTuning) -> list[IqBlock]:
        """Stretches from end to end of what was recorded so, the first time that it is asked."""
        if front in self._excerpted:
            return []
        self._excerpted.add(front)
        captures, stretches = self.captures[front], []
        ends = np.cumsum([capture.count for capture in captures])
        last = max(int(ends[-1]) - EXCERPT_SAMPLES, 0)
        count = min(-(-int(ends[-1]) // EXCERPT_SAMPLES), EXCERPTS)
        is_whole = count * EXCERPT_SAMPLES >= ends[-1]
        for at in np.linspace(0, (count - 1) * EXCERPT_SAMPLES if is_whole else last, count):
            index = int(np.searchsorted(ends, at := round(at), side="right"))
            capture = captures[index]
            first = at - int(ends[index]) + capture.count
            end = min(first + EXCERPT_SAMPLES, capture.count)
            while first < end:  # damage may cut it in pieces
                samples, used = self.read(capture, first, end - first)
                start_s = self.recording.start_s(capture) + first / front.rate_hz
                stretches.append(IqBlock(samples, front.center_hz, start_s))
                first += used
        return stretches


def replay_receivers(
    recording: Recording, count: int, window_hz: float | None, wanted_hz: Floats, warn: Warn
) -> list[Receiver]:
    """Virtual receivers that each hear `window_hz` of the recording at a time, or all of it.

    `wanted_hz` has two rows: the low and high edges of the channels.
    """
    playback = Playback(recording, wanted_hz, warn)
    rate_hz = max(front.rate_hz for front in playback.fronts)
    if window_hz and window_hz > playback.share * rate_hz:
        warn(
            f"--window is cut to the recording's usable span, {format_hz(playback.share * rate_hz)}"
        )
    info = ReceiverInfo(
        name="",
        sample_rate_hz=rate_hz,
        span_hz=min(window_hz or rate_hz, playback.share * rate_hz),
        reach_hz=tuple(zip(*playback.spans_hz.tolist(), strict=True)),
        live=False,
        full_scale=recording.full_scale,
    )
    return [ReplayReceiver(playback, replace(info, name=f"replay {n}")) for n in range(count)]


class ReplayReceiver:
    """A tuning hears, in their order, all the captures that hold any of its channels."""

    def __init__(self, playback: Playback, info: ReceiverInfo) -> None:
        self.info = info
        self._playback = playback
        self._is_slice = info.span_hz < playback.share * info.sample_rate_hz
        self._cursors: dict[CaptureTuning, int] = {}
        """For a slice, time runs on through a retune, but apart for each centre recorded."""
        self._reads_ahead = not self._is_slice and len(playback.fronts) == 1
        """It has the tape to itself, and never goes to another window."""
        self._helper = ThreadPoolExecutor(1, "ccs replay")
        self._next: deque[tuple[Acquisition, list[IqBlock], Future[None]]] = deque()

    def tune(self, tuning: Tuning) -> None:
        playback = self._playback
        slack_hz = EDGE_SLACK * self.info.span_hz
        lows_hz, highs_hz = playback.spans_hz + np.array([[-slack_hz], [slack_hz]])
        near = np.flatnonzero((lows_hz < tuning.high_hz.max()) & (highs_hz > tuning.low_hz.min()))
        fronts = [
            playback.fronts[n]
            for n in near
            if ((tuning.low_hz >= lows_hz[n]) & (tuning.high_hz <= highs_hz[n])).any()
        ]
        self._captures = sorted(
            (capture for front in fronts for capture in playback.captures[front]),
            key=lambda capture: capture.start,
        )
        self._tuning = tuning
        self._meters: dict[float, EnergyMeter] = {}
        self._follows: int | None = None

    def acquire(self, ask: LookSize) -> PendingLook:
        """While more is asked for, another thread transforms the next looks as this is judged.

        It does no more than that, as each of its calls has to wait for the interpreter.
        """
        acquisition, excerpts, begun = (
            self._next.popleft() if self._next else (*self._acquire(ask), None)
        )
        ahead = min(
            AHEAD, ask.seconds * acquisition.meter.rate_hz / len(acquisition.block.samples) - 3
        )
        with suppress(OutOfSamples, ReceiverFault):  # it comes again, in its turn
            while self._reads_ahead and ask.split and len(self._next) < ahead:
                later, its_excerpts = self._acquire(ask)
                self._next.append((later, its_excerpts, self._helper.submit(later.begin)))
        if begun:
            begun.result()
        return lambda: msgspec.structs.replace(acquisition(), excerpts=excerpts)

    def _acquire(self, ask: LookSize) -> tuple[Acquisition, list[IqBlock]]:
        playback, tuned_hz = self._playback, self._tuning.center_hz
        while True:
            at = playback.played.get(tuned_hz, 0)
            index = bisect.bisect_right(self._captures, at, key=lambda c: c.start + c.count)
            if index == len(self._captures):
                raise OutOfSamples("the recording has ended")
            capture = self._captures[index]
            front = playback.front(capture)
            if (start := max(at, capture.start, self._cursors.get(front, 0))) >= (
                end := capture.start + capture.count
            ):
                playback.played[tuned_hz] = end
                continue
            if front.rate_hz not in self._meters:
                self._meters[front.rate_hz] = self._new_meter(front)
            meter = self._meters[front.rate_hz]
            count = self._count(meter, ask)
            if end - start < 1.5 * count and ask.split:  # leave no stub that is too short to hear
                count = end - start
            samples, used = playback.read(capture, start - capture.start, count)
            playback.played[tuned_hz] = start + used
            if self._is_slice:
                self._cursors[front] = start + used
            if len(samples) >= meter.size:
                gapless = start == self._follows and start > capture.start
                self._follows = start + len(samples)
                start_s = (
                    playback.recording.start_s(capture) + (start - capture.start) / front.rate_hz
                )
                block = IqBlock(samples, front.center_hz, start_s, gapless, capture.reference)
                return meter.acquire(
                    block, ask.split
                ), [] if block.reference else playback.excerpts(front)

    def reconnect(self) -> None:
        pass

    def close(self) -> None:
        self._helper.shutdown(cancel_futures=True)

    def _new_meter(self, front: CaptureTuning) -> EnergyMeter:
        info = replace(self.info, sample_rate_hz=front.rate_hz)
        return EnergyMeter(
            info, self._tuning, self._playback.clip_detector, self._playback.share * front.rate_hz
        )

    def _count(self, meter: EnergyMeter, ask: LookSize) -> int:
        if not ask.split:
            least = SLICE_SAMPLES if self._is_slice else WHOLE_SAMPLES
            return max(min(max(meter.samples_for(ask), least), self.info.max_block), meter.size)
        duration_s = self._playback.recording.duration_s
        longest_s = max(duration_s / LOOKS, 1e-9)
        most = max(meter.samples_for(LookSize(0.0, longest_s, True)), WHOLE_SAMPLES, 8 * meter.size)
        if longest_s < 2 * WATCH_S or duration_s < min(SMALL_S, SMALL_SAMPLES / meter.rate_hz):
            most = min(most, meter.samples_for(LookSize(0.0, WATCH_S, True)))
        return max(min(meter.samples_for(ask), most, self.info.max_block), meter.size)
