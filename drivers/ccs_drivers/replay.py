"""A recording as the radio. It plays once: no slice of it is heard twice."""

import bisect
import itertools

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import OutOfSamples, Warn
from ccs_drivers.iq_receiver import MIN_SAMPLES, IqReceiver
from ccs_drivers.meter import USABLE
from ccs_drivers.receiver import Receiver
from ccs_drivers.recording import Recording
from ccs_drivers.source import IqBlock, ReceiverInfo

RUN = 256
"""Samples are checked in runs of this many."""


def replay_receivers(
    recording: Recording, count: int, window_hz: float | None, warn: Warn
) -> list[Receiver]:
    """Virtual receivers that each hear `window_hz` of the recording at a time, or all of it."""
    flat_hz = USABLE * recording.sample_rate_hz
    centers_hz = sorted({capture.center_hz for capture in recording.captures})
    played: dict[float, int] = {}
    receivers: list[Receiver] = []
    for index in range(count):
        info = ReceiverInfo(
            name=f"replay {index}",
            sample_rate_hz=recording.sample_rate_hz,
            span_hz=min(window_hz or flat_hz, flat_hz),
            reach_hz=tuple((c - flat_hz / 2, c + flat_hz / 2) for c in centers_hz),
            live=False,
            full_scale=recording.full_scale,
        )
        # Slices take turns at the recording's time; one tuning that hears it all can be generous.
        min_samples = MIN_SAMPLES // 2 if info.span_hz < flat_hz else 2 * MIN_SAMPLES
        source = ReplaySource(recording, info, played, warn)
        receivers.append(IqReceiver(source, min_samples=min_samples))
    return receivers


class ReplaySource:
    def __init__(
        self, recording: Recording, info: ReceiverInfo, played: dict[float, int], warn: Warn
    ) -> None:
        """`played` is shared: how far each tuning has been heard, by any receiver."""
        self.info = info
        self._recording = recording
        self._played = played
        self._warn = warn
        self._captures = {
            center_hz: list(captures)
            for center_hz, captures in itertools.groupby(
                sorted(recording.captures, key=lambda c: (c.center_hz, c.start)),
                key=lambda c: c.center_hz,
            )
        }
        # Time runs on through a retune, but separately for each centre that was recorded.
        self._cursors = dict.fromkeys(self._captures, 0)
        self._follows: int | None = None

    def tune(self, center_hz: float, attenuation_db: float) -> None:
        self._tuned_hz = center_hz
        self._center_hz = min(self._captures, key=lambda recorded: abs(recorded - center_hz))
        self._follows = None

    def read(self, count: int) -> IqBlock:
        captures = self._captures[self._center_hz]
        while True:
            at = max(self._cursors[self._center_hz], self._played.get(self._tuned_hz, 0))
            index = bisect.bisect_right(captures, at, key=lambda c: c.start + c.count)
            if index == len(captures):
                raise OutOfSamples("the recording has ended")
            capture = captures[index]
            first = max(0, at - capture.start)
            samples = self._recording.read(capture, first, min(count, capture.count - first))
            sound, used = self._sound_part(samples)
            start = capture.start + first
            self._cursors[self._center_hz] = self._played[self._tuned_hz] = start + used
            if sound:
                gapless = start == self._follows and first > 0
                self._follows = start + sound
                start_s = start / self.info.sample_rate_hz
                return IqBlock(
                    samples[:sound], capture.center_hz, start_s, gapless, capture.reference
                )

    def _sound_part(self, samples: NDArray[np.complex64]) -> tuple[int, int]:
        """How many leading samples are real ones, and how many to pass over with them."""
        starts = np.arange(0, max(1, len(samples) - RUN + 1), RUN)
        broken = np.logical_or.reduceat(~np.isfinite(samples), starts)
        # Unsigned files have no exact zero: a dropout in one is a constant half a count off it.
        changes = np.append(samples[1:] != samples[:-1], False)
        changes[starts[1:] - 1] = False
        dead = ~np.logical_or.reduceat(changes, starts) & (np.abs(samples[starts]) < 0.75)
        bad = broken | dead
        if not bad.any() or (len(samples) < RUN and not broken.any()):
            return len(samples), len(samples)
        what = "NaN or infinite values" if broken.any() else "runs of zeros"
        self._warn(f"{self._recording.path} holds {what}; those stretches are left out")
        # The runs on either side hold the edges of the damage.
        bad = np.convolve(bad, [1, 1, 1])[1:-1] > 0
        first_bad = int(bad.argmax())
        good_after = np.flatnonzero(~bad[first_bad:])
        used = (first_bad + int(good_after[0])) * RUN if len(good_after) else len(samples)
        return first_bad * RUN, used

    def reconnect(self) -> None:
        pass

    def close(self) -> None:
        pass
