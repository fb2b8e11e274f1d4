"""The seam between a radio and the search: tune, then return energy samples."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from ccs_drivers.source import IqBlock, ReceiverInfo

Floats = NDArray[np.float64]

BLOCK_S = 1e-3
"""The shortest block of a split look."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """Where to listen, and the frequency ranges to measure there."""

    center_hz: float
    low_hz: Floats
    high_hz: Floats
    attenuation_db: float = 0.0


class Ask(Struct, frozen=True):
    """How long a look should be. A receiver may give more, or less if it must."""

    count: Floats | float
    """Independent samples wanted in each range."""
    seconds: float = 0.0
    split: bool = False
    """Return short blocks, so that a burst is not averaged away."""


class Spectrum(Struct, frozen=True):
    """The whole flat span in narrow segments, from which to estimate the floor."""

    center_hz: float
    energy: Floats
    count: Floats


class Look(Struct, frozen=True):
    """One measurement. In noise of power p, `energy` is p times a Gamma(`count`) variable.

    It has a `floor`, a `spectrum`, or both.
    """

    energy: Floats
    """Blocks by ranges."""
    count: Floats
    """Independent samples in one block of each range; 0 for a range that was not heard."""
    heard_s: float
    end_s: float | None = None
    """The receiver's own time, if it is not live."""
    floor: float | None = None
    """The noise power, where it is known: exactly if there is no spectrum, else as calibrated."""
    spectrum: Spectrum | None = None
    image: Floats | None = None
    """The most of `energy` that may be the image of other signals."""
    hidden: NDArray[np.bool_] | None = None
    """Ranges in which a signal may lie under the DC spike."""
    gapless: bool = True
    spoiled: Literal["clipped", "empty"] | None = None
    """Why this look is no evidence."""
    iq: IqBlock | None = None


class Receiver(Protocol):
    """Every call returns or raises `ReceiverFault` within seconds, and comes from one thread."""

    @property
    def info(self) -> ReceiverInfo: ...

    def tune(self, tuning: Tuning) -> None: ...

    def look(self, ask: Ask) -> Look:
        """Fresh samples of the current tuning. A recording raises `OutOfSamples` at its end."""

    def reconnect(self) -> None:
        """Try once to come back after a fault. `tune` follows."""

    def close(self) -> None: ...
