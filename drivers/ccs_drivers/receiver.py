"""The seam between a radio and the search: tune, then return energy samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from ccs_drivers.source import IqBlock, ReceiverInfo
from ccs_dsp.arrays import Bins, Edges, Floats

BLOCK_S = 1e-3
"""About how long a block of a split look is."""
EXCERPTS, EXCERPT_SAMPLES = 64, 1 << 14
"""A survey has about so many stretches, of up to so many samples."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """Where to listen, and the frequency ranges to measure there."""

    center_hz: float
    low_hz: Floats
    high_hz: Floats
    attenuation_db: float = 0.0
    guards: int = 0
    """How many of the last ranges lie beyond the span, and are heard only as far as they can be."""
    guard_hz: float = 0.0
    """How far that is."""
    sweep: tuple[float, ...] = ()
    """The centres of the receiver's own sweep, if this is one of them. They are taken in order."""

    @property
    def widths_hz(self) -> Floats:
        return self.high_hz - self.low_hz

    @property
    def heard_hz(self) -> Floats:
        """Two rows: the edges of each range, with the guards cut to what is heard of them."""
        edges_hz = np.array((self.low_hz, self.high_hz))
        if self.guards:
            own, guards = edges_hz[:, : -self.guards], edges_hz[:, -self.guards :]
            np.maximum(guards, own.min() - self.guard_hz, out=guards)
            np.minimum(guards, own.max() + self.guard_hz, out=guards)
        return edges_hz

    def is_like(self, other: "Tuning") -> bool:
        return self.center_hz == other.center_hz and self.attenuation_db == other.attenuation_db


class LookSize(Struct, frozen=True):
    """How long a look should be. A receiver may give more, or less if it must."""

    count: Floats | float
    """Independent samples wanted in each range."""
    seconds: float = 0.0
    split: bool = False
    """Return short blocks, so that a burst is not averaged away."""


class Spike(NamedTuple):
    power: float
    is_peak: bool
    """It stands clear of the bins beside it."""


class Spectra(Struct, frozen=True):
    """A look bin by bin, over the whole sample rate, lowest frequency first."""

    center_hz: float
    rate_hz: float
    flat_hz: float
    power: Bins
    """Blocks by bins. Noise of power p gives p × `frames`, and a bin that is cut out gives 0."""
    frames: int
    keep: Bins
    """What one bin of one frame is worth in independent samples: `worth`, or 0 if it is cut."""
    worth: float
    edges: Edges
    dc: Floats
    """The power that was cut out at 0 Hz, by block."""
    spikes: tuple[Spike, Spike]
    """The same over the look: all of it, and the part that is not constant."""
    quiet: float
    """A rough floor."""
    headroom: float
    """Full scale over the largest sample."""
    distortion: Floats | None
    """The most power that clipping may have added to each block, if it has to any."""


class Look(Struct, frozen=True):
    """One measurement. In noise of power p, `energy` is p times a Gamma(`count`) variable.

    It has a `floor`, `spectra`, or both. With neither it held no noise, and is no evidence.
    """

    energy: Floats
    """Blocks by ranges."""
    count: Floats
    """Independent samples in one block of each range; 0 for a range that was not heard."""
    heard_s: float
    end_s: float | None = None
    """The receiver's own time, if it is not live."""
    floor: float | None = None
    """The noise power, where it is known: exactly if there are no spectra, else as calibrated."""
    spectra: Spectra | None = None
    image: Floats | None = None
    """The most of `energy` that may be the image of other signals."""
    gapless: bool = True
    iq: IqBlock | None = None
    framed: NDArray[np.complex64] | None = None
    """All the samples that its frames cover. They may begin in the look before."""
    split: bool = True
    """As it was asked for. If not, a verdict may rest on its one block."""
    clicks_s: Sequence[float] = ()
    """The times from its start at which loud clicks were blanked."""
    excerpts: Sequence[IqBlock] = ()
    """Stretches from before and after it, in order, to learn the floor from. No evidence."""


PendingLook = Callable[[], Look]
"""Samples that are in hand. Calling it measures them, and needs the radio no more."""


class Receiver(Protocol):
    """Every call returns or raises `ReceiverFault` within seconds, and comes from one thread."""

    @property
    def info(self) -> ReceiverInfo: ...

    def tune(self, tuning: Tuning) -> None: ...

    def acquire(self, ask: LookSize) -> PendingLook:
        """Fresh samples of the current tuning. A recording raises `OutOfSamples` at its end."""

    def reconnect(self) -> None:
        """Try once to come back after a fault. `tune` follows."""

    def close(self) -> None: ...
