"""What a one-off scan and a watch share: the state of every part, and how to hear each window."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import Ask, Floats, Look, Tuning
from ccs_drivers.source import ReceiverInfo
from ccs_hw.scan.detector import Detector
from ccs_hw.scan.grounding import Grounding
from ccs_hw.scan.plan import Plan

ATTENUATION_STEP_DB = 12.0


@dataclass(frozen=True)
class Brief:
    """What every judge is given."""

    plan: Plan
    receivers: Sequence[ReceiverInfo]
    detector: Detector
    grounding: Grounding
    find: str
    listen_s: float
    warn: Warn


class Judge(ABC):
    """Turns looks into verdicts. Its arrays are by part, and its evidence is busy against idle."""

    def __init__(self, brief: Brief) -> None:
        self.plan = plan = brief.plan
        self.receivers = brief.receivers
        self.detector = brief.detector
        self.grounding = brief.grounding
        self.sign = 1.0 if brief.find == "busy" else -1.0
        """Turns this evidence into that of a target against a normal channel."""
        self.listen_s = brief.listen_s
        self.warn = brief.warn
        parts = len(plan.channel_of)
        self.state = np.zeros(parts, np.int8)
        self.llr = np.zeros(parts)
        self.level = np.full(parts, math.nan)
        """Power over the floor."""
        self.floor = 1.0
        """The floor of the latest look."""
        self.abandoned: set[int] = set()
        """Windows of which no more can be learnt."""
        self._retuned: dict[int, tuple[Tuning, str]] = {}

    @abstractmethod
    def ask(self, window: int, receiver: int) -> Ask: ...

    @abstractmethod
    def add(
        self, window: int, receiver: int, tuning: Tuning, look: Look, now_s: float
    ) -> list[int]:
        """Take a sound look. Returns the windows whose state may have changed, this one first."""

    @abstractmethod
    def score(self, window: int) -> tuple[float, float] | None:
        """A window's rank for the policy, and its best open evidence; None if it is finished."""

    def shown_llr(self, parts: slice) -> Floats:
        """The evidence that a look event carries."""
        return self.llr[parts] if self.sign > 0 else -self.llr[parts]

    def holds(self, window: int, receiver: int) -> bool:
        """Whether the receiver must stay, whatever the policy would like."""
        return False

    def tuning(self, window: int) -> tuple[Tuning, str | None]:
        """How to hear a window, and why if that is not as planned."""
        if window in self._retuned:
            return self._retuned[window]
        plan, parts = self.plan, self.plan.parts(window)
        return Tuning(plan.centers_hz[window], plan.low_hz[parts], plan.high_hz[parts]), None

    def recenter(self, window: int, center_hz: float, reason: str) -> None:
        self._retuned[window] = replace(self.tuning(window)[0], center_hz=center_hz), reason

    def attenuate(self, window: int, receiver: int) -> bool:
        """Turn the gain down for a window that clips, if the receiver allows it."""
        tuning = self.tuning(window)[0]
        attenuation_db = tuning.attenuation_db + ATTENUATION_STEP_DB
        if attenuation_db > self.receivers[receiver].max_attenuation_db:
            return False
        reason = "the receiver clipped, so its gain goes down"
        self._retuned[window] = replace(tuning, attenuation_db=attenuation_db), reason
        return True

    @abstractmethod
    def spoil(self, window: int, receiver: int, look: Look, now_s: float) -> None:
        """Take note of a look that was no evidence, and that no change of gain can mend."""

    def without_image(
        self, energy: Floats, count: Floats, image: Floats | None, floor: float
    ) -> Floats:
        """Energy in units of a floor that is raised by the image that could be there."""
        if image is None:
            return energy / floor
        return energy / (floor + image / np.maximum(count, 1e-9) / self.detector.model.normal_power)


def discount(count: Floats, floor_count: float) -> Floats | float:
    """The share of a part's samples that counts, given that its floor is an estimate too.

    The ratio of two mean powers has the relative variance 1/n + 1/m, as one of nm/(n + m) has.
    """
    return 1.0 if floor_count == math.inf else floor_count / (floor_count + count)
