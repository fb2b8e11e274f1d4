"""A look in units of the floor, with what it cannot vouch for, and why."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from ccs_drivers.receiver import Look, Spectra, Tuning
from ccs_drivers.source import IqBlock
from ccs_dsp.arrays import Bins, Floats, Mask
from ccs_hw.events.result import REASONS

WORDS = (None, *REASONS)
"""A reason's code is its place here."""
UNHEARD, SHORT, OUTSIDE, FAULT, SILENT, CLIPPED, GAIN, IMAGE, DC, SHAPE, GHOST, FILTERED = range(
    1, 13
)
Codes = NDArray[np.int8]
FADING_FRAMES = 32
"""Enough to know the mean of a narrow signal that fades."""


class BinDetail(Struct, frozen=True):
    """What gives the spectrum of a reading: `spectra.power` over `shape` and `floors`."""

    spectra: Spectra
    shape: Bins
    floors: Floats
    """By block."""
    gains: Floats
    """The mean of `shape` in each part."""
    squeeze: Floats | None = None
    """By block: the share of the usual floor that is left, where clipping has lowered it."""


class Reading(Struct, kw_only=True):
    """Its arrays are blocks by parts. In noise, `energy` is a Gamma(`count`) variable."""

    window: int
    receiver: int
    tuning: Tuning
    end_s: float
    heard_s: float
    energy: Floats
    """Over the lowest floor that there may be. Only this can show that a part is idle."""
    sure: Floats
    """Over the highest, images and all. Only this can show that it is busy."""
    count: Floats
    """0 where a block says nothing of a part."""
    doubt: Codes | None = None
    """By part: why `sure` is less than `energy`, or why it was not heard."""
    barred: Mask | None = None
    """The parts in which, for that reason, a signal could lie unseen."""
    fading: Mask | None = None
    """The parts with a narrow line, which may be stronger on average than in so short a look."""
    floor: float = 1.0
    floor_count: float = np.inf
    """The independent samples behind the floor."""
    gapless: bool = True
    clipped: bool = False
    revises: bool = False
    """It is earlier looks again, since what passed for their floor has turned out a signal."""
    detail: BinDetail | None = None
    iq: IqBlock | None = None

    @property
    def start_s(self) -> float:
        return self.end_s - self.heard_s

    @property
    def block_s(self) -> float:
        return self.heard_s / len(self.energy)


class Observation(NamedTuple):
    """A look, with who took it and where."""

    window: int | None
    """None for a detour."""
    receiver: int
    tuning: Tuning
    look: Look
    now_s: float


class Normaliser(Protocol):
    def read(self, batch: Sequence[Observation]) -> list[list[Reading]]:
        """For each look its own reading, last, after those that it revises. None for a detour."""


class ExactNormaliser:
    """For the paper's model, which has a known floor and no flaws."""

    def read(self, batch: Sequence[Observation]) -> list[list[Reading]]:
        return [
            [
                Reading(
                    window=window or 0,
                    receiver=receiver,
                    tuning=tuning,
                    end_s=now_s,
                    heard_s=look.heard_s,
                    energy=look.energy,
                    sure=look.energy,
                    count=_ONE if len(look.energy) == 1 else np.ones_like(look.energy),
                )
            ]
            for window, receiver, tuning, look, now_s in batch
        ]


_ONE = np.ones((1, 1))
