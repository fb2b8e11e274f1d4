"""The input and the output of the noise stage: an `Observation` in, a `Reading` out."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from msgspec import Struct

from ccs_drivers.receiver import Look, Spectra, Tuning
from ccs_drivers.source import IqBlock
from ccs_dsp.arrays import Bins, Floats, Mask
from ccs_hw.scan.noise.doubts import HIDES_SIGNAL, Doubts

FADING_FRAMES = 32
"""FFT frames that are enough to estimate the mean power of a narrow signal that fades."""


class Observation(NamedTuple):
    """A look, with the receiver that took it and where."""

    window: int | None
    """None for a look that only measures the noise floor: see `references.py`."""
    receiver: int
    tuning: Tuning
    look: Look
    now_s: float


class BinDetail(Struct, frozen=True):
    """A reading by FFT bin. In units of the floor it is `spectra.power / shape / floors`."""

    spectra: Spectra
    shape: Bins
    """By bin: the floor relative to its level."""
    floors: Floats
    """By block: the level of the floor."""
    part_shapes: Floats
    """By part: the mean of `shape`."""
    compression: Floats | None = None
    """By block: the share of the usual floor that is left, where clipping has compressed it."""


class Reading(Struct, frozen=True, kw_only=True):
    """A look in units of the noise floor. Its two-dimensional arrays are blocks by parts.

    In noise alone, `energy` is a Gamma(`count`, 1) variable. Where the receiver may have added
    power (an image, clipping products or a hump in its floor), what came from the antenna lies
    between `min_energy` and `energy`. Elsewhere the two are the same array. Neither includes
    --noise-uncertainty, which is in the test's hypotheses.
    """

    window: int
    receiver: int
    tuning: Tuning
    end_s: float
    heard_s: float
    energy: Floats
    """The upper bound: the measured energy over the estimated floor."""
    min_energy: Floats
    """The lower bound. A part that has a doubt is busy only if this shows it too."""
    count: Floats
    """Independent samples; 0 where a block did not measure a part."""
    doubt: Doubts | None = None
    """By part: why it was not measured, why its bounds differ, or why it cannot be idle."""
    fading: Mask | None = None
    """The parts with a narrow line, whose mean power may exceed what so short a look shows."""
    floor: float = 1.0
    """The noise power in the last block, in the source's units."""
    floor_count: float = np.inf
    """The independent samples from which the floor was estimated."""
    gapless: bool = True
    """It follows the previous look of this tuning without a break."""
    clipped: bool = False
    revises: bool = False
    """It replaces the window's earlier readings, whose floor has turned out to be a signal."""
    detail: BinDetail | None = None
    iq: IqBlock | None = None

    @property
    def start_s(self) -> float:
        return self.end_s - self.heard_s

    @property
    def block_s(self) -> float:
        return self.heard_s / len(self.energy)

    def has(self, flags: int) -> Mask:
        """The parts that have any of these doubts."""
        if self.doubt is None:
            return np.zeros(self.count.shape[1], bool)
        return (self.doubt & flags).astype(bool)

    @property
    def may_hide_signal(self) -> Mask:
        return self.has(HIDES_SIGNAL)


class Normaliser(Protocol):
    def read(self, batch: Sequence[Observation]) -> list[list[Reading]]:
        """For each look: any revisions of earlier readings that it causes, then its own reading.

        The list is empty for a look that only measures the floor, or that must be taken again.
        """


class ExactNormaliser:
    """For the paper's model, in which the floor is exactly 1 and the receiver has no flaws."""

    def read(self, batch: Sequence[Observation]) -> list[list[Reading]]:
        return [[self._reading(*observation)] for observation in batch]

    def _reading(
        self, window: int | None, receiver: int, tuning: Tuning, look: Look, now_s: float
    ) -> Reading:
        return Reading(
            window=window or 0,
            receiver=receiver,
            tuning=tuning,
            end_s=now_s,
            heard_s=look.heard_s,
            energy=look.energy,
            min_energy=look.energy,
            count=_ONE if len(look.energy) == 1 else np.ones_like(look.energy),
        )


_ONE = np.ones((1, 1))
