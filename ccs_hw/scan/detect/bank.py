"""The judges of one scan: one gives the verdicts, and one, often the same, names the targets."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ccs_drivers.receiver import LookSize
from ccs_dsp.arrays import Mask
from ccs_hw.scan.detect.detector import Detector
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.schedule.tuning_requests import TuningRequest


class Detection(NamedTuple):
    reading: Reading
    on: Mask | None
    """By block and part: when the busy parts were on the air."""


class DetectorBank:
    def __init__(self, plain: Detector, aim: Detector) -> None:
        self.plain = plain
        self.aim = aim
        self.detectors = (plain,) if aim is plain else (plain, aim)
        self._tuning_requests: list[TuningRequest] = []

    def ask(self, window: int, receiver: int) -> LookSize:
        if self.aim is self.plain:
            return self.plain.ask(window, receiver)
        asks = [
            detector.ask(window, receiver) for detector in self.detectors if detector.score(window)
        ]
        return longer(asks[0], asks[-1])

    def holds(self, window: int, receiver: int) -> bool:
        return self.aim.holds(window, receiver)

    def add(self, readings: Sequence[Reading]) -> Sequence[Detection]:
        """The readings whose verdicts may now be told."""
        ons = self.plain.add_all(readings)
        if self.aim is not self.plain:
            self.aim.add_all(readings)
        for detector in self.detectors:
            self._tuning_requests += detector.tuning_requests
            detector.tuning_requests.clear()
        return list(map(Detection, readings, ons))

    def tuning_requests(self) -> list[TuningRequest]:
        """The changes of tuning that have been asked for since the last call, in order."""
        requests, self._tuning_requests = self._tuning_requests, []
        return requests

    def release(self) -> Iterator[Detection]:
        """Readings that `add` held back, and no longer need be. Each is told before the next."""
        return iter(())

    def close(self, *, is_answered: bool) -> Iterator[Detection]:
        """The same at the end of the scan."""
        return iter(())

    def claims(self) -> Mapping[int, int]:
        """The windows that wait for a second look at their finds, each with its receiver."""
        return {}

    def is_checking(self, reading: Reading) -> bool:
        """Whether the finds in the window of the latest reading may yet prove to be ghosts."""
        return False

    def score(self, window: int) -> tuple[float, float] | None:
        score = self.aim.score(window)
        if score is None and self.aim is not self.plain and self.plain.score(window):
            return -self.aim.threshold, 0.0
        return score

    def run_out(self, window: int) -> None:
        for detector in self.detectors:
            detector.run_out(window)

    def next_round(self) -> list[int]:
        return sorted({window for detector in self.detectors for window in detector.next_round()})


def longer(one: LookSize, other: LookSize) -> LookSize:
    """A look that gives what both ask for."""
    count = np.maximum(one.count, other.count)
    return LookSize(count, max(one.seconds, other.seconds), one.split or other.split)
