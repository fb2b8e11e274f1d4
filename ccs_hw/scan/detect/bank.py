"""The session's way into the detection stage: passes each reading to the scan's detectors."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ccs_drivers.receiver import LookSize
from ccs_dsp.arrays import Mask
from ccs_hw.scan.detect.detector import Detector
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.schedule.tuning_requests import TuningRequest


class Detection(NamedTuple):
    """A reading that has been tested. Its verdicts are in `Detector.state`, by part."""

    reading: Reading
    on: Mask | None
    """By block and part: when the busy parts were on the air. None if none was."""


class DetectorBank:
    """`primary` decides busy or idle, and `target` names the targets. A baseline makes them two.

    This bank reports every verdict at once. `ConfirmingBank` holds some back to check them.
    """

    def __init__(self, primary: Detector, target: Detector) -> None:
        self.primary, self.target = primary, target
        self.detectors = (primary,) if target is primary else (primary, target)
        self._tuning_requests: list[TuningRequest] = []

    def look_size(self, window: int, receiver: int) -> LookSize:
        if self.target is self.primary:
            return self.primary.look_size(window, receiver)
        sizes = [one.look_size(window, receiver) for one in self.detectors if one.score(window)]
        return longer(sizes[0], sizes[-1])

    def must_stay(self, window: int) -> bool:
        return self.target.must_stay(window)

    def add(self, readings: Sequence[Reading]) -> Sequence[Detection]:
        """Updates the detectors, and returns the readings whose verdicts may now be reported."""
        on_masks = self.primary.add_all(readings)
        if self.target is not self.primary:
            self.target.add_all(readings)
        for detector in self.detectors:
            self._tuning_requests += detector.tuning_requests
            detector.tuning_requests.clear()
        return list(map(Detection, readings, on_masks))

    def tuning_requests(self) -> list[TuningRequest]:
        """The changes of tuning that have been requested since the last call, in order."""
        requests, self._tuning_requests = self._tuning_requests, []
        return requests

    def release(self) -> Iterator[Detection]:
        """Yields what `add` held back and may now be reported. Report each before the next."""
        return iter(())

    def close(self, *, is_answered: bool) -> Iterator[Detection]:
        """Yields all that is still held back at the end of the scan."""
        return iter(())

    def claims(self) -> Mapping[int, int]:
        """The windows that wait for a second look at their finds, each with its receiver."""
        return {}

    def is_checking(self, reading: Reading) -> bool:
        """Whether the finds in the window of the latest reading may yet prove spurious."""
        return False

    def score(self, window: int) -> tuple[float, float] | None:
        """As `Detector.score`. A window that is open only for its plain verdicts ranks last."""
        score = self.target.score(window)
        if score is None and self.target is not self.primary and self.primary.score(window):
            return -self.target.threshold, 0.0
        return score

    def run_out(self, window: int) -> None:
        for detector in self.detectors:
            detector.run_out(window)

    def next_round(self) -> list[int]:
        return sorted({window for detector in self.detectors for window in detector.next_round()})


def longer(one: LookSize, other: LookSize) -> LookSize:
    """The smallest look that satisfies both."""
    count = np.maximum(one.count, other.count)
    return LookSize(count, max(one.seconds, other.seconds), one.split or other.split)
