"""The seam for anything that yields IQ samples. `IqReceiver` turns a source into a receiver.

Powers are mean |x|² of the samples, in the source's own units. A floor is the power that white
noise of that density would have over the whole sample rate.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, kw_only=True)
class ReceiverInfo:
    """What a receiver can do. All receivers of one scan share a sample rate."""

    name: str
    sample_rate_hz: float
    span_hz: float
    """The flat part of the passband: what one tuning hears."""
    reach_hz: tuple[tuple[float, float], ...]
    """The ranges that it can hear. A live receiver's centre stays inside them too."""
    live: bool = True
    """A radio, with a thread of its own and the wall clock; else it keeps its own time."""
    full_scale: float | None = None
    """The size of an I or Q value at the converter's limit."""
    image_db: float = -45.0
    """The strongest image to allow for, relative to its signal."""
    gain_edges_hz: tuple[float, ...] = ()
    """Centres at which the floor may step."""
    max_attenuation_db: float = 0.0
    """How far a scan may turn the gain down to escape clipping."""
    max_block: int = 1 << 20
    """The most samples to ask for in one read."""
    calibrated: bool = False
    """Blocks taken without attenuation carry a `Reference`."""
    gain_db: float | None = None
    clock_ppm: float = 0.0
    """How far its clock may be off, either way, after any correction."""
    simulated: bool = False
    """It hears made-up air."""
    offset_hz: float = 0.0
    """A frequency on the air less the same at the radio, to which `clock_ppm` applies."""
    overload_db: float = 0.0
    """The size of an I or Q value, relative to `full_scale`, from which it counts as clipped. It is
    negative where a filter follows the converter, as then no sample sits on a rail."""
    alias_db: float | None = None
    """The strongest alias in the span, relative to its source, which lies one sample rate away.
    None where a digital filter leaves none to speak of."""
    harmonics: bool = False
    """Its mixer also hears three and five times its LO, and no filter keeps those out."""
    sweep_block: int = 0
    """If it is a `SweepingSource`, the samples in each block of a sweep."""

    @property
    def clip_level(self) -> float | None:
        """The size of an I or Q value that counts as clipped."""
        return self.full_scale and self.full_scale * 10 ** (self.overload_db / 20)


@dataclass(frozen=True)
class CalibratedSpur:
    """A tone that the receiver makes itself."""

    offset_hz: float
    power: float


@dataclass(frozen=True)
class Reference:
    """What a receiver hears at one tuning with no signal."""

    floor: float
    shape: tuple[float, ...] = ()
    """The floor over `floor` in equal parts of the sample rate, lowest frequency first."""
    spurs: tuple[CalibratedSpur, ...] = ()


@dataclass(frozen=True)
class IqBlock:
    """Samples with no gap among them, all taken at one centre and never delivered before."""

    samples: NDArray[np.complex64]
    center_hz: float
    start_s: float | None = None
    """The time of the first sample in a recording."""
    gapless: bool = False
    """It follows the previous block of this tuning without a break."""
    reference: Reference | None = None
    read_at: float = field(default_factory=time.time, compare=False, repr=False, kw_only=True)
    """The Unix time at which it was made: from a radio, just after its last sample."""


class IqSource(Protocol):
    """Every call returns or raises `ReceiverFault` within seconds, and comes from one thread."""

    @property
    def info(self) -> ReceiverInfo: ...

    def tune(self, center_hz: float, attenuation_db: float) -> None:
        """No later block holds a sample from before this call."""

    def read(self, count: int) -> IqBlock:
        """`count` samples. A recording may give fewer, and then raises `OutOfSamples`."""

    def reconnect(self) -> None:
        """Try once to come back after a fault. `tune` follows."""

    def close(self) -> None: ...


class SweepingSource(IqSource, Protocol):
    """One that can also go from centre to centre by itself, far faster than it can be told to."""

    def sweep(self, centers_hz: Sequence[float]) -> Iterator[IqBlock]:
        """A block for each of these rising centres, with no attenuation.

        They come in any order, and those that it cannot sweep are left out. Any other call ends the
        sweep, and `tune` follows it.
        """
